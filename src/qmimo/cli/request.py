"""From what was typed to a validated study."""

import math
import re
from typing import Any

from pydantic import ValidationError

from qmimo.cli.options import ALL, FRONT_END, Given, flag
from qmimo.cli.output import say
from qmimo.config.cost import require_within_limits
from qmimo.config.spelling import range_part, require_clear_list
from qmimo.config.study import Experiment, Range, Study, explain
from qmimo.config.system import SystemSpec
from qmimo.studies.systems import file_remarks

_VECTORS = ("gains", "thresholds")  # their commas separate the entries of one value
_NAMES = ("pilot_sequences", "channels", "channel_name", "channel_axes")  # which may hold commas and colons


def experiment_from(given: Given, seed: int = 0, **study: Any) -> Experiment:
    """A key with several values is swept."""
    values = {key: _values(key, texts) for key, texts in given.items()}
    try:
        for key, listed in values.items():
            for value in listed:
                SystemSpec.model_validate({key: value})
        system = {key: listed[0] for key, listed in values.items() if len(listed) == 1}
        sweep = {key: listed for key, listed in values.items() if len(listed) > 1}
        checked = Study.model_validate({"system": system, "sweep": sweep, **study})
    except ValidationError as error:
        raise ValueError(_with_flags(explain(error))) from None
    experiment = Experiment(base=SystemSpec(), study=checked, seed=seed)
    points = experiment.points()
    for point in points:
        require_within_limits(point, simulated=bool(checked.receivers))
    _refuse_idle_options(given, points)
    for remark in file_remarks(points):
        say(remark)
    for key in ("active", "taps"):
        if counts := [text for text in given.get(key, ()) if re.fullmatch(r"([2-9]|\d\d+)(, ?\d+)+", text)]:
            say(f"{flag(key)} {counts[0]} is read as one list. To sweep over counts, repeat the option.")
    return experiment


def one_system(given: Given) -> SystemSpec:
    experiment = experiment_from(given)
    for key, values in experiment.study.sweep.items():
        raise ValueError(f"{flag(key)}: got {len(values)} values; allowed here: one, with a decimal point")
    return experiment.points()[0]


def stated_front_end(given: Given) -> SystemSpec:
    """The ADC and the band alone, which reading a file needs before its sizes are known."""
    spec = one_system({key: given[key] for key in FRONT_END if key in given})
    if 1 < spec.bits < math.inf and ("step" not in given or isinstance(spec.step, str)):
        raise ValueError("--step is required with --bits: the step of the file's ADC, as a number")
    return spec


def default_receiver(given: Given) -> str:
    """The paper's, which does not cover OFDM."""
    return "jcd" if given.get("subcarriers", ["1"]) == ["1"] else "jcd_robust"


def split(texts: list[str]) -> list[str]:
    return [part.strip() for text in texts for part in text.split(",")]


def _values(key: str, texts: list[str]) -> list[Any]:
    if key in _NAMES:
        return texts
    try:
        for text in texts if key != "active" else ():
            require_clear_list(key, text)
    except ValueError as error:
        raise ValueError(f"{flag(key)}: {error}") from None
    values = list[Any]()
    for text in texts:
        if (
            key in _VECTORS
            or (key in ("active", "taps") and "," in text)
            or (key == "active" and ":" in text)
        ):
            values.append(split([text]))
        else:
            values += [value for x in split([text]) for value in (_range(key, x) if ":" in x else [x])]
    return values


def _range(key: str, text: str) -> list[float]:
    try:
        parts = [range_part(key, part) for part in text.split(":")]
    except ValueError as error:
        raise ValueError(f"{flag(key)}: {error}") from None
    try:
        span = Range.model_validate(dict(zip(("from", "by", "to"), parts, strict=True)))
    except ValueError:
        span = None
    if span is None or span.to - span.start < span.by * (1 - 1e-9):  # most likely Python's order, FROM:TO:BY
        raise ValueError(f"{flag(key)}: got {text!r}; allowed: a rising range FROM:BY:TO, such as 0:2:10")
    try:
        return span.values()
    except ValueError as error:
        raise ValueError(f"{flag(key)}: got {text!r}; {error}") from None


def _refuse_idle_options(given: Given, points: list[SystemSpec]) -> None:
    """A step without an ADC would quietly answer for an unquantized system."""
    needs = {
        "step": ("bits", "bits" in given),
        "normalized_step": ("bits", "bits" in given),
        "rounding": ("bits", "bits" in given),
        "channel_name": ("channels", "channels" in given),
        "block_axis": ("channels", "channels" in given),
        "channel_axes": ("channels", "channels" in given),
        "fine_share": ("bits", "bits" in given or "thresholds" in given),
        "fine_bits": ("fine_share", "fine_share" in given),
        "fine_step": ("fine_bits", any(math.isfinite(point.fine_bits) for point in points)),
    }
    for key, (other, met) in needs.items():
        if key in given and not met:
            raise ValueError(f"{flag(key)} has no effect without {flag(other)}; give both or neither")
    for rivals in (
        ("step", "normalized_step"),
        ("bits", "thresholds"),
        ("data", "block_length"),
        ("block_axis", "channel_axes"),
    ):
        if all(key in given for key in rivals):
            raise ValueError(f"{' and '.join(map(flag, rivals))} set the same thing; give one of them")


def _with_flags(message: str) -> str:
    message = re.sub(r"(?m)^sweep: (?=\w+:)", "", message)
    keys = "|".join((*ALL, "blocks", "precision", "metric"))
    message = re.sub(rf"(?m)^({keys})(\.\d+)?:", lambda match: flag(match[1]) + ":", message)
    message = re.sub(r"(?m)^target(\.ser)?:", "--target-ser:", message)
    message = re.sub(r"(?m)^predictions\.\d+:", "--scheme:", message)
    return re.sub(r"(?m)^receivers\.\d+(\.name)?:", "--receiver:", message)
