"""Markdown with formulas, as the report and the notebooks' pages write and show it."""

import re
from html import escape
from pathlib import Path

import mistune
from latex2mathml.converter import convert

from qmimo.paper.outputs import STUDY_PREFIX

_SYMBOL = re.compile(
    r"\\.|`[^`]*`|\$\$?[^$]*\$\$?"  # already marked up
    r"|√(?P<root>\w)·2\^−B"
    r"|\b(?P<base>mse|[A-Za-zα-ω])_(?P<index>[A-Za-z])\b"
)


def literal(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word is already safe."""
    return re.sub(r"[\\`*\[\]<>|$&~#]|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))


def typeset(markdown: str) -> str:
    """Make formulas of the symbols that texts for a CSV file or a terminal spell plainly.

    >>> typeset("mse_X at β_t = 1, by `x_t`")
    '$\\\\mathrm{mse}_X$ at $β_t$ = 1, by `x_t`'
    """

    def formula(found: re.Match[str]) -> str:
        if found["root"]:
            return rf"$\sqrt{{{found['root']}}} \cdot 2^{{-B}}$"
        return f"${found[0]}$".replace("mse", r"\mathrm{mse}") if found["base"] else found[0]

    return _SYMBOL.sub(formula, markdown)


def notes_of(figure: Path) -> str:
    """What was saved for the caption of the figure with this stem. A user's labels stay as they are."""
    path = Path(f"{figure}.txt")
    notes = literal(path.read_text(encoding="utf-8")) if path.exists() else ""
    return notes if figure.name.startswith(STUDY_PREFIX) else typeset(notes)


def to_html(markdown: str) -> str:
    """With formulas as MathML, which a browser sets without a script or a network."""
    renderer = _Renderer(escape=False)
    return str(mistune.create_markdown(renderer=renderer, plugins=["table", "math"])(markdown))


class _Renderer(mistune.HTMLRenderer):
    def inline_math(self, latex: str, display: str = "inline") -> str:
        try:
            return convert(latex, display=display)
        except Exception:  # the converter's errors share no base; a typo in a notebook must not lose a run
            return f"<code>{escape(latex)}</code>"

    def block_math(self, latex: str) -> str:
        return self.inline_math(latex, "block")
