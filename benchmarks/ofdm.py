"""The OFDM receiver: its time and memory by size, and its errors, LLRs and warnings on random systems.

python benchmarks/ofdm.py [SYSTEMS [SEED]]
"""

import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import qmimo

STEPS = {1: 1.0, 2: 0.7, 3: 0.41, 4: 0.24}  # of least distortion, over the received rms
NEEDED_DB = {"qpsk": 8, "16qam": 15, "64qam": 21}  # after combining, for an SER near 0.02


def link(
    users: int, antennas: int, pilots: int, data: int, snr_db: float, name: str, bits: int, **band: int
) -> qmimo.System:
    adc = qmimo.Quantizer.uniform(bits, STEPS[bits] * (1 + 10 ** (-snr_db / 10)) ** 0.5)
    return qmimo.System(users, antennas, pilots, data, snr_db, name, adc, **band)


def cost(system: qmimo.System, blocks: int) -> tuple[float, float]:
    """The median seconds of a block, and the peak of its megabytes."""
    seconds = []
    for block in (qmimo.draw_block(system, 0, index) for index in range(blocks)):
        start = time.process_time()
        qmimo.estimate(block.received, block.pilots, system, "jcd_robust")
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    qmimo.estimate(block.received, block.pilots, system, "jcd_robust")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return float(np.median(seconds)), peak / 1e6


def random_system(rng: np.random.Generator) -> qmimo.System:
    """One in four is far above the SNR that it needs, and half have guard bands."""
    while True:
        users, width = int(rng.choice([1, 2, 3, 4, 6, 8, 12, 16])), int(2 ** rng.integers(6, 11))
        antennas, taps = users * int(2 ** rng.integers(5)), int(2 ** rng.integers(5))
        active, name = int(width * rng.choice([1, rng.uniform(0.6, 0.9)])), str(rng.choice(list(NEEDED_DB)))
        pilots, data = int(np.ceil(users * taps / active * 2 ** rng.integers(3))), int(rng.choice([1, 4, 13]))
        snr_db = NEEDED_DB[name] - 10 * np.log10(antennas / users) + rng.uniform(-3, 6)
        snr_db = rng.uniform(25, 45) if rng.random() < 0.25 else snr_db
        if antennas * width * (pilots + data) < 2e5:
            sizes = users, antennas, pilots, data
            return link(
                *sizes, snr_db, name, int(rng.integers(1, 5)), subcarriers=width, active=active, taps=taps
            )


def score(system: qmimo.System, receiver: str, seed: int) -> tuple[int, float, list[bool]]:
    """The symbol errors, the bits a symbol that rescaling the LLRs would gain, and each block's warning."""
    errors, agreement, warned, alphabet = 0, [], [], system.alphabet
    for index in range(int(np.clip(8000 // (system.users * system.data * system.tones.size), 1, 8))):
        block = qmimo.draw_block(system, seed, index)
        found = qmimo.estimate(block.received, block.pilots, system, receiver)
        errors += np.count_nonzero(abs(found.symbols - block.data) > 1e-6)
        agreement.append(
            found.llr * (1 - 2 * alphabet.labels[alphabet.nearest(block.data)].reshape(found.llr.shape))
        )
        warned.append(bool(found.warning))
    losses = [np.logaddexp(0, -scale * np.array(agreement)).mean() for scale in 1.25 ** np.r_[0, -8:6]]
    return errors, (losses[0] - min(losses)) * alphabet.bits / np.log(2), warned


def main(systems: int = 60, seed: int = 0) -> None:
    small = link(8, 64, 1, 13, 11, "16qam", 2, subcarriers=128, taps=8)
    sizes = {small: 9, replace(small, subcarriers=1280): 3, replace(small, subcarriers=1024, taps=72): 1}
    for system, blocks in sizes.items():
        seconds, megabytes = cost(system, blocks)
        print(f"{system.subcarriers} subcarriers, {system.taps} taps: {seconds:.3f} s, {megabytes:.0f} MB")
    rng, worse, gains, warned = np.random.default_rng(seed), 0, [], []
    for system in (random_system(rng) for _ in range(systems)):
        (errors, gain, own), (linear, _, other) = (
            score(system, name, seed) for name in ("jcd_robust", "lmmse")
        )
        gains.append(gain)
        warned += zip(own, other, strict=True)
        worse += (is_worse := errors > linear + 2 * linear**0.5)
        if is_worse or gain > 0.03 or any(own + other):
            print(f"{system}\n  {errors} errors, lmmse {linear}; rescaling gains {gain:.3f};", end=" ")
            print(f"warned {sum(own)}, {sum(other)}")
    print(f"Of {systems} systems, {worse} are clearly worse than lmmse.")
    print(
        f"Rescaling gains more than 0.03 bit on {np.sum(np.array(gains) > 0.03)}, at most {max(gains):.3f}."
    )
    print(f"Of {len(warned)} blocks, jcd_robust and lmmse warn of {np.sum(warned, axis=0)}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
