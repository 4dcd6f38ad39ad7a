"""Write an executed notebook so that it runs where it lies, and its page, which needs no network."""

import ast
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat
from nbconvert import HTMLExporter

from qmimo.config.run import ARCHIVE, REDRAWN
from qmimo.files import write_text
from qmimo.paper.markup import notes_of, to_html
from qmimo.paper.outputs import page_of


def store_notebook(notebook: nbformat.NotebookNode, executed: Path, parameters: Mapping[str, Any]) -> None:
    """`notebook` is what papermill made of the `parameters`, which are `datasets` and `output`."""

    def relative(path: str) -> str:
        return Path(os.path.relpath(path, executed.parent)).as_posix()

    paths = {"datasets": [*map(relative, parameters["datasets"])], "output": relative(parameters["output"])}
    # Paths and clock times would make every run's notebook differ from the last.
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.get("tags", [])}
        if "parameters" in cell.metadata["tags"]:
            cell.source = _assigned(cell.source, paths)
    cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata["tags"]]

    name, run = executed.stem, executed.parent.parent.name
    folder = f"../../{ARCHIVE}" if run == REDRAWN else ".."  # a redrawn run has no report of its own
    back = f"[Back to the report]({folder}/{page_of(name)}.html#{quote(name)})"
    if notes := notes_of(Path(parameters["output"])):
        after = max((index for index, cell in enumerate(cells) if cell.get("outputs")), default=len(cells))
        cells.insert(after + 1, _added(notes, "figure-notes"))
    notebook.cells = [_added(back, "link-back"), *cells]

    exporter = HTMLExporter(
        template_name="notebook",
        extra_template_basedirs=[str(Path(__file__).parents[1])],
        filters={"markdown2html": to_html},
    )
    page, _ = exporter.from_notebook_node(notebook, resources={"metadata": {"name": name}})
    write_text(executed.with_suffix(".html"), page)
    write_text(executed, nbformat.writes(notebook))


def _added(markdown: str, name: str) -> nbformat.NotebookNode:
    return nbformat.v4.new_markdown_cell(markdown, id=name, metadata={"tags": ["added"]})


def _assigned(source: str, values: Mapping[str, Any]) -> str:
    """A cell of parameters, with these in place of its own defaults."""
    lines = [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in values.items()]
    others = [code for code in map(ast.unparse, ast.parse(source).body) if code.split(" = ")[0] not in values]
    return "\n".join([*lines, *others])
