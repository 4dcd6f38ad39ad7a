"""What `jcd_robust` and `perfect_csir` achieve and cost, as Markdown tables. It takes about four minutes.

    python benchmarks/robust.py [cost] [lost] [known] [llr] [small] [--blocks 10] [--seed 0]

All receivers meet the same blocks and take turns. An error rate is the SER (mse_X for Gaussian data) ± half
its 95% interval over blocks. A cost is CPU time on one thread, over that of `jcd`.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

from qmimo import Quantizer, System, simulate
from qmimo.model.constellation import complex_normal
from qmimo.model.system import Block
from qmimo.receivers import plain
from qmimo.receivers.amp import schemes
from qmimo.receivers.estimate import normalize
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate
from qmimo.receivers.table import RECEIVERS

Receiver = Callable[[Problem], Estimate]
Channel = Callable[[np.random.Generator, System], np.ndarray]
Runs = list[tuple[Block, Estimate, float]]  # the last is CPU seconds

ADCS = {bits: Quantizer.uniform(bits, step) for bits, step in [(1, 1), (2, 0.5), (3, 0.4), (5, 0.126)]}
LEAST_DISTORTION = {1: 1.13, 2: 0.70, 3: 0.41, 4: 0.24}  # the step, for a complex input of unit power
PAPER = System(users=50, antennas=200, pilots=50, data=450, snr_db=8, adc=ADCS[2])
SMALL = System(users=16, antennas=64, pilots=16, data=144, snr_db=10, adc=ADCS[2])


def paths(rng: np.random.Generator, system: System, count: int = 3, spread: float = np.inf) -> np.ndarray:
    """Fading plane waves onto a half-wavelength linear array; each user's lie within `spread` of a sine."""
    centres = rng.uniform(-0.8, 0.8, system.users) if spread < 1 else 0
    sines = centres + min(spread, 0.87) * rng.uniform(-1, 1, (count, system.users))
    waves = np.exp(1j * np.pi * np.arange(system.antennas)[:, None, None] * sines)
    return np.sum(waves * complex_normal(rng, count, system.users), axis=1) / np.sqrt(count)


