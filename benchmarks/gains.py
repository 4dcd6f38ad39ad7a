"""How often the 95% intervals of `compare` hold the truth: python benchmarks/gains.py

Two receivers follow the closed form of QPSK on a Gaussian channel, half a decibel apart. A block's errors are
Poisson around it, times a gamma factor of mean 1 that stands for the block's channel.
"""

import numpy as np
import typer
from scipy.stats import norm

from qmimo.montecarlo.crossing import required_snr

TARGET, LOSS = 1e-3, 0.5
NEEDED = 20 * np.log10(norm.ppf((1 - TARGET) ** 0.5))
CASES = {  # blocks, symbols in each, the factor's shape (small is bursty), and whether the receivers share it
    "few long blocks": (8, 8000, 50, True),
    "few errors": (30, 1000, 50, True),
    "many errors": (400, 2000, 1, True),
    "shared bursts": (100, 1000, 0.2, True),
    "separate bursts": (100, 1000, 0.2, False),
    "rare bursts": (400, 500, 0.03, False),
}


def experiment(
    rng: np.random.Generator, blocks: int, symbols: int, shape: float, shared: bool
) -> list[float]:
    snr_db = np.arange(6, 14, 1.5) + rng.uniform(0, 1.5)
    ser = 1 - norm.cdf(10 ** (np.array([snr_db, snr_db - LOSS]) / 20)) ** 2
    luck = rng.gamma(shape, 1 / shape, (1 if shared else 2, snr_db.size, blocks))
    found = required_snr(snr_db, rng.poisson(luck * ser[..., None] * symbols) / symbols, TARGET)
    if np.isnan(found["gain_db"][0, 1]):
        return [np.nan, np.nan]
    return [
        found["required_snr_db_low"][0] <= NEEDED <= found["required_snr_db_high"][0],
        found["gain_db_low"][0, 1] <= LOSS <= found["gain_db_high"][0, 1],
    ]


def main(repeats: int = 300, seed: int = 1) -> None:
    rng = np.random.default_rng(seed)
    for name, case in CASES.items():
        hits = np.array([experiment(rng, *case) for _ in range(repeats)], float)
        required, gain = np.nanmean(hits, axis=0)
        print(f"{name:16} required SNR {required:.1%}, gain {gain:.1%}; NaN in {np.isnan(hits).mean():.0%}")


if __name__ == "__main__":
    typer.run(main)
