"""A study folder: a copy of the workflow's files. The build imports this, so it needs no other package."""

import os
import shutil
from pathlib import Path

from qmimo.files import atomic

PATTERNS = (
    "Snakefile",
    "config.yaml",
    "profiles/**/*",
    "workflow/**/*",
    "notebooks/*.ipynb",
    "docs/tutorial.ipynb",
    "results/archive/*.nc",
)
PACKAGED = "qmimo/study_template"  # where a wheel holds them


def study_files(root: Path) -> list[Path]:
    """The workflow's files under `root`, relative to it."""
    found = (path.relative_to(root) for pattern in PATTERNS for path in root.glob(pattern) if path.is_file())
    return sorted(path for path in found if not any(part.startswith((".", "__")) for part in path.parts))


def write_study(folder: Path) -> list[Path]:
    """Copy the files that `folder` lacks. Returns those that it has in another version, and keeps."""
    source, differing = _source(), []
    for name in study_files(source):
        target = folder / name
        if not os.path.lexists(target):
            with atomic(target) as partial:
                shutil.copyfile(source / name, partial)
                if os.access(source / name, os.X_OK):
                    partial.chmod(partial.stat().st_mode | 0o100)
        elif not target.is_file() or target.read_bytes() != (source / name).read_bytes():
            differing.append(target)
    return differing


def _source() -> Path:
    site = Path(__file__).resolve().parents[2]
    for root in (site / PACKAGED, site.parent):  # a wheel, or the checkout behind an editable install
        if (root / "Snakefile").is_file():
            return root
    raise FileNotFoundError(f"the workflow's files are missing from {site / PACKAGED}; install qmimo again")
