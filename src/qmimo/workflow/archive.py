"""Publishing a run as the reference results."""

import shutil
import tempfile
from pathlib import Path

from qmimo.config.run import ARCHIVE

PUBLISHABLE = ("precise", "paper")
MAX_BYTES = 15_000_000
_KEPT = {"results": ("*.nc", "*.csv", "*.md", "*.tex", "report.html", "notebooks/*"), "figures": ("*.png",)}


def refresh_archive(run: str) -> None:
    """Copy the run's datasets, tables, reports, notebooks and PNG figures; no shards and no logs."""
    if run not in PUBLISHABLE:
        raise ValueError(
            f"run is {run!r}; only {' and '.join(PUBLISHABLE)} can be archived: add --config preset=precise"
        )
    with tempfile.TemporaryDirectory(dir="results", prefix=".archive-") as staging:
        for top, patterns in _KEPT.items():
            for source in (path for pattern in patterns for path in Path(top, run).glob(pattern)):
                if not source.name.startswith("."):
                    _copy(source, Path(staging, top, source.relative_to(Path(top, run))), run)
        if (size := sum(path.stat().st_size for path in Path(staging).rglob("*.*"))) > MAX_BYTES:
            raise ValueError(
                f"the archive would take {size} bytes; allowed: {MAX_BYTES}. The old one is untouched"
            )
        for top in _KEPT:
            shutil.rmtree(Path(top, ARCHIVE), ignore_errors=True)
            shutil.move(Path(staging, top), Path(top, ARCHIVE))


def _copy(source: Path, target: Path, run: str) -> None:
    content = source.read_bytes()
    if source.suffix in (".md", ".html", ".ipynb"):
        for top in _KEPT:
            content = content.replace(f"{top}/{run}/".encode(), f"{top}/{ARCHIVE}/".encode())
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(content)
