"""Executing a notebook with papermill, and rendering it."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager
from nbconvert import HTMLExporter

from qmimo.files import write_text


class _OwnKernel(KernelManager):
    """This interpreter, whatever kernels the user has installed."""

    @property
    def kernel_spec(self) -> KernelSpec:
        # It lives for seconds, and imports faster without the garbage collector.
        launch = "import gc; gc.disable(); from ipykernel.kernelapp import launch_new_instance as go; go()"
        return KernelSpec(
            argv=[sys.executable, "-P", "-c", launch, "-f", "{connection_file}"], language="python"
        )


def execute_notebook(source: Path, executed: Path, parameters: dict[str, Any]) -> None:
    """Write the executed notebook and, beside it, a page that needs no network."""
    with tempfile.TemporaryDirectory() as folder:
        # Kernels that start together race for TCP ports; socket files of their own do not.
        transport = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        os.environ["IPYTHONDIR"] = folder  # no shared history database, and none of the user's start-up files
        kernel = _OwnKernel(connection_file=f"{folder}/kernel.json", **transport)
        try:
            notebook = papermill.execute_notebook(
                source, None, parameters, km=kernel, progress_bar=False, start_timeout=600
            )
        finally:
            if kernel.has_kernel:
                kernel.shutdown_kernel(now=True)
    # Paths and clock times would make every run's notebook differ from the last.
    del notebook.metadata["papermill"]
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.get("tags", [])}
    exporter = HTMLExporter(template_name="notebook", extra_template_basedirs=[str(Path(__file__).parent)])
    page, _ = exporter.from_notebook_node(notebook, resources={"metadata": {"name": executed.stem}})
    write_text(executed.with_suffix(".html"), page)
    write_text(executed, nbformat.writes(notebook))
