"""The kinds of value in a config. Each accepts text, as YAML and `--config` deliver it."""

import difflib
import math
import re
from collections.abc import Callable, Collection
from itertools import groupby
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

DECIBELS = "db"
BITS = "bits?"
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "----")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,'’\s])\d{3}(\1\d{3})*")


class Section(BaseModel):
    """A mapping with fixed keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            require_known(given, [field.alias or name for name, field in cls.model_fields.items()])
        return given


def require_known(keys: Collection[Any], allowed: Collection[str]) -> None:
    for key in keys:
        if key not in allowed:
            nearest = difflib.get_close_matches(str(key).lower(), allowed, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise ValueError(f"unknown key {key!r}.{hint} Allowed: {', '.join(allowed)}")


def is_blank(value: Any) -> bool:
    """A key that was left empty, as opposed to one that says `null`."""
    return isinstance(value, str) and not value.strip()


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in ("", "~", "null", "none"))


def as_list(value: Any) -> list[Any]:
    """A single value stands for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [] if is_null(value) else [value]


def as_ranges(indices: tuple[int, ...]) -> str:
    """Ascending indices as they can be typed.

    >>> as_ranges((-3, -2, -1, 1, 3, 4, 5))
    '-3:1:-1,1,3:1:5'
    """
    runs = ([i for _, i in run] for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}:1:{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def to_number(value: Any) -> float:
    """NaN for anything that is not a number, so that every comparison refuses it."""
    try:
        if isinstance(value, str):
            return float(value.translate(_DASHES).lower().replace(".inf", "inf"))
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def without_unit(text: str, unit: str) -> str:
    return re.sub(rf"(?<=\d)[\s-]*{unit}\s*$", "", text, flags=re.IGNORECASE)


def separator_fault(text: str, whole: bool = False) -> str:
    """What is wrong with a number that was typed with separators; empty if it has none.

    >>> separator_fault("12,5")
    '12,5 looks like a decimal comma: write 12.5'
    >>> separator_fault("10 000")
    '10 000 looks like a thousands separator: write 10000'
    """
    text = text.strip()
    if grouped := _THOUSANDS.fullmatch(text):
        cause = f"{text} looks like a thousands separator: write {text.replace(grouped[1], '')}"
        is_decimal_too = grouped[1] == "," and not grouped[2] and not whole
        return cause + (f", or {text.replace(',', '.')} if it is a decimal comma" if is_decimal_too else "")
    if re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+|\s*db)?", text.translate(_DASHES), re.IGNORECASE):
        return f"{text} looks like a decimal comma: write {text.replace(',', '.')}"
    return ""


def number(
    allowed: str,
    holds: Callable[[float], bool],
    words: dict[str, Any] | None = None,
    whole: bool = False,
    unit: str | None = None,
) -> BeforeValidator:
    """A number that `holds`, or one of `words`, in any letter case. `null` covers all its spellings.

    `unit` is a pattern for what may follow the number.
    """

    def check(value: Any) -> Any:
        word = "null" if is_null(value) else str(value).strip().lower()
        if is_blank(value) and (words or {}).get(word, math.nan) is not None:
            raise ValueError(f"it was left empty; allowed: {allowed}")
        if words and word in words:
            return words[word]
        typed = isinstance(value, str)
        found = to_number(without_unit(value, unit) if typed and unit else value)
        # 10.000 is ten thousand in much of the world. Nobody writes a count of ten that way.
        grouped = typed and _THOUSANDS.fullmatch(word)
        if holds(found) and not (whole and (grouped or not found.is_integer())):
            return int(found) if whole else found
        cause = _cause(value, whole, unit) if typed and (whole or math.isnan(found)) else ""
        raise ValueError(f"got {value!r}; allowed: {allowed}" + (f". {cause}" if cause else ""))

    return BeforeValidator(check)


def _cause(text: str, whole: bool, unit: str | None) -> str:
    if cause := separator_fault(text, whole):
        return cause
    if re.search(r"\d\s*[,;]\s*-?\d", text):
        return "Write decimals with a point, and a list as [0, 2.5, 5]"
    return "This value is not in dB" if unit != DECIBELS and without_unit(text, DECIBELS) != text else ""


def choice(*names: str) -> BeforeValidator:
    """One of `names`, in any letter case and with any hyphens or spaces: 16-QAM is 16qam."""

    def bare(name: Any) -> str:
        return re.sub(r"[-_\s]", "", str(name).translate(_DASHES).lower())

    def check(value: Any) -> str:
        for name in names:
            if bare(name) == bare(value):
                return name
        raise ValueError(f"got {value!r}; allowed: {', '.join(names)}")

    return BeforeValidator(check)


def _text(value: Any) -> str:
    if isinstance(value, dict | list) or value is None:
        raise ValueError(f"got {value!r}; allowed: text (put it in quotes)")
    return str(value)


def _is_positive(value: float) -> bool:
    return 0 < value < math.inf


NULL = {"null": None}
Text = Annotated[str, BeforeValidator(_text)]
Finite = Annotated[float, number("a finite number", math.isfinite)]
Positive = Annotated[float, number("a positive number", _is_positive)]
MaybePositive = Annotated[float | None, number("a positive number, or null", _is_positive, NULL)]
Count = Annotated[int, number("a whole number from 1", lambda x: x >= 1, whole=True)]
MaybeCount = Annotated[
    int | None, number("a whole number from 1, or null", lambda x: x >= 1, NULL, whole=True)
]
Columns = Annotated[int, number("a whole number from 0", lambda x: x >= 0, whole=True)]
Precision = Annotated[
    float | None, number("a fraction from 0.0001 to 1, or null", lambda x: 1e-4 <= x <= 1, NULL)
]
