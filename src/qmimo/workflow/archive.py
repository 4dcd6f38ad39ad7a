"""Publishing a run as the reference results."""

import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from pathlib import Path

from qmimo.config.run import ARCHIVE
from qmimo.workflow.plan import archived_blocks

MAX_BYTES = 25_000_000
_KEPT = {
    "results": ("*.nc", "stamps/*.nc.txt", "*.csv", "*.md", "*.tex", "*.html", "notebooks/*"),
    "figures": ("*.png", "*.pdf", "*.csv", "*.txt"),
}


def require_publishable(run: str) -> None:
    if run not in ("precise", "paper"):
        raise ValueError(
            f"run is {run!r}; only precise and paper can be archived: add --config preset=precise"
        )


def refresh_archive(
    run: str, studies: Mapping[str, list[str]] | None = None, outputs: Collection[str] = ()
) -> None:
    """Copy the run's datasets, figures, tables, reports and notebooks, and keep every block's record.

    `studies` gives the files of blocks of each dataset. With it, what is in neither it nor `outputs` is left
    behind, as the remains of an earlier config.
    """
    from qmimo.studies.shards import join_shards, save_shard  # the Snakefile imports this module

    require_publishable(run)
    with tempfile.TemporaryDirectory(dir="results", prefix=".archive-") as staging:
        for top, source in _files(run, {*studies, *outputs} if studies else None):
            _copy(source, Path(staging, top, ARCHIVE, source.relative_to(Path(top, run))), run)
        room = MAX_BYTES - _bytes(Path(staging))
        if room < 0:
            raise ValueError(
                f"the archive would take {MAX_BYTES - room} bytes; allowed: {MAX_BYTES}. "
                "The old one is untouched"
            )
        for name, files in (studies or {}).items():
            if not all(Path(file).is_file() for file in files):
                continue
            for identity, paths in groupby(map(Path, files), lambda path: path.parent.name):
                shard = join_shards(list(paths), identity)
                save_shard(shard, target := Path(staging, archived_blocks(name, identity, shard.stop)))
                if (size := target.stat().st_size) > room:  # they only save time, so they can be left out
                    shutil.rmtree(target.parent)
                else:
                    room -= size
        for top in _KEPT:
            shutil.rmtree(Path(top, ARCHIVE), ignore_errors=True)
            shutil.move(Path(staging, top, ARCHIVE), Path(top, ARCHIVE))


def _files(run: str, current: set[str] | None) -> Iterator[tuple[str, Path]]:
    made = [*Path("results", run).glob("*.nc"), *Path("results", run).glob("notebooks/*.ipynb")]
    remains = {path.stem for path in made} - current if current else set()
    remains |= {f"{name}_target" for name in remains}
    for top, patterns in _KEPT.items():
        for path in (path for pattern in patterns for path in Path(top, run).glob(pattern)):
            if not path.name.startswith(".") and path.stem.removesuffix(".nc") not in remains:
                yield top, path


def _bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _copy(source: Path, target: Path, run: str) -> None:
    content = source.read_bytes()
    if source.suffix in (".md", ".html", ".ipynb"):
        for top in _KEPT:
            content = content.replace(f"{top}/{run}/".encode(), f"{top}/{ARCHIVE}/".encode())
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(content)
