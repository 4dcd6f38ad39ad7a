"""Executing a notebook with papermill, in a Jupyter kernel of this interpreter."""

import os
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from qmimo.workflow.notebook.store import store_notebook

LONGEST_TMPDIR = 60  # bytes, since the whole path of a socket may have only about 100
_KERNEL_OPTIONS = [
    "--HistoryManager.enabled=False",
    "--InlineBackend.print_figure_kwargs={'bbox_inches': None}",  # cropping draws a figure twice
    "--IPKernelApp.exec_lines=__import__('logging').getLogger('qmimo.jit').disabled = True",  # "compiling"
]


def execute_notebook(source: Path, executed: Path, parameters: dict[str, Any]) -> None:
    """Run `source` in the working folder, and store it with its outputs."""
    too_long = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > LONGEST_TMPDIR
    with tempfile.TemporaryDirectory(dir="/tmp" if too_long else None) as folder:
        os.environ["IPYTHONDIR"] = folder  # none of the user's start-up files
        kernel = KernelManager(
            kernel_name="python3",
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),  # nor a kernel of another environment
            connection_file=f"{folder}/kernel.json",
            # Kernels that start together race for TCP ports; socket files of their own do not.
            **({"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}),
        )
        try:
            notebook = papermill.execute_notebook(
                nbformat.read(source, as_version=4),  # papermill would read braces in a path as parameters
                None,
                parameters,
                kernel_name="python3",
                language="python",
                km=kernel,
                extra_arguments=_KERNEL_OPTIONS,
                progress_bar=False,
                start_timeout=600,
            )
        finally:
            if kernel.has_kernel:
                kernel.shutdown_kernel(now=True)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":  # its warnings, which nobody would look for in the page
            print(f"{executed.name}: {output.text}", end="")
    store_notebook(notebook, executed, parameters)
