"""The user's own code and files, which results depend on as they do on ours."""

import sys
import sysconfig
from collections.abc import Collection, Iterable
from functools import partial
from importlib.machinery import all_suffixes
from importlib.util import find_spec
from pathlib import Path

from qmimo.fingerprint import file_hash, reached


def import_from_working_folder() -> None:
    """As the jobs do."""
    if sys.path[0] != "":
        sys.path.insert(0, "")


def own_code(modules: Collection[str], packages: Collection[str] = ()) -> tuple[dict[str, str], set[str]]:
    """The hash of each module of the user's that these reach, and the names that those import from qmimo.

    What is installed in the environment is not the user's, unless it is one of `packages`.
    """
    import_from_working_folder()
    ours = set[str]()
    files = reached(modules, partial(_own_file, packages=packages, ours=ours))
    return {name: file_hash(path) for name, path in files.items()}, ours


def own_files(names: Iterable[str]) -> dict[str, str]:
    """The hash of each file, and of each one in and below a folder."""
    paths = (path for name in map(Path, names) for path in (name, *name.rglob("*")))
    return {x.as_posix(): file_hash(x) for x in paths if x.is_file() and "__pycache__" not in x.parts}


def _own_file(module: str, packages: Collection[str], ours: set[str]) -> Path | None:
    top, *parts = module.split(".")
    if top == "qmimo":
        ours.add(module)
        return None
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        return None
    candidates = [spec.origin] if spec and spec.has_location and not parts else []
    for folder in (spec and parts and spec.submodule_search_locations) or ():
        stem = Path(folder, *parts)
        candidates += [f"{stem}/__init__.py", *(f"{stem}{suffix}" for suffix in all_suffixes())]
    found = next((path for path in map(Path, filter(None, candidates)) if path.is_file()), None)
    return found if found and (top in packages or not _is_installed(found)) else None


def _is_installed(path: Path) -> bool:
    in_environment = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_environment or path.is_relative_to(sysconfig.get_path("stdlib"))
