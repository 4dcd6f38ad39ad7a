"""How often the 95% intervals cover the truth, on small systems: python benchmarks/coverage.py

A large pool of simulated blocks stands for the population, so the true mean is known exactly. Each
experiment draws its blocks from that pool.
"""

from dataclasses import replace

import numpy as np
import typer

from qmimo import Quantizer, System
from qmimo.montecarlo.running import run, stopping_point
from qmimo.montecarlo.simulate import simulations
from qmimo.montecarlo.statistics import Records, metrics, rests_on_few_blocks

BASE = System(4, 16, 8, 36, 7, adc=Quantizer.uniform(3, 0.4), pilot_sequences="orthogonal")
CASES = {  # for each system: the blocks (or their cap) and the precision of each experiment
    replace(BASE, snr_db=2): {"many errors": (30, None), "stop at ±10%": (10_000, 0.1)},
    BASE: {"some errors": (200, None), "rare errors": (10, None), "stop at ±30%": (4000, 0.3)},
    # Two users draw the same pilots about once in 2,700 blocks, and that block outweighs hundreds of others.
    replace(BASE, snr_db=8, pilot_sequences="random"): {"pilots clash": (200, None), "longer": (2000, None)},
    # With few antennas, the rare deep fade carries most errors.
    replace(BASE, users=2, antennas=4, snr_db=14): {"deep fades": (200, None)},
}


def coverage(system: System, pool: Records, blocks: int, precision: float | None, repeats: int) -> str:
    truth, rng = metrics(system, pool), np.random.default_rng(0)
    shares = dict.fromkeys(("ser", "mse_x", "mse_h", "rate", "marked", "ser missed and not marked"), 0.0)
    for _ in range(repeats):
        drawn = rng.integers(len(pool["converged"]), size=blocks)
        sample = {name: values[drawn] for name, values in pool.items()}
        stop = stopping_point(system, sample, precision) if precision else None
        sample = {name: values[:stop] for name, values in sample.items()}
        hit = {name: i.low <= truth[name].mean <= i.high for name, i in metrics(system, sample).items()}
        hit["marked"] = rests_on_few_blocks(sample)
        hit["ser missed and not marked"] = not (hit["ser"] or hit["marked"])
        shares = {name: share + hit[name] / repeats for name, share in shares.items()}
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items())


def main(pool: int = 8000, repeats: int = 1000) -> None:
    for system, experiments in CASES.items():
        run(found := simulations([(system, "jcd", {})], pool, None), seed=0, workers=None)
        records = found[0].records
        for name, (blocks, precision) in experiments.items():
            print(f"{name:14}{blocks:6}", coverage(system, records, blocks, precision, repeats))


if __name__ == "__main__":
    typer.run(main)
