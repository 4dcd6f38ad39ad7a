"""`qmimo design`."""

import math
import shlex
from typing import Any

from qmimo import checks
from qmimo.cli.options import SWITCHES, Given, flag
from qmimo.cli.output import describe, own_code, plain_warnings, say
from qmimo.cli.request import one_system
from qmimo.config.cost import MAX_BLOCKS
from qmimo.config.system import SystemSpec
from qmimo.planning.candidates import RESOURCES, step_of
from qmimo.planning.confirm import blocks_needed
from qmimo.planning.search import Design, design, scheme_of
from qmimo.studies.systems import build_system
from qmimo.theory.predict import SCHEMES


def run_design(
    unknown: str,
    ser: float,
    scheme: str | None,
    receiver: str | None,
    fixed_block: bool,
    given: Given,
    **options: Any,
) -> bool:
    """False if no value was found. `options` are those of `design`."""
    find = checks.one_of("WHAT", unknown.lower().removesuffix("-db").removesuffix("_db"), RESOURCES)
    key = "snr_db" if find == "snr" else find
    if not 1e-100 <= ser < 1:
        raise ValueError(f"--ser: got {ser:g}; allowed: a rate from 1e-100 to below 1, such as 1e-3")
    receiver = _receiver(scheme, receiver)
    fixed_block |= key == "pilots" and "block_length" in given
    spec = _base(key, fixed_block, given)
    # A placeholder stands for the step, which each candidate sets by the rule.
    system = build_system(spec.changed({"step": 1.0}) if spec.bits < math.inf else spec)
    if "normalized_step" in given:
        options["normalized_step"] = spec.normalized_step
    elif spec.bits < math.inf:
        options["step"] = spec.step

    options["report"] = lambda run: say(f"Tried {run}.")
    held = f", with pilots + data = {spec.pilots + spec.data} held fixed" if fixed_block else ""
    without = [key, "data"] if fixed_block else [key]
    print(f"{describe(spec, without)} scheme={scheme_of(receiver)}{held}", flush=True)
    with plain_warnings(), own_code([receiver]):
        answer = design(system, find, ser=ser, receiver=receiver, fixed_block=fixed_block, **options)
    if spec.step_rule:
        say(spec.step_rule)
    elif spec.step == "optimal" and scheme_of(receiver) != "jcd" and answer.system and step_of(answer.system):
        say(f"The step was tuned for joint estimation; another may suit {receiver} better.")
    print(answer)
    if answer.system and not _cuts_a_file(key, given):
        print("Check it with:\n  " + _simulate_command(answer, key, given, options["seed"] + 1))
    return answer.value is not None


def _receiver(scheme: str | None, receiver: str | None) -> str:
    """The one named, or else the best of the scheme."""
    scheme = scheme and checks.one_of("--scheme", scheme, SCHEMES)
    if receiver and scheme and scheme_of(receiver) != scheme:
        raise ValueError(
            f"--receiver {receiver} is of the scheme {scheme_of(receiver)}, not {scheme}; give one of them"
        )
    return receiver or ("jcd_robust" if scheme in (None, "jcd") else str(scheme))


def _cuts_a_file(key: str, given: Given) -> bool:
    """Whether the candidates are the first antennas or pilot columns of a file, whose size `key` states."""
    name = given.get({"antennas": "channels", "pilots": "pilot_sequences"}.get(key, ""), ["random"])[0]
    return name.lower() not in ("random", "orthogonal")


def _base(key: str, fixed_block: bool, given: Given) -> SystemSpec:
    if key == "bits" and "thresholds" in given:
        raise ValueError("--thresholds fixes the bits, which this design looks for; leave it out")
    if fixed_block and key != "pilots":
        raise ValueError("--fixed-block applies only to `design pilots`")
    if key in given and not fixed_block and not _cuts_a_file(key, given):
        raise ValueError(f"{flag(key)} is what this design looks for; leave it out")
    stand_ins = {"bits": ["2" if "rounding" in given else "1"]} if key == "bits" else {}
    if key == "pilots" and not fixed_block and given.get("pilot_sequences", [""])[0].lower() == "orthogonal":
        stand_ins = {"pilots": given.get("users", ["50"])}
    elif key == "pilots" and key not in given and "block_length" in given:
        stand_ins = {"pilots": given["block_length"]}
    spec = one_system(given | stand_ins)
    tuned = (key == "bits" or 1 < spec.bits < math.inf) and not {"step", "normalized_step"} & set(given)
    return spec.changed({"step": "optimal"}) if tuned else spec


def _simulate_command(answer: Design, key: str, given: Given, seed: int) -> str:
    assert answer.system
    options = {name: texts[0] for name, texts in given.items() if name != "normalized_step"}
    options[key] = f"{answer.value:.10g}"
    options |= {"data": str(answer.system.data)} if key == "pilots" and "block_length" not in given else {}
    options |= {"step": str(step)} if (step := step_of(answer.system)) else {}
    options |= {"receiver": answer.receiver, "seed": str(seed)}
    options["blocks"] = str(min(blocks_needed(answer.system, answer.target), MAX_BLOCKS))
    words = ([flag(name)] if name in SWITCHES else [flag(name), value] for name, value in options.items())
    return shlex.join(["qmimo", "simulate", *(word for pair in words for word in pair)])
