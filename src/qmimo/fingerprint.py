"""Content hashes of source code and settings: they decide when a cache or a result is stale."""

import ast
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import qmimo

_PACKAGE = Path(__file__).parent


def digest(value: Any) -> str:
    """Sixteen hex digits that identify a JSON-like value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_hash(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def folder_hash(folder: str, pattern: str = "*.*") -> str:
    """Hash the files in and below one folder of the package: code, templates and data alike."""
    top = _PACKAGE / folder
    paths = (path.relative_to(top) for path in top.rglob(pattern) if path.is_file())
    kept = (path for path in paths if not any(part.startswith((".", "__pycache__")) for part in path.parts))
    return digest({path.as_posix(): (top / path).read_bytes().replace(b"\r\n", b"\n").hex() for path in kept})


@cache
def code_hash(*modules: str) -> str:
    """Hash the text of these qmimo modules and of all that they import, short of this one and `files`."""
    files = reached(modules, lambda name: None if name in (__name__, "qmimo.files") else our_file(name))
    if missing := set(modules) - set(files):
        raise ValueError(f"no source file for {sorted(missing)}")
    return digest({name: file_hash(path) for name, path in files.items()})


def reached(modules: Iterable[str], find: Callable[[str], Path | None]) -> dict[str, Path]:
    """The files of these modules and of all that they import, at any depth. Nothing is imported.

    `find` gives the file of a module, or None for one that is to be left out.
    """
    pending, seen, files = list(modules), set(), {}
    while pending:
        if (module := pending.pop()) in seen:
            continue
        seen.add(module)
        if parent := module.rpartition(".")[0]:
            pending.append(parent)
        if path := find(module):
            files[module] = path
            if path.suffix == ".py":
                pending += imports(path.read_bytes(), module if path.stem == "__init__" else parent)
    return files


@cache
def our_file(module: str) -> Path | None:
    """None outside qmimo, and for its top, which holds only the version and the public names."""
    top, *parts = module.split(".")
    stem = _PACKAGE.joinpath(*parts)
    candidates = (stem / "__init__.py", Path(f"{stem}.py")) if top == "qmimo" and parts else ()
    return next((path for path in candidates if path.is_file()), None)


@cache
def imports(source: bytes, package: str = "") -> frozenset[str]:
    """Every name that this code may import as a module, wherever it does so. Code with errors has none."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return frozenset()
    homes = {f"qmimo.{name}": f"qmimo.{home}" for name, home in qmimo._HOMES.items()}
    return frozenset(homes.get(name, name) for name in _named(tree, package))


def _named(node: ast.AST, package: str) -> Iterator[str]:
    match node:
        case ast.Name() | ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
            return
        case ast.Import(names=aliases):
            yield from (alias.name for alias in aliases)
        case ast.ImportFrom(module=module, names=aliases, level=level):
            parent = _absolute("." * level + (module or ""), package)
            yield from (f"{parent}.{alias.name}" for alias in aliases)
        case ast.Call(
            func=ast.Name(id="import_module" | "__import__") | ast.Attribute(attr="import_module"),
            args=[ast.Constant(value=str(name)), *_],
        ):
            yield _absolute(name, package)
        case ast.Attribute(value=ast.Name(id="qmimo"), attr=name):
            yield f"qmimo.{name}"
    for child in ast.iter_child_nodes(node):
        yield from _named(child, package)


def _absolute(name: str, package: str) -> str:
    dots = len(name) - len(name.lstrip("."))
    return f"{package.rsplit('.', dots - 1)[0]}.{name[dots:]}".rstrip(".") if dots else name
