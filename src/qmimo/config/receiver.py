"""A receiver as a study states it: one of ours, or a user's function, with options."""

import json
import math
import re
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from qmimo.config.values import NULL, MaybeCount, Section, Text, as_list, number
from qmimo.receivers.table import RECEIVERS

RECEIVER_OPTIONS = {name: receiver.settings for name, receiver in RECEIVERS.items()}
# Measurements for the paper's own experiments. Some are told the truth, so they are not receivers.
PROBE_OPTIONS = {
    "decoupling": (),
    "trace": ("max_iterations",),
    "trace_printed": ("max_iterations",),
    "trace_printed_damped": ("max_iterations",),
    "posterior": ("sweeps",),
    "posterior_from_truth": ("sweeps",),
}
_OURS = RECEIVER_OPTIONS | PROBE_OPTIONS
_NEVER_PASSED = ("name", "label", "files", "known_channel", "arguments")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None, ".inf": math.inf}


class Quoted(str):
    """Text that stood in quotes in a config, and so is no number."""


def as_python(value: Any) -> Any:
    """An option as a function gets it. A config delivers every value as text.

    >>> as_python(["3", "1e-3", "false", "null", "relu", Quoted("3")])
    [3, 0.001, False, None, 'relu', '3']
    """
    if isinstance(value, dict):
        return {str(key): as_python(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_python(item) for item in value]
    if isinstance(value, Quoted):
        return str(value)
    if not isinstance(value, str) or re.match(r"0\d", value):
        return value
    for read in (json.loads,) if value.startswith('"') else (int, float):
        with suppress(ValueError):
            return read(value)
    return None if value == "None" else _WORDS.get(value.lower(), value)


def as_stored(value: Any) -> Any:
    """An option as JSON can hold it, for `as_python` to read again."""
    if isinstance(value, dict):
        return {str(key): as_stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_stored(item) for item in value]
    if isinstance(found := as_python(value), str) and as_python(found) != found:
        return json.dumps(found)
    return str(found) if isinstance(found, float) and not math.isfinite(found) else found


class ReceiverSpec(Section):
    """A bare name stands for `{name: ...}`. For a user's function, further keys become its `arguments`."""

    name: Text
    label: Text = ""
    tolerance: Annotated[float | None, number("a number from 0 to 1", lambda x: 0 <= x <= 1, NULL)] = None
    max_iterations: MaybeCount = None
    sweeps: Annotated[int | None, number("a whole number from 3", lambda x: x >= 3, NULL, whole=True)] = None
    known_channel: bool | None = None
    files: Annotated[tuple[Text, ...], BeforeValidator(as_list)] = ()
    arguments: Annotated[dict[str, Any], BeforeValidator(as_stored)] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        given = given if isinstance(given, dict) else {"name": given}
        if ":" not in str(given.get("name")) or "arguments" in given:
            return given
        stated = {
            key: value for key, value in given.items() if value is not None or key not in cls.model_fields
        }
        ours = {key: stated.pop(key) for key in _NEVER_PASSED if key in stated}
        return ours | {"arguments": stated}

    @field_validator("name")
    @classmethod
    def _known_name(cls, name: str) -> str:
        if re.fullmatch(r"\w+(\.\w+)*:\w+", name):
            return name
        if name.lower() not in _OURS:
            raise ValueError(f"got {name!r}; allowed: {', '.join(RECEIVER_OPTIONS)}, or module:function")
        return name.lower()

    @model_validator(mode="after")
    def _known_options(self) -> Self:
        stated = [*self.options, *["files"] * bool(self.files)]
        if foreign := [key for key in stated if not self.may_take(key)]:
            allowed = ", ".join(_OURS[self.name]) or "none"
            raise ValueError(f"{self.name} has no option {min(foreign)}; allowed: {allowed}")
        return self

    @property
    def own(self) -> bool:
        """Whether it is a user's function."""
        return ":" in self.name

    def may_take(self, option: str) -> bool:
        """What a user's function takes is known only once it is imported."""
        return self.own or option in _OURS[self.name]

    @property
    def options(self) -> dict[str, Any]:
        ours = self.model_dump(exclude={"name", "label", "files", "arguments"}, exclude_none=True)
        return ours | as_python(self.arguments)

    def changed(self, options: dict[str, Any]) -> Self:
        """With those of the swept `options` that it may take."""
        if not (taken := {key: value for key, value in options.items() if self.may_take(key)}):
            return self
        passed = {key: taken.pop(key) for key in list(taken) if self.own and key != "known_channel"}
        return self.model_validate(self.model_dump() | taken | {"arguments": self.arguments | passed})

    @property
    def module(self) -> str:
        """Where its code is."""
        if self.name in PROBE_OPTIONS:
            return "qmimo.studies.probes." + self.name.partition("_")[0]
        return self.name.partition(":")[0] if self.own else RECEIVERS[self.name].module

    @property
    def key(self) -> str:
        """Its name along the dataset's `receiver` dimension."""
        return self.label or self.name
