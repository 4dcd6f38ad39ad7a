"""The kinds of value in a config. Each accepts text, as YAML and `--config` deliver it."""

import difflib
import math
from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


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


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in ("", "~", "null", "none"))


def as_list(value: Any) -> list[Any]:
    """A single value stands for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [] if is_null(value) else [value]


def to_number(value: Any) -> float:
    """NaN for anything that is not a number, so that every comparison refuses it."""
    try:
        if isinstance(value, str):
            return float(value.replace("\N{MINUS SIGN}", "-").lower().replace(".inf", "inf"))
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number(
    allowed: str, holds: Callable[[float], bool], words: dict[str, Any] | None = None, whole: bool = False
) -> BeforeValidator:
    """A number that `holds`, or one of `words`, in any letter case. `null` covers all its spellings."""

    def check(value: Any) -> Any:
        word = "null" if is_null(value) else str(value).strip().lower()
        if words and word in words:
            return words[word]
        found = to_number(value)
        if not holds(found) or (whole and not found.is_integer()):
            raise ValueError(f"got {value!r}; allowed: {allowed}")
        return int(found) if whole else found

    return BeforeValidator(check)


def choice(*names: str) -> BeforeValidator:
    def check(value: Any) -> str:
        if (name := str(value).strip().lower()) not in names:
            raise ValueError(f"got {value!r}; allowed: {', '.join(names)}")
        return name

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
