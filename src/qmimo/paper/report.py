"""The report: an article and the pages around it, as Markdown and HTML. Every result is read from the run."""

import base64
import json
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import xarray as xr
import yaml

from qmimo.files import write_text
from qmimo.paper.findings import run_findings
from qmimo.paper.judge import paper_datasets
from qmimo.paper.markup import literal, notes_of, to_html, typeset
from qmimo.paper.outputs import STUDY_PREFIX, page_of, read_outputs
from qmimo.paper.writing import blocks, facts, render

PAGES = {
    "report": "Article",
    "beyond": "Beyond the paper",
    "studies": "Your studies",
    "checks": "The checks",
    "settings": "This run",
}
# The order of the figures. A notebook that is not named here follows those that are.
_ORDER = (
    *("fig1", "fig2", "fig3", "fig4", "table1", "fig5", "fig6", "fig7", "table2"),
    *("fig8", "fig9", "extra_fig8", "extra_fig9", "extra_pilot_design"),
    *("extra_optimum_qpsk", "extra_optimum", "extra_convergence", "extra_finite_size", "extra_decoupling"),
    *("extra_pilot", "extra_step", "extra_forecast", "extra_rate"),
)
_PAPERS_FIGURES = 9  # they keep their numbers, and the article's others follow
_NOTEBOOK_ONLY = {"lesson", "added"}  # tags of the cells that the report leaves out
_COUNTED = ("blocks", "unconverged", "warned")


@dataclass(frozen=True)
class Section:
    """A figure or a table. Its texts are Markdown."""

    name: str
    page: str
    label: str  # such as "Figure 5"
    title: str
    caption: str
    texts: Sequence[str]
    table: str  # empty for a figure
    datasets: Sequence[str]


def write_report(
    config: dict[str, Any], results: Path, figures: Path, outputs: Mapping[str, Sequence[str]] | None = None
) -> None:
    """`outputs` gives the datasets of each notebook; by default, of those in the working directory."""
    studies = list(config.get("studies", {}))
    if outputs is None:
        outputs = read_outputs(Path("notebooks")) | {STUDY_PREFIX + name: (name,) for name in studies}
    datasets = paper_datasets(results, [*config["paper"], *studies])
    context = facts(datasets, run_findings(results, datasets)) | {
        "manual": False,
        "pages": PAGES,
        "run": config.get("run", results.name),
        "seed": config.get("seed", 0),
        "sections": _sections(results, figures, outputs, datasets),
        "figures": Path(os.path.relpath(figures, results)).as_posix(),
        "embedded": lambda name: base64.b64encode((figures / f"{name}.png").read_bytes()).decode(),
        "costs": [_cost(name, data) for name, data in datasets.items()],
        "totals": _counts(*datasets.values()),
        "versions": json.loads(next(iter(datasets.values())).attrs["versions"]),
        "code_hashes": sorted({data.attrs["code_hash"] for data in datasets.values()}),
        "config": yaml.safe_dump(
            config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        ),
    }
    for page in PAGES:
        markdown, for_html = (render(f"{page}.md", page=page, html=x, **context) for x in (False, True))
        write_text(results / ("REPLICATION.md" if page == "report" else f"{page}.md"), markdown)
        write_text(
            results / f"{page}.html", render("page.html", body=to_html(for_html), page=page, **context)
        )


def _sections(
    results: Path, figures: Path, outputs: Mapping[str, Sequence[str]], datasets: Mapping[str, xr.Dataset]
) -> dict[str, Section]:
    sections, numbers = {}, Counter({"Figure ": _PAPERS_FIGURES})
    for name in sorted(outputs, key=_rank):
        page, notes = page_of(name), notes_of(figures / name)
        if page == "studies":
            title, plotted, texts = _study_texts(results, outputs[name][0], datasets)
        else:
            title, plotted, texts = _texts(results / "notebooks" / f"{name}.ipynb")
        table = (results / f"{name}.md").read_text(encoding="utf-8") if name.startswith("table") else ""
        if (own := re.match(r"(Fig\. \d+|Table [IVX]+): ", title)) and not name.startswith("extra_"):
            label, title = own[1].replace("Fig.", "Figure"), _capital(title[own.end() :])
        else:
            series = ("Table " if table else "Figure ") + ("" if page == "report" else page[0].upper())
            numbers[series] += 1
            label = f"{series}{numbers[series]}"
        caption = f"{plotted} {notes}".strip()
        sections[name] = Section(name, page, label, title, caption, texts, table, outputs[name])
    return sections


def _rank(name: str) -> tuple[int, str]:
    known = (index for index, start in enumerate(_ORDER) if f"{name}_".startswith(f"{start}_"))
    return next(known, len(_ORDER)), name


def _texts(notebook: Path) -> tuple[str, str, list[str]]:
    """Its title, its paragraph on what is plotted, and the rest of its text."""
    text = "\n\n".join(
        "".join(cell["source"])
        for cell in json.loads(notebook.read_bytes())["cells"]
        if cell["cell_type"] == "markdown" and _NOTEBOOK_ONLY.isdisjoint(cell["metadata"].get("tags", []))
    )
    title, _, text = text.partition("\n") if text.startswith("#") else (literal(notebook.stem), "", text)
    parts = re.split(r"(?s)\*\*(?:Plotted|Tabulated):\*\* (.*?)(?:\n\n|\Z)", typeset(text), maxsplit=1)
    return typeset(title.lstrip("# ")), _capital("".join(parts[1:2])), parts[::2]


def _study_texts(results: Path, name: str, datasets: Mapping[str, xr.Dataset]) -> tuple[str, str, list[str]]:
    """Its own title, and the table of its target if it has one."""
    table, texts = results / f"{name}_target.md", []
    if "required_snr_db" in datasets[name] and table.exists():
        files = f"[LaTeX]({quote(table.stem)}.tex) · [CSV]({quote(table.stem)}.csv)"
        texts = [table.read_text(encoding="utf-8"), files]
    return literal(datasets[name].attrs["title"]), "", texts


def _capital(text: str) -> str:
    return re.sub("^[a-z]", lambda letter: letter[0].upper(), text)


def _counts(*datasets: xr.Dataset) -> dict[str, str]:
    """Runs, and those that are flagged. A count that no dataset has is empty."""
    found = {key: [int(data[key].sum()) for data in datasets if key in data] for key in _COUNTED}
    return {key: f"{sum(counts):,}" if counts else "" for key, counts in found.items()}


def _cost(name: str, data: xr.Dataset) -> dict[str, Any]:
    return {
        "name": name,
        "cells": [blocks(data), *_counts(data).values(), f"{data.attrs['cpu_seconds']:.0f}"],
    }
