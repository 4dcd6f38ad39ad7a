"""The replication report, as a page and as Markdown. Every number in it is read from the run."""

import json
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import mistune
import yaml

from qmimo.datasets import open_dataset
from qmimo.files import write_text
from qmimo.paper.judge import DOES_NOT_APPLY, VERDICTS, Judgement, judge_all, paper_datasets
from qmimo.paper.outputs import OUTPUTS, STUDY_PREFIX, TABLES
from qmimo.paper.published import published


@dataclass(frozen=True)
class Section:
    """A figure or a table, with its claims and its sources."""

    name: str
    title: str
    reading: str  # the notebook's "what to see"
    table: str  # in Markdown; empty for a figure
    datasets: tuple[str, ...]
    judgements: list[Judgement]


def write_report(config: dict[str, Any], results: Path, figures: Path) -> None:
    datasets = paper_datasets(results)
    judgements = list(judge_all(datasets).values())
    sections = [_section(results, name, needed, judgements) for name, needed in OUTPUTS.items()]
    for name in config.get("studies", {}):
        datasets[name] = open_dataset(results / f"{name}.nc")
        sections.append(
            Section(STUDY_PREFIX + name, f"Study: {datasets[name].attrs['title']}", "", "", (name,), [])
        )
    counts = Counter(judgement.verdict for judgement in judgements)
    context = {
        "run": config.get("run", results.name),
        "seed": datasets["ser_simulated"].attrs["seed"],
        "counts": {
            verdict: counts[verdict] for verdict in VERDICTS if counts[verdict] or verdict != DOES_NOT_APPLY
        },
        "total": len(judgements),
        "headlines": sorted(
            (j for j in judgements if j.claim.headline and j.verdict != DOES_NOT_APPLY),
            key=lambda j: VERDICTS.index(j.verdict),
        ),
        "sections": sections,
        "figures": Path(os.path.relpath(figures, results)).as_posix(),
        "blocks": _blocks(datasets["ser_simulated"]),
        "paper_blocks": f"{published()['blocks']:,}",
        "costs": [
            (name, _blocks(data), _unconverged(data), data.attrs["cpu_seconds"])
            for name, data in datasets.items()
        ],
        "core_minutes": sum(data.attrs["cpu_seconds"] for data in datasets.values()) / 60,
        "versions": json.loads(datasets["ser_simulated"].attrs["versions"]),
        "code_hashes": sorted({data.attrs["code_hash"] for data in datasets.values()}),
        "config": yaml.safe_dump(
            config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        ),
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("qmimo.paper"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {
        "url": quote,
        "markdown": mistune.create_markdown(plugins=["table"]),
        "literal": _literal,
    }
    for name in ("REPLICATION.md", "report.html"):
        write_text(results / name, templates.get_template(name).render(context))


def _section(results: Path, name: str, datasets: tuple[str, ...], judgements: list[Judgement]) -> Section:
    notebook = json.loads((results / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8"))
    texts = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "markdown"] or [
        name
    ]
    table = (results / f"{name}.md").read_text(encoding="utf-8") if name in TABLES else ""
    own = [judgement for judgement in judgements if judgement.claim.figure == name]
    return Section(name, texts[0].splitlines()[0].lstrip("# "), texts[-1], table, datasets, own)


def _blocks(dataset: Any) -> str:
    if "blocks" not in dataset:
        return ""
    return " to ".join(
        dict.fromkeys(f"{int(count):,}" for count in (dataset.blocks.min(), dataset.blocks.max()))
    )


def _unconverged(dataset: Any) -> str:
    return (
        f"{int(dataset.unconverged.sum()):,} of {int(dataset.blocks.sum()):,}" if "blocks" in dataset else ""
    )


def _literal(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word is already safe."""
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))
