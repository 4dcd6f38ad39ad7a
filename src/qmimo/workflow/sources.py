"""A hash of what our code does, blind to its comments, docstrings, type hints, errors and warnings."""

import ast
import re
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from qmimo.fingerprint import digest, file_hash, our_file, reached

_WARNING = ("qmimo.receivers.", "qmimo.theory.", "qmimo.diagnosis.")  # whose sentences are only ever read
_SENTENCE = re.compile(r"[a-z]+,? [a-z]+,? [a-z]+")


def source_hash(modules: Iterable[str], skip: Collection[str] = ()) -> str:
    """Of these modules and all that they import from qmimo, short of the modules and packages in `skip`.

    Every version of Python gives the same hash.
    """
    skipped = tuple(f"qmimo.{name}." for name in skip)
    files = reached(modules, lambda name: None if f"{name}.".startswith(skipped) else our_file(name))
    return digest({name: _hash(x.read_bytes(), x, name.startswith(_WARNING)) for name, x in files.items()})


@cache
def _hash(source: bytes, path: Path, warns: bool) -> str:
    """Of one module, and of each data file beside it that it names."""
    data = [x for x in path.parent.glob("*.*") if x.suffix != ".py" and f'"{x.name}"'.encode() in source]
    return digest([_meaning(ast.parse(source, path), warns), {file.name: file_hash(file) for file in data}])


def _meaning(node: Any, warns: bool) -> Any:
    """The syntax tree as plain values. In a module that `warns`, all sentences are alike."""
    match node:
        case list():
            return [_meaning(item, warns) for item in node if not _is_remark(item)]
        case ast.Name(id=name) | ast.arg(arg=name):
            return name
        case ast.Constant() | ast.JoinedStr() if warns and _is_sentence(node):
            return ["Sentence"]
        case ast.Constant(value=value):
            return [ascii(value)]
        case ast.Raise(exc=ast.Call(func=kind)):
            return ["Raise", _meaning(kind, warns)]
        case ast.JoinedStr(values=parts):  # some versions pad these with empty strings
            return ["JoinedStr", [part for part in _meaning(parts, warns) if part != ["''"]]]
        case ast.Compare() | ast.Attribute():  # text that is compared or taken apart is more than words
            warns = False
    if not isinstance(node, ast.AST):
        return node
    fields = ((key, value) for key, value in ast.iter_fields(node) if key not in ("ctx", "returns"))
    return [
        type(node).__name__,
        {key: _meaning(value, warns) for key, value in fields if value not in (None, [])},
    ]


def _is_sentence(node: ast.AST) -> bool:
    texts = (getattr(part, "value", None) for part in getattr(node, "values", [node]))
    return any(isinstance(text, str) and _SENTENCE.search(text) for text in texts)


def _is_remark(node: Any) -> bool:
    match node:
        case ast.Expr(value=ast.Constant()) | ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
            return True
    return False