def close_pairs(rng: np.random.Generator, system: System) -> np.ndarray:
    """A pure line of sight to pairs of users, each pair a fifth of a beam's width apart."""
    sines = np.repeat(np.linspace(-0.7, 0.7, system.users // 2), 2) + rng.uniform(-0.05, 0.05)
    sines[1::2] += 0.4 / system.antennas
    return np.exp(1j * np.pi * np.outer(np.arange(system.antennas), sines))


def blind(receiver: Receiver) -> Receiver:
    return lambda problem: receiver(replace(problem, channel=None))


def measure(
    system: System, receivers: list[Receiver], blocks: float, seed: int, channel: Channel | None = None
) -> list[Runs]:
    runs: list[Runs] = [[] for _ in receivers]
    for index in range(max(round(blocks), 2)):
        rng = np.random.default_rng([seed, index])
        block = system.draw(rng, channel and channel(rng, system))
        problem = normalize(block.received, block.pilots, system, block.channel)
        for receiver, own in zip(receivers, runs, strict=True):
            began = time.process_time()
            with np.errstate(all="ignore"):  # a fixed damping may diverge
                result = receiver(problem)
            own.append((block, result, time.process_time() - began))
    return runs


def errors(runs: Runs) -> np.ndarray:
    """(blocks, users)"""
    miss = np.array([abs(result.symbols - block.data) for block, result, _ in runs])
    return np.mean(~(miss < 1e-6) if runs[0][1].llr.size else miss**2, axis=2)


def error_rate(runs: Runs) -> str:
    values = errors(runs).mean(axis=1)
    return f"{values.mean():.2g} ± {stats.t.ppf(0.975, values.size - 1) * stats.sem(values):.1g}"


def seconds(runs: Runs) -> float:
    return sum(run[2] for run in runs)


def rate_and_gain(system: System, runs: Runs) -> str:
    """The bits a symbol that the LLRs support as they are, and what their best rescaling would add."""
    alphabet = system.alphabet
    signs = [1 - 2 * alphabet.labels[alphabet.nearest(block.data)].ravel() for block, _, _ in runs]
    signed = np.concatenate(signs) * np.concatenate([result.llr.ravel() for _, result, _ in runs])

    def loss(log_scale: float) -> float:
        return alphabet.bits * np.logaddexp(0, -np.exp(log_scale) * signed).mean() / np.log(2)

    least = min(minimize_scalar(loss, bounds=(-6, 2), options={"xatol": 0.02}).fun, loss(0))
    return f"{alphabet.bits - loss(0):.2f} + {loss(0) - least:.3f}"


ROBUST, JCD, LMMSE = (blind(RECEIVERS[name].load()) for name in ("jcd_robust", "jcd", "lmmse"))


def cost(blocks: int, seed: int) -> Iterator[list[str]]:
    yield ["case", "jcd_robust", "jcd", "lmmse", "cost", "best fixed damping, on 3 blocks"]
    gains = np.geomspace(1, 100, SMALL.users)
    for name, system, channel in [
        ("K=50, 2 bits, 8 dB", PAPER, None),
        ("K=50, 1 bit, 10 dB", replace(PAPER, snr_db=10, adc=ADCS[1]), None),
        ("K=50, 2 bits, 2 dB", replace(PAPER, snr_db=2), None),
        ("K=50, unquantized, −2 dB", replace(PAPER, snr_db=-2, adc=None), None),
        ("K=50, Gaussian, 15 dB", replace(PAPER, snr_db=15, adc=None, constellation="gaussian"), None),
        ("K=16, independent", SMALL, None),
        ("K=16, correlation 0.7", replace(SMALL, correlation=0.7), None),
        ("K=16, correlation 0.9", replace(SMALL, correlation=0.9), None),
        ("K=16, three paths", SMALL, paths),
        ("K=16, Rician factor 10", replace(SMALL, rician=10), None),
        ("K=16, gains over 20 dB", replace(SMALL, gains=gains / gains.mean()), None),
    ]:
        runs = measure(
            system, [ROBUST, JCD, LMMSE], blocks * (2 if system.users < 50 else 0.5), seed, channel
        )
        damped = ""
        if system.correlation > 0.8:
            fixed = [partial(plain.jcd, max_iterations=200, damping=step) for step in (0.1, 0.2, 0.35, 0.5)]
            damped = f"{min(errors(run).mean() for run in measure(system, [*fixed], 3, seed)):.2g}"
        yield [name, *map(error_rate, runs), f"{seconds(runs[0]) / seconds(runs[1]):.1f}", damped]


def lost(blocks: int, seed: int) -> Iterator[list[str]]:
    yield ["64QAM, as many pilots as users", "blocks", "a user's SER above 0.15", "unwarned", "for jcd"]
    for users in (8, 16, 24):
        system = System(users, 8 * users, users, 100, 17.6, "64qam", ADCS[5])
        ours, theirs = measure(system, [ROBUST, JCD], 6 * blocks, seed)
        failed = [errors(runs).max(axis=1) > 0.15 for runs in (ours, theirs)]
        silent = sum(bad and not run[1].warning for bad, run in zip(failed[0], ours, strict=True))
        yield [f"K={users}", *map(str, (len(ours), failed[0].sum(), silent, failed[1].sum()))]


def known(blocks: int, seed: int) -> Iterator[list[str]]:
    yield ["channel known", "perfect_csir", "Algorithm 1 alone", "lmmse", "jcd_robust without it"]
    receivers = [RECEIVERS["perfect_csir"].load(), schemes.perfect_csir, RECEIVERS["lmmse"].load(), ROBUST]
    clusters = partial(paths, count=6, spread=0.05)
    for name, system, channel in [
        ("independent, 2 bits", replace(SMALL, snr_db=6), None),
        ("correlation 0.95, 2 bits", replace(SMALL, correlation=0.95), None),
        ("close pairs, 40 dB", System(8, 32, 16, 144, 40), close_pairs),
        ("close pairs, 1 bit", System(8, 32, 16, 144, 30, adc=ADCS[1]), close_pairs),
        ("clusters, 64QAM, 3 bits", System(12, 48, 24, 100, 25, "64qam", ADCS[3]), clusters),
    ]:
        yield [name, *map(error_rate, measure(system, receivers, blocks, seed, channel))]


def llr(blocks: int, seed: int) -> Iterator[list[str]]:
    yield ["rate + gain by rescaling, K=8, N=64", "jcd_robust", "lmmse"]
    for constellation, snr_db in ("qpsk", 0), ("16qam", 10), ("64qam", 16):
        for bits in (1, 2, 3):
            for correlation in (0, 0.8):
                system = System(8, 64, 16, 200, snr_db, constellation, ADCS[bits], correlation=correlation)
                name = f"{constellation}, {snr_db} dB, {bits}-bit, correlation {correlation}"
                runs = measure(system, [ROBUST, LMMSE], blocks, seed)
                yield [name, *(rate_and_gain(system, own) for own in runs)]


def random_system(rng: np.random.Generator) -> tuple[System, bool]:
    """A small system such as papers on coarse ADCs simulate, and whether the channel is known."""
    users = int(rng.choice([1, 2, 3, 4, 6, 8, 12, 16]))
    snr_db, bits = round(rng.uniform(-5, 45)), int(rng.choice([1, 1, 1, 2, 2, 3, 4]))
    step = LEAST_DISTORTION[bits] * rng.uniform(0.7, 1.3) * (1 + 10 ** (-snr_db / 10)) ** 0.5
    gains = 10 ** rng.uniform(0, rng.choice([0, 0, 0, 1.5]), users)
    system = System(
        users,
        antennas=int(rng.choice([n for n in (8, 16, 32, 64, 128) if n >= 2 * users])),
        pilots=max(users * int(rng.choice([1, 2, 4])), int(rng.choice([2, 4, 8, 20]))),
        data=int(rng.choice([1, 4, 16, 50, 100, 200, 400])),
        snr_db=snr_db,
        constellation=str(rng.choice(["qpsk", "qpsk", "qpsk", "16qam", "16qam", "64qam"])),
        adc=Quantizer.uniform(bits, round(step, 2)),
        gains=gains / gains.mean(),
        pilot_sequences=str(rng.choice(["random", "orthogonal"])),
        **[{}, {}, {}, {"correlation": round(rng.uniform(0.3, 0.9), 1)}, {"rician": 10}][rng.integers(5)],
    )
    return system, bool(rng.random() < 0.3)


def describe(system: System, known: bool) -> str:
    kinds = {
        "orthogonal": system.pilot_sequences == "orthogonal",
        f"correlation {system.correlation}": system.correlation,
        "Rician": system.rician,
        "unequal": np.ptp(system.user_gains),
        "known": known,
    }
    size = f"{system.users}×{system.antennas}, {system.pilots}+{system.data}, {system.constellation}"
    return ", ".join([size, f"{system.adc.bits}-bit, {system.snr_db:.0f} dB", *filter(kinds.get, kinds)])


def small(blocks: int, seed: int) -> Iterator[list[str]]:
    """Ten random systems for each of `blocks`. A row is shown where our receiver is worse, or warns."""
    yield ["symbol errors", "jcd_robust", "lmmse", "jcd or perfect_csir", "warned", "worse beyond chance"]
    totals = np.zeros(3, int)
    for index in range(10 * blocks):
        system, told = random_system(np.random.default_rng([seed, index]))
        count = int(np.clip(6000 / system.symbols, 6, 40))
        ours, *rivals = (
            simulate(system, name, blocks=count, seed=seed, workers=1, known_channel=told)
            for name in ("jcd_robust", "lmmse", "perfect_csir" if told else "jcd")
        )
        gaps = [ours.block_symbol_errors.values - 1.2 * x.block_symbol_errors.values for x in rivals]
        worse = any(gap.mean() > 2 * stats.sem(gap) and gap.sum() > 3 for gap in gaps)
        totals += count, ours.warned.item(), worse
        if worse or ours.warned:
            numbers = (*(x.symbol_errors for x in (ours, *rivals)), ours.warned)
            yield [describe(system, told), *(f"{x.item():.0f}" for x in numbers), "yes" * worse]
    yield [f"{10 * blocks} systems", "", "", "", f"{totals[1]} of {totals[0]} blocks", str(totals[2])]


def main() -> None:
    tables = {table.__name__: table for table in (cost, lost, known, llr, small)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(tables), help="by default all")
    parser.add_argument("--blocks", type=int, default=10, help="each case runs a fixed multiple of this")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no table {min(unknown)!r}; choose from {', '.join(tables)}")
    with threadpool_limits(1):
        measure(replace(SMALL, correlation=0.9), [ROBUST, JCD], 2, 0)  # compiles outside the timing
        for name in arguments.tables:
            for index, row in enumerate(tables[name](arguments.blocks, arguments.seed)):
                print("\n" * (index == 0) + "| " + " | ".join(row) + " |", flush=True)
                if index == 0:
                    print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
