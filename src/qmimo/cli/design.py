"""`qmimo design`: the least of one resource at which the theory meets a target SER."""

import math
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from qmimo import checks
from qmimo.cli.options import Given, flag
from qmimo.cli.output import describe, say
from qmimo.cli.request import one_system
from qmimo.config.cost import LIMITS, MAX_BLOCKS
from qmimo.config.system import SystemSpec
from qmimo.model.quantizer import MAX_BITS
from qmimo.studies.systems import build_system
from qmimo.theory.predict import SCHEMES, predict
from qmimo.theory.step import least_distortion_step

_KEYS = {"bits": "bits", "antennas": "antennas", "pilots": "pilots", "snr": "snr_db"}
_PER_DB = 100  # the SNR is searched in whole hundredths of a dB
_MOST_BITS_TUNED = 6  # beyond this the best step is slow to find, and that of least distortion is used


def run_design(unknown: str, target: float, scheme: str, fixed_block: bool, given: Given) -> bool:
    """False if the target is out of reach."""
    key = _KEYS[checks.one_of("WHAT", unknown.lower().removesuffix("-db").removesuffix("_db"), _KEYS)]
    scheme = checks.one_of("--scheme", scheme, SCHEMES)
    base = _base(key, target, scheme, fixed_block, given)

    @cache
    def point(count: float) -> tuple[SystemSpec, float]:
        changes = {key: count / _PER_DB if key == "snr_db" else count}
        if fixed_block:
            changes["data"] = base.pilots + base.data - count
        spec = _with_step(base.model_copy(update=changes))
        try:
            return spec, predict(build_system(spec), scheme).ser
        except ArithmeticError:
            say(f"The theory does not converge at {_setting(key, spec)}, which counts as a miss.")
            return spec, math.inf

    held = f", with pilots + data = {base.pilots + base.data} held fixed" if fixed_block else ""
    print(f"{describe(base, without=[key, 'data'] if fixed_block else [key])} scheme={scheme}{held}")
    if key == "bits" and (floor := point(math.inf)[1]) > target:
        print(f"SER {target:g} is out of reach. Unquantized the SER is {floor:.3g}: an error floor.")
        return False
    grid = _grid(key, base, fixed_block)
    found = least(grid, lambda count: point(count)[1] <= target)
    if found is None:
        spec, ser = min(map(point, grid), key=lambda pair: pair[1])
        print(f"SER {target:g} is out of reach. The lowest found is {ser:.3g}, at {_setting(key, spec)}.")
        if key != "antennas" and not fixed_block:
            limit = {"bits": "Unquantized", "snr_db": "Without noise", "pilots": f"With {grid[-1]} pilots"}
            floor = point(grid[-1] if key == "pilots" else math.inf)[1]
            print(f"{limit[key]} the SER is {floor:.3g}" + (": an error floor." if floor > target else "."))
        return False

    spec, ser = point(found)
    print(f"SER {target:g} needs {_setting(key, spec)}. The predicted SER is then {ser:.4g}.")
    if found > grid[0]:
        print(f"At {_setting(key, point(found - 1)[0])} it is {point(found - 1)[1]:.4g}.")
    elif key == "pilots":
        print("That is one for each user. Fewer may do, but the theory is no guide there: simulate them.")
    else:
        print("That is the lowest value searched.")
    if base.step == "optimal" and 1 < spec.bits < math.inf and scheme != "jcd":
        print(f"The step was not tuned for {scheme}; another may suit it better.")
    if scheme == "jcd" and (spec.pilots < spec.users or ser > 0.05):
        print(
            "With fewer pilots than users, or at so high an SER, real receivers can fall far short of this."
        )
    print("This is the large-system limit, and a finite system's SER lies somewhat above it. Check it with:")
    print("  " + _simulate_command(key, spec, scheme, target, given))
    return True


