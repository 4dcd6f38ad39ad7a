"""The paper's claims, as `published.yaml` records them."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    where: str
    figure: str
    reason: str
    measure: str
    args: tuple[Any, ...] = ()
    unit: str = ""
    value: float | None = None
    tolerance: float = 0.0
    words: str = ""
    at_most: float = math.inf
    at_least: float = -math.inf
    correction: str = ""
    headline: bool = False

    @property
    def accepted(self) -> tuple[float, float]:
        """The range in which our figure bears the claim out."""
        if self.value is None:
            return self.at_least, self.at_most
        return self.value - self.tolerance, self.value + self.tolerance


@cache
def published() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


@cache
def claims() -> dict[str, Claim]:
    found = {}
    for name, entry in published()["claims"].items():
        # A reason or a correction is either spelt out or the name of a shared one.
        texts = {
            key: published()[f"{key}s"].get(entry[key], entry[key])
            for key in ("reason", "correction")
            if key in entry
        }
        found[name] = Claim(**{"name": name, "measure": name} | entry | texts)
    return found


def published_value(name: str) -> float:
    """The printed number of a claim; NaN where the paper has none."""
    value = claims()[name].value if name in claims() else None
    return math.nan if value is None else value
