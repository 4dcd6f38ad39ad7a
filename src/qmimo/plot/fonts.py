"""Fonts for the letters that ours lack."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> str:
    """Give each text installed fonts that have its letters. Returns the letters that none has."""
    lacking = set()
    for axes in figure.axes:
        axes.get_xticklabels()  # which fills them in
    for text in figure.findobj(Text):
        for letter in sorted(letter for letter in set(text.get_text()) if not letter.isascii()):
            families = text.get_fontfamily()
            fonts = (font_manager.FontProperties(family=[family]) for family in families)
            if any(_has(font_manager.findfont(font), letter) for font in fonts):
                continue
            if family := _family_with(letter):
                text.set_fontfamily([*families, family])
            else:
                lacking.add(letter)
    return "".join(sorted(lacking))


@cache
def _family_with(letter: str) -> str:
    # Matplotlib's Last Resort font has a box for every letter.
    fonts = (font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name)
    upright = (font for font in fonts if font.style == "normal" and _has(font.fname, letter))
    return min((font.name for font in upright), default="")


def _has(path: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return False
