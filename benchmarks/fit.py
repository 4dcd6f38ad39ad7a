"""False alarms, detection and cost of the test of fit and the diagnosis, and calibration, on random systems.

python benchmarks/fit.py [alarms|short|faults|cost|calibration] [--blocks N] [--seed S] [--verbose]
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from qmimo import Quantizer, System, calibrate, estimate
from qmimo.diagnosis.search import diagnosed
from qmimo.model.constellation import complex_normal
from qmimo.model.system import Block
from qmimo.receivers.estimate import DETECT_ONCE, normalize, solve
from qmimo.receivers.misfit import assess
from qmimo.receivers.table import RECEIVERS

NAMES = [name for name in RECEIVERS if name != "gibbs"]
WELL, SPOILED = 0.02, 0.05  # symbol error rates
CAUSES = {
    "misread": "read another way", "pilots": "do not carry", "channel": "given channel",
    "adc": "ADC is stated", "step": "stated step", "rounding": "rounding ADC", "absent": "absent",
    "offset": "DC offset", "dead": "dead", "late": "sample late", "axes": "on the axes",
    "constellation": "`constellation`", "clipping": "clipped", "data power": "`data_power`", "drift": "drift",
    "gap": "drop samples", "noise": "`snr_db`", "gain": "`gains`",
}  # fmt: skip
# The causes that would be true of each fault.
FAULTS = {
    "other pilots": {"pilots"}, "shifted start": {"misread", "pilots"}, "conjugated": {"misread", "pilots"},
    "scaled channel": {"channel"}, "conjugated channel": {"channel"}, "swapped antennas": {"channel"},
    "more noise": {"noise"}, "wrong gain": {"gain", "noise"}, "drift": {"drift"}, "DC offset": {"offset"},
    "dead antennas": {"dead"}, "late antennas": {"late"}, "absent user": {"absent"}, "axes": {"axes"},
    "rounding": {"rounding"}, "wrong step": {"step"}, "constellation": {"constellation"},
    "IQ imbalance": set(), "clipping": {"clipping"}, "extra user": set(), "channel changes": set(),
    "gap": {"gap"}, "bursts": set(), "phase noise": {"drift"},
}  # fmt: skip
SPENT: list[float] = []  # seconds in each diagnosis
STEPS = {1: 1, 2: 0.7, 3: 0.42, 4: 0.24, 8: 0.022}  # over the received rms


def random_system(rng: np.random.Generator, easy: bool = False) -> System:
    users = int(rng.choice([2, 4, 8, 12] if easy else [1, 2, 3, 4, 8, 16]))
    antennas = int(np.ceil(users * rng.choice([6, 8, 16] if easy else [1.5, 2, 4, 8, 16])))
    snr_db = rng.uniform(8, 30) if easy else rng.choice([rng.uniform(-5, 30), 60, np.inf], p=[0.8, 0.1, 0.1])
    bits = int(rng.choice([0, 1, 2, 3, 4, 8]))
    scale = rng.uniform(0.7, 1.4) * (1 + 10 ** (-snr_db / 10)) ** 0.5
    adc = Quantizer.uniform(bits, STEPS[bits] * scale) if bits else None
    kind = rng.choice(["iid", "iid", "correlated", "rician", "gains", "mixed", "rays"])
    return System(
        users, antennas, users * int(rng.choice([1, 2, 4])),
        int(rng.choice([60, 150] if easy else [10, 60, 150])),
        snr_db,
        rng.choice(["qpsk", "qpsk", "16qam", "64qam"] + ["gaussian"] * (not easy and rng.random() < 0.4)),
        [adc if n % 4 else None for n in range(antennas)] if kind == "mixed" else adc,
        10 ** rng.uniform(-0.6, 0.4, users) if kind == "gains" else 1,
        correlation=rng.uniform(0.3, 0.9) * (kind == "correlated"),
        rician=10 ** rng.uniform(0, 2) * (kind == "rician"),
        channels=few_rays(rng, antennas, users) if kind == "rays" else None,
        pilot_sequences=rng.choice(["random", "orthogonal"]),
    )  # fmt: skip


def short_system(rng: np.random.Generator) -> System:
    """1 to 16 users, 1 to 4 bits, −5 to 45 dB, and mostly few data columns."""
    users, bits, snr_db = int(rng.choice([1, 2, 3, 4, 8, 16])), int(rng.integers(1, 5)), rng.uniform(-5, 45)
    return System(
        users, int(rng.choice([n for n in (8, 16, 32, 64, 128) if n >= 2 * users])),
        users * int(rng.choice([1, 2, 4, 8])), int(rng.choice([1, 1, 2, 5, 20, 100])), snr_db,
        rng.choice(["qpsk", "qpsk", "16qam", "64qam"]),
        Quantizer.uniform(bits, STEPS[bits] * (1 + 10 ** (-snr_db / 10)) ** 0.5),
        correlation=rng.choice([0, 0, 0, 0.7]), rician=rng.choice([0, 0, 0, 10]),
        pilot_sequences=rng.choice(["random", "orthogonal"]),
    )  # fmt: skip


def few_rays(rng: np.random.Generator, antennas: int, users: int) -> np.ndarray:
    """Like a measured channel: a few paths from one sector, with uneven antennas and users."""
    angles = rng.uniform(-0.8, 0.8, users) + rng.normal(0, 0.15, (4, 1, users))
    paths = complex_normal(rng, 4, 1, users) * np.exp(1j * np.pi * np.arange(antennas)[:, None] * angles)
    channel = paths.sum(axis=0) * 10 ** rng.normal(0, 0.1, (antennas, 1))
    return channel / np.sqrt(np.mean(abs(channel) ** 2, axis=0)) * 10 ** rng.normal(0, 0.05, users)


def spoil(fault: str, system: System, rng: np.random.Generator) -> tuple[Block, Block] | None:
    """A block that fits, and the same with the fault as the receiver is told it; None if it cannot occur."""
    n, k, count = system.antennas, system.users, system.pilots
    block = replace(system, adc=None, snr_db=np.inf).draw(rng)
    h, pilots, data, adc = block.channel, block.pilots, block.data, system.adc_groups[-1][0]
    time = np.linspace(0, 1, count + system.data)
    noise = complex_normal(rng, n, time.size, variance=system.noise)

    def converted(y: np.ndarray) -> np.ndarray:
        y = y.copy()
        for adc, rows in system.adc_groups:
            y[rows] = adc(y[rows]) if adc else y[rows]
        return y

    def through(data: np.ndarray = data, h: np.ndarray = h, turn: np.ndarray | float = 1) -> np.ndarray:
        return h @ (np.hstack([block.pilots, data]) * turn) / k**0.5 + noise

    y, told, after = through(), h, converted
    match fault:
        case "other pilots":
            pilots = system.alphabet.draw(rng, k, count)
        case "shifted start":
            y = np.roll(y, rng.choice([1, -1, 3, 17]), axis=1)
        case "conjugated" if system.pilot_sequences == "random" or count > k:  # else it only swaps users
            y = y.conj()
        case "scaled channel":
            told = h * rng.choice([0.3, 0.5, 2, 3])
        case "conjugated channel":
            told = h.conj()
        case "swapped antennas":
            told = np.vstack([h[: n // 2][::-1], h[n // 2 :]])
        case "more noise":
            y = y + complex_normal(rng, *y.shape, variance=rng.uniform(0.3, 3))
        case "wrong gain":
            y = through(h=h * rng.choice([0.1, 0.2, 5, 10]))
        case "drift":
            y = through(turn=np.exp(1j * np.outer(rng.uniform(-2, 2, rng.choice([1, k])), time)))
        case "DC offset":
            y = y + rng.uniform(0.5, 2) * np.exp(2j * np.pi * rng.random((n, 1)))
        case "dead antennas":
            y[: n // 2] = noise[: n // 2] * rng.integers(2)
        case "late antennas":
            y[: n // 4] = np.roll(y[: n // 4], 1, axis=1)
        case "absent user":
            y = through(h=h * (np.arange(k) > 0))
        case "axes" if system.constellation == "qpsk":
            y = through(data := data * np.exp(0.25j * np.pi))
        case "rounding" if adc and adc.bits > 1 and len(system.adc_groups) == 1:
            after = lambda y: adc(y + adc.step * (0.5 + 0.5j)) - adc.step * (0.5 + 0.5j)  # noqa: E731
        case "wrong step" if adc and adc.bits > 1 and len(system.adc_groups) == 1:
            after = adc.scaled(rng.choice([0.3, 3]))
        case "constellation":
            other = "64qam" if system.constellation == "16qam" else "16qam"
            y = through(data := replace(system, constellation=other).alphabet.draw(rng, *data.shape))
        case "IQ imbalance":
            y = y + rng.uniform(0.2, 0.7) * y.conj() * np.exp(2j * np.pi * rng.random((n, 1)))
        case "clipping":
            y = np.clip(y.view(float), -(top := rng.uniform(0.2, 0.6)), top).view(complex)
        case "extra user":
            y = y + complex_normal(rng, n, 1) * complex_normal(rng, time.size) * rng.uniform(0.5, 3)
        case "channel changes":
            y = np.where(
                time < rng.uniform(0.4, 0.85), y, through(h=0.6 * h + 0.8 * complex_normal(rng, n, k))
            )
        case "gap":
            gap = abs(time - rng.choice([0.6, 0.9, 1])) < 0.12
            y[:, gap] = noise[:, gap] * rng.integers(2)
        case "bursts":
            y = y + complex_normal(rng, *y.shape, variance=20) * (rng.random(time.size) < 0.12)
        case "phase noise":
            y = through(turn=np.exp(1j * np.cumsum(rng.normal(0, 0.1, time.size))))
        case _:
            return None
    return replace(block, received=converted(through())), Block(told, pilots, data, after(y))


def decoded(system: System, block: Block, receiver: str, known: bool) -> tuple[float, str]:
    """The SER (for Gaussian data, the mean squared error), and the warning."""
    problem = normalize(block.received, block.pilots, system, block.channel if known else None)
    result, start = solve(problem, receiver, {}), time.process_time()
    warning = diagnosed(problem, result).warning
    SPENT.extend([time.process_time() - start] * ("misfit" in result.doubts))
    miss = abs(result.symbols - block.data)
    ser = np.mean(miss > 1e-3 if system.alphabet.discrete else miss**2)
    # Pilots that cannot tell the users apart are rightly warned, whatever the samples.
    return np.nan if {"same_pilot", "pilot_rank"} & set(result.doubts) else float(ser), warning


def named(warning: str) -> set[str]:
    return {cause for cause, words in CAUSES.items() if words in warning}


def pick(rng: np.random.Generator, known: bool = False) -> tuple[str, bool]:
    receiver = str(rng.choice([name for name in NAMES if not known or RECEIVERS[name].channel != "refused"]))
    takes = RECEIVERS[receiver].channel
    return receiver, known or takes == "required" or (takes == "optional" and rng.random() < 0.3)


def alarms(blocks: int, seed: int, verbose: bool, draw: Callable[..., System] = random_system) -> None:
    counts: Counter[tuple[bool, str]] = Counter()
    for index in range(blocks):
        rng = np.random.default_rng([seed, index])
        system, (receiver, known) = draw(rng), pick(rng)
        ser, warning = decoded(system, system.draw(rng), receiver, known)
        if np.isnan(ser):
            continue
        well = ser < WELL
        counts.update(
            [(well, "all")] + [(well, "warned")] * bool(warning) + [(well, "blamed")] * bool(named(warning))
        )
        if verbose and warning:
            print(index, brief(system), receiver, known, f"SER {ser:.3f}:", warning[:170])
    for well, title in ((True, f"SER under {WELL}"), (False, "the others")):
        total, warned, blamed = (counts[well, key] for key in ("all", "warned", "blamed"))
        print(f"Blocks that fit, {title}: {warned} of {total} warned, {blamed} with a cause")


def faults(blocks: int, seed: int, verbose: bool) -> None:
    print(f"{'fault':20}{'spoiled':>8}{'warned':>8}{'right cause':>13}{'wrong cause':>13}")
    total = np.zeros(4, int)
    for number, (fault, true) in enumerate(FAULTS.items()):
        row = np.zeros(4, int)
        for index in range(max(blocks // 2 // len(FAULTS), 1)):
            rng = np.random.default_rng([seed, number, index])
            system, (receiver, known) = random_system(rng, easy=True), pick(rng, "channel" in true)
            if (pair := spoil(fault, system, rng)) is None or not decoded(system, pair[0], receiver, known)[
                0
            ] < WELL:
                continue
            ser, warning = decoded(system, pair[1], receiver, known)
            if ser > SPOILED:
                causes = named(warning)
                wrong = (
                    causes
                    - true
                    - ({"channel"} if known and fault in ("wrong gain", "dead antennas") else set())
                )
                row += [1, bool(warning), bool(causes and not wrong), bool(wrong)]
                if verbose and (not warning or wrong or (true and not causes)):
                    print(
                        "   ",
                        index,
                        brief(system),
                        receiver,
                        known,
                        f"SER {ser:.3f}:",
                        warning[:170] or "SILENT",
                    )
        print(f"{fault:20}{row[0]:8}{row[1]:8}{row[2]:13}{row[3]:13}")
        total += row
    print(f"{'all':20}{total[0]:8}{total[1]:8}{total[2]:13}{total[3]:13}")


def cost(_blocks: int, seed: int, _verbose: bool) -> None:
    print("The test of fit at 2 bits: median ms, and its total time over that of the receiver")
    sizes = (50, 200, 50, 450), (16, 128, 32, 128), (4, 32, 20, 100)
    for size, receiver, snr_db in product(sizes, ("jcd", "lmmse"), (0, 7, 12)):
        system, times = System(*size, snr_db, adc=Quantizer.uniform(2, 0.5)), []
        for index in range(13):
            block = system.draw(np.random.default_rng([seed, index]))
            problem, start = normalize(block.received, block.pilots, system), time.process_time()
            result, middle = RECEIVERS[receiver].load()(problem), time.process_time()
            assess(problem, result, receiver in DETECT_ONCE)
            times.append((middle - start, time.process_time() - middle))
        own, check = np.array(times[1:]).T
        share = check.sum() / own.sum()
        print(f"{size!s:20}{receiver:6}{snr_db:3} dB {1e3 * np.median(check):6.2f} ms {share:7.1%}")


def calibration(blocks: int, seed: int, verbose: bool) -> None:
    misses, errors = [], np.zeros(2)
    for index in range(max(blocks // 12, 1)):
        rng = np.random.default_rng([seed, index])
        bits, snr_db, count = (
            int(rng.choice([2, 2, 3, 4, 0])),
            rng.uniform(0, 15),
            int(rng.choice([8, 16, 32])),
        )
        system = System(
            8, 64, count, 200 - count, snr_db, rng.choice(["qpsk", "16qam", "64qam"]),
            Quantizer.uniform(bits, STEPS[bits] * rng.uniform(0.6, 1.6)) if bits else None,
            10 ** rng.uniform(-0.5, 0.3, 8) if index % 2 else 1,
        )  # fmt: skip
        block = system.draw(rng)
        fitted = calibrate(block.received, block.pilots, system)
        misses.append(abs(fitted.snr_db - snr_db))
        found = [estimate(block.received, block.pilots, stated).symbols for stated in (fitted, system)]
        errors += (wrong := np.mean(abs(np.array(found) - block.data) > 1e-3, axis=(1, 2)))
        if verbose and (misses[-1] > 0.6 or wrong[0] > 1.2 * wrong[1] + 0.003):
            print(index, brief(system), f"{fitted.snr_db - snr_db:+.2f} dB", wrong)
    print(
        f"Calibration of {len(misses)} blocks: the SNR is off by {np.median(misses):.2f} dB in the median, "
        f"and {max(misses):.2f} dB at most. The SER of jcd is {errors[0] / errors[1]:.2f} times that with "
        "the true values"
    )


def brief(system: System) -> str:
    bits = "+".join(str(adc and adc.bits) for adc, _ in system.adc_groups)
    return (
        f"K={system.users} N={system.antennas} T={system.pilots}+{system.data} {system.snr_db:.0f} dB "
        f"{system.constellation} bits={bits} ρ={system.correlation:.1f} rice={system.rician:.0f} "
        f"{system.pilot_sequences} {'rays' * (system.channels is not None)}"
    )


if __name__ == "__main__":
    parts = {
        "alarms": alarms,
        "short": partial(alarms, draw=short_system),
        "faults": faults,
        "cost": cost,
        "calibration": calibration,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--blocks", type=int, default=1200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print each false alarm and each miss")
    given = parser.parse_args()
    with threadpool_limits(1):
        for name in [given.part] if given.part else parts:
            SPENT.clear()
            parts[name](given.blocks, given.seed, given.verbose)
            if SPENT:
                median, most = 1e3 * np.quantile(SPENT, [0.5, 0.95])
                print(f"A diagnosis took {median:.0f} ms in the median, and under {most:.0f} ms for 95%\n")