def least(grid: Sequence[int], meets: Callable[[int], bool]) -> int | None:
    """The first whole number that `meets`: a scan, since more is not always better, and then bisection."""
    low = grid[0] - 1
    for high in grid:
        if meets(high):
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if meets(middle) else (middle, high)
            return high
        low = high
    return None


def _base(key: str, target: float, scheme: str, fixed_block: bool, given: Given) -> SystemSpec:
    if not 1e-100 <= target < 1:
        raise ValueError(f"--ser: got {target:g}; allowed: a rate from 1e-100 to below 1, such as 1e-3")
    if key == "bits" and "thresholds" in given:
        raise ValueError("--thresholds fixes the bits, which this design looks for; leave it out")
    if fixed_block and key != "pilots":
        raise ValueError("--fixed-block applies only to `design pilots`")
    if key == "pilots" and scheme == "perfect_csir":
        raise ValueError("perfect_csir knows the channel, so it needs no pilots")
    if key in given and not fixed_block:
        raise ValueError(f"{flag(key)} is what this design looks for; leave it out")
    spec = one_system(given | ({"bits": ["1"]} if key == "bits" else {}))
    if spec.constellation == "gaussian" or spec.data == 0:
        raise ValueError("an SER needs data columns and a QAM constellation; got none, or gaussian")
    if fixed_block and spec.pilots + spec.data <= spec.users:
        raise ValueError(f"--fixed-block needs a block longer than users = {spec.users}")
    tuned = (key == "bits" or 1 < spec.bits < math.inf) and not {"step", "normalized_step"} & set(given)
    return spec.changed({"step": "optimal"}) if tuned else spec


def _grid(key: str, base: SystemSpec, fixed_block: bool) -> list[int]:
    if key == "bits":
        return list(range(1, MAX_BITS + 1))
    if key == "snr_db":
        unit = round(-10 * math.log10(np.mean(base.gains) * base.data_power))
        return [(unit + db) * _PER_DB for db in (-30, -20, *range(-10, 40, 2), *range(40, 101, 10))]
    most = base.pilots + base.data - 1 if fixed_block else LIMITS[key]
    # In the limit, JCD grows from any share of pilots at all: the theory would grant 50 users one pilot.
    fewest = base.users if key == "pilots" else 1
    return sorted({round(count) for count in np.geomspace(fewest, most, 40)})


def _with_step(spec: SystemSpec) -> SystemSpec:
    """With the step as the number that is printed, so that the answer holds for that very number."""
    if spec.bits in (1, math.inf) or (isinstance(spec.step, float) and spec.normalized_step is None):
        return spec
    system = None
    if not (spec.needs_optimal_step and spec.bits > _MOST_BITS_TUNED):
        with suppress(ValueError, ArithmeticError):  # no step is best if nothing or everything is decoded
            system = build_system(spec)
    system = system or build_system(spec.changed({"normalized_step": least_distortion_step(int(spec.bits))}))
    adc = system.adc_groups[0][0]
    return spec.changed({"step": float(f"{adc.step:.3g}")}) if adc and adc.step else spec


def _setting(key: str, spec: SystemSpec) -> str:
    text = f"{key}={getattr(spec, key):.10g}"
    return text + (f" with step={spec.step}" if 1 < spec.bits < math.inf else "")


def _simulate_command(key: str, spec: SystemSpec, scheme: str, target: float, given: Given) -> str:
    options = {name: texts[0] for name, texts in given.items() if name != "normalized_step"}
    options[key] = f"{getattr(spec, key):.10g}"
    options |= {"data": str(spec.data)} if key == "pilots" else {}
    options |= {"step": str(spec.step)} if 1 < spec.bits < math.inf else {}
    options |= {"receiver": scheme} if scheme != "jcd" else {}
    blocks = np.clip(400 / (target * spec.users * spec.data), 100, MAX_BLOCKS)  # about 400 errors
    options["blocks"] = str(int(float(f"{blocks:.1g}")))
    return shlex.join(["qmimo", "simulate", *(x for name, v in options.items() for x in (flag(name), v))])
