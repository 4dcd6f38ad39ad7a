"""The figures and tables: each is a notebook, whose parameters name the datasets that it draws."""

import json
import re
from pathlib import Path
from typing import Any

from qmimo.paper.published import published

STUDY_PREFIX = "extra_study_"  # of the figure that the notebook `study` draws for a user's study


def read_outputs(folder: Path) -> dict[str, tuple[str, ...]]:
    """The datasets of each notebook named fig…, table… or extra_…, with the paper's own first."""
    paths = [path for path in folder.glob("*.ipynb") if re.fullmatch(r"(fig\d|table\d|extra_)\w*", path.stem)]
    return {path.stem: _datasets(path) for path in sorted(paths, key=lambda p: ("extra_" in p.stem, p.stem))}


def target_name(output: str) -> str:
    """`fig5` for fig5_ser; the others go by their full name."""
    return output.partition("_")[0] if output.startswith("fig") else output


def page_of(output: str) -> str:
    """The page that shows it. The article has the paper's own, and the first figure of each finding."""
    evidence = [finding["figures"][0] for finding in published()["findings"].values()]
    if output in evidence or not output.startswith("extra_"):
        return "report"
    return "studies" if output.startswith(STUDY_PREFIX) else "beyond"


def _datasets(path: Path) -> tuple[str, ...]:
    try:
        cells = json.loads(path.read_bytes())["cells"]
        (cell,) = (cell for cell in cells if "parameters" in cell["metadata"].get("tags", []))
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path}: allowed: a notebook with exactly one cell tagged `parameters`") from None
    return tuple(re.findall(r"""([^/"'\n]+)\.nc["']""", re.sub("#.*", "", "".join(cell["source"]))))


def __getattr__(name: str) -> Any:
    """The rules in a study folder of version 0.1 import these lists: of what its config can draw."""
    if name not in ("OUTPUTS", "FIGURES", "TABLES"):
        raise AttributeError(name)
    words = set(re.findall(r"\w+", Path("config.yaml").read_bytes().replace(b"\0", b"").decode("latin-1")))
    outputs = {x: drawn for x, drawn in read_outputs(Path("notebooks")).items() if words.issuperset(drawn)}
    return (
        outputs if name == "OUTPUTS" else [x for x in outputs if x.startswith("table") == (name == "TABLES")]
    )
