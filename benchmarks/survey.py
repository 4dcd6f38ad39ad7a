"""Draw systems at random, to test the forecast on systems that it was not built on.

    python benchmarks/survey.py [SEED] [COUNT]                   # cases for `forecast_survey` in config.yaml
    python benchmarks/survey.py [SEED] [COUNT] --simulate ofdm   # or crowded; a few seconds a system

The forecast plays no part in the draw: each system gets the SNR at which the paper's theory has a random
SER, and one that cannot reach it by 35 dB is dropped. Put another seed's cases there to test it afresh.
"""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qmimo import Quantizer, System, forecast, predict, simulate
from qmimo.theory.step import least_distortion_step

Case = dict[str, Any]
WITHIN = 1.35  # times the simulated 95% interval
QAMS = ["qpsk", "16qam", "64qam"]


def ordinary(rng: np.random.Generator) -> tuple[Case, float]:
    """A system without its SNR, and the SER that the theory is to have there."""
    users = int(rng.choice([4, 6, 8, 12, 16, 24, 32]))
    case = {
        "users": users,
        "antennas": int(rng.choice([32, 48, 64, 96, 128, 192, 256])),
        "pilots": int(users * rng.choice([1, 1.5, 2, 3, 4])),
        "data": int(rng.choice([100, 200, 300])),
        "constellation": str(rng.choice(QAMS)),
        "bits": int(rng.integers(1, 6)),
    }
    return case, 10 ** rng.uniform(-3, -2.1)


def crowded(rng: np.random.Generator) -> tuple[Case, float]:
    """Few antennas a user, and error rates down to where only rare channels fail."""
    users = int(rng.choice([1, 2, 3, 4, 6, 8, 12, 16, 24]))
    case = {
        "users": users,
        "antennas": math.ceil(users * rng.choice([0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4])),
        "pilots": int(max(users, 4) * rng.choice([2, 4])),
        "data": int(rng.choice([50, 100, 200])),
        "constellation": str(rng.choice(QAMS)),
        "bits": int(rng.choice([1, 2, 3, 4, 5, 8])),
    }
    return case, 10 ** rng.uniform(-12, -2.1)


def ofdm(rng: np.random.Generator) -> tuple[Case, float]:
    """Half have guard bands, and half a delay profile that falls by up to 25 dB."""
    users, subcarriers = int(rng.choice([1, 2, 4, 6, 8, 12, 16])), int(rng.choice([32, 64, 128, 256, 512]))
    taps = int(rng.integers(1, min(subcarriers // 8, 16) + 1))
    profile = 10 ** (-np.linspace(0, rng.uniform(0.5, 2.5), taps))
    case = {
        "users": users,
        "antennas": int(rng.choice([16, 32, 64, 128])),
        "pilots": math.ceil(rng.choice([1, 2, 4]) * users * taps / subcarriers),
        "data": int(rng.choice([3, 6, 12])),
        "constellation": str(rng.choice(QAMS)),
        "subcarriers": subcarriers,
        "active": math.ceil(subcarriers * rng.choice([1, rng.uniform(0.5, 0.95)])),
        "taps": profile.round(3).tolist() if rng.random() < 0.5 else taps,
        "bits": int(rng.integers(1, 5)),
    }
    return case, 10 ** rng.uniform(-3, -1.7)


def system_of(case: Case, **changes: Any) -> System:
    fields = case | changes
    bits, step = fields.pop("bits"), fields.pop("normalized_step")
    system = System(**fields)
    return replace(system, adc=Quantizer.uniform(bits, step * system.received_rms))


def cases(kind: str, seed: int, count: int) -> Iterator[Case]:
    def excess(snr_db: float) -> float:
        return predict(system_of(case, snr_db=snr_db)).ser - ser

    rng = np.random.default_rng(seed)
    while count:
        case, ser = KINDS[kind](rng)
        case["normalized_step"] = round(least_distortion_step(case["bits"]), 2)
        if excess(35) < 0 < excess(-20):
            count -= 1
            yield case | {"snr_db": round(brentq(excess, -20, 35, xtol=0.02), 1)}


def judge(case: Case, symbols: int, seed: int) -> str:
    """Print the forecast beside a simulation of `jcd_robust`, and return the verdict."""
    system = system_of(case)
    each = system.users * system.data * math.prod(system.tone_shape)
    blocks = min(max(symbols // each, 6), 300)
    said, run = forecast(system), simulate(system, "jcd_robust", blocks=blocks, seed=seed, workers=1)
    near = run.ser_low / WITHIN <= said.ser <= run.ser_high * WITHIN
    verdict = "warned" if said.warning else "right" if near else "wrong"
    print(
        f"{verdict:6} SER {said.ser:.1e}, simulated {run.ser:.1e} ({run.ser_low:.1e} to {run.ser_high:.1e});",
        f"mse_H {run.mse_h / said.mse_h:.2f} times;", *case.values(), said.warning[:30], flush=True,
    )  # fmt: skip
    return verdict


KINDS = {"ordinary": ordinary, "crowded": crowded, "ofdm": ofdm}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("seed", type=int, nargs="?", default=2016)
    parser.add_argument("count", type=int, nargs="?", default=40)
    parser.add_argument("--simulate", choices=KINDS, help="the kind of system to draw and simulate")
    parser.add_argument("--symbols", type=int, default=50_000, help="for each system, in 6 to 300 blocks")
    options = parser.parse_args()
    drawn = cases(options.simulate or "ordinary", options.seed, options.count)
    if options.simulate:
        print(dict(Counter(judge(case, options.symbols, options.seed) for case in drawn)))
        return
    for number, case in enumerate(drawn, 1):
        print(f"s{number:02}: {{{', '.join(f'{key}: {value}' for key, value in case.items())}}}")


if __name__ == "__main__":
    main()
