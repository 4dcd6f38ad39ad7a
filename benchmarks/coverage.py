"""How often the 95% intervals cover the truth, on a small system: python benchmarks/coverage.py

A large pool of simulated blocks stands for the population, so the true mean is known exactly. Each
experiment draws its blocks from that pool.
"""

import numpy as np
import typer

from qmimo import Quantizer, System
from qmimo.montecarlo.running import run_blocks, stack, stopping_point
from qmimo.montecarlo.statistics import metrics
from qmimo.montecarlo.trial import receiver_trial

CASES = {  # SNR in dB, pilots, blocks (or their cap), precision
    "many errors": (2, "orthogonal", 30, None),
    "some errors": (7, "orthogonal", 200, None),
    "rare errors": (9, "orthogonal", 100, None),
    "early stop": (4, "orthogonal", 2000, 0.2),
    "early stop, few errors": (7, "orthogonal", 4000, 0.3),
    # Two users draw the same pilots about once in 2,700 blocks, and that block outweighs hundreds of others.
    "rare catastrophes": (8, "random", 200, None),
}


def coverage(
    snr_db: float, pilots: str, blocks: int, precision: float | None, pool: int, repeats: int
) -> dict[str, float]:
    system = System(4, 16, 8, 36, snr_db, adc=Quantizer.uniform(3, 0.4), pilot_sequences=pilots)
    records = stack(list(run_blocks(system, receiver_trial(system, "jcd"), 0, range(pool))))
    truth = metrics(system, records)
    rng = np.random.default_rng(0)
    covered = dict.fromkeys(("ser", "mse_x", "mse_h"), 0.0)
    for _ in range(repeats):
        drawn = rng.integers(pool, size=blocks)
        sample = {name: values[drawn] for name, values in records.items()}
        stop = stopping_point(system, sample, precision) if precision else None
        found = metrics(system, {name: values[:stop] for name, values in sample.items()})
        for name in covered:
            covered[name] += (found[name].low <= truth[name].mean <= found[name].high) / repeats
    return covered | {"errors per run": float(records["symbol_errors"].mean()) * blocks}


def main(pool: int = 8000, repeats: int = 1000) -> None:
    for name, case in CASES.items():
        print(f"{name:24}", *(f"{key} {value:.3f} " for key, value in coverage(*case, pool, repeats).items()))


if __name__ == "__main__":
    typer.run(main)
