"""Measure the tuned receiver on one core, in about a minute: the tables of docs/performance.md."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qmimo import estimate
from qmimo.allocator import keep_freed_memory
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import Block, System
from qmimo.receivers import plain
from qmimo.receivers.estimate import normalize
from qmimo.receivers.result import Estimate

POINTS = ((3, 4.5), (2, 7), (1, 10))  # bits and SNR in dB


def paper(bits: int | None, snr_db: float) -> System:
    return System(50, 200, 50, 450, snr_db, adc=Quantizer.uniform(bits, 0.5) if bits else None)


def draw(system: System, *key: int) -> Block:
    return system.draw(np.random.default_rng(key))


def tuned(system: System, block: Block, **options: Any) -> Estimate:
    return estimate(block.received, block.pilots, system, **options)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Milliseconds of processor time, and the result."""
    start = time.process_time()
    result = work()
    return 1e3 * (time.process_time() - start), result


def scored(block: Block, work: Callable[[], Estimate]) -> tuple[float, ...]:
    """Milliseconds, iterations, the SER, mse_H, and whether the run converged."""
    ms, result = timed(work)
    ser = np.mean(abs(result.symbols - block.data) > 1e-6)
    return ms, result.iterations, ser, np.mean(abs(result.channel - block.channel) ** 2), result.converged


def table(header: list[str], rows: list[list[str]]) -> None:
    for cells in header, ["---"] * len(header), *rows:
        print("|", " | ".join(cells), "|")
    print(flush=True)


def allocator() -> None:
    """This must run first: the setting cannot be undone, and glibc adapts to whatever it has freed."""
    system = paper(2, 0)
    run = partial(tuned, system, draw(system, 0), receiver="jcd_robust")
    before = min(timed(run)[0] for _ in range(4))
    keep_freed_memory()
    gain = before / min(timed(run)[0] for _ in range(3))
    print(f"With freed memory kept, jcd_robust at 2 bits and 0 dB is {gain:.2f} times as fast.\n")


def against_baseline(blocks: int) -> None:
    columns = []
    for bits, snr_db in POINTS:
        system, measured = paper(bits, snr_db), []
        for index in range(blocks):
            # The rivals take turns, so that all meet the same load. The baseline leaves the caches cold,
            # which a simulation never does, so another block goes first.
            tuned(system, draw(system, 0), max_iterations=3)
            block = draw(system, bits, index)
            problem = normalize(block.received, block.pilots, system)
            rivals = (
                partial(tuned, system, block),
                partial(tuned, system, block, tolerance=1e-8),
                partial(plain.jcd, problem, damping=0.4 if bits == 1 else 0.5),
            )
            with np.errstate(all="ignore"):
                measured.append([scored(block, rival) for rival in rivals])
        # Where the baseline diverges it runs long and its errors are huge, which would flatter every ratio.
        sound = np.array(measured)[:, :, 3] < 0.5
        ms, count, ser, mse, _ = np.array(measured)[sound[:, 2] | ~sound[:, 2].any()].mean(axis=0).T
        columns.append({
            "Blocks that diverged": "{} / {} / {}".format(*np.sum(~sound, axis=0)),
            "Iterations": "{:.0f} / {:.0f} / {:.0f}".format(*count),
            "Time for a block, ms": "{:.0f} / {:.0f} / {:.0f}".format(*ms),
            "Speed-up": "{:.0f} / {:.0f}".format(*ms[2] / ms[:2]),
            "SER over the baseline's": "{:.3f} / {:.3f}".format(*ser[:2] / ser[2]),
            "mse_H over the baseline's": "{:.3f} / {:.3f}".format(*mse[:2] / mse[2]),
        })  # fmt: skip
    header = ["Default / `tolerance=1e-8` / baseline", *(f"{bits}-bit, {snr} dB" for bits, snr in POINTS)]
    table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])


def lost_blocks(each: int) -> None:
    """A block is lost if its errors stand out from its point's median, or its SER is no better than 1/2."""
    rows = []
    for bits in 1, 2, 3, None:
        counts = np.zeros(3, int)
        for snr_db in 5, 10, 16, 25, 40:
            system = paper(bits, snr_db)
            blocks = (draw(system, 100 + snr_db, index) for index in range(each))
            _, _, ser, mse, converged = np.transpose([scored(b, partial(tuned, system, b)) for b in blocks])
            lost = (ser > min(2 * np.median(ser) + 0.002, 0.5)) | (mse > 1.5 * np.median(mse))
            counts += each, lost.sum(), np.sum(converged == 0)
        rows.append([f"{bits}-bit" if bits else "unquantized", *map(str, counts)])
    table(["5–40 dB", "Blocks", "Lost", "Not converged"], rows)


def scaling() -> None:
    def cost(system: System) -> np.ndarray:
        run = partial(tuned, system, draw(system, 0), tolerance=0, max_iterations=10)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([min(timed(run)[0] for _ in range(2)), peak])

    base = paper(2, 7)
    larger = {"antennas": replace(base, antennas=2000), "columns": replace(base, pilots=500, data=4500)}
    rows = [[name, *(f"{x:.1f}" for x in cost(system) / cost(base))] for name, system in larger.items()]
    table(["Cost of ten times as many", "Time for ten iterations", "Peak memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=6, help="against the baseline, at each of 3 points")
    parser.add_argument("--stress-blocks", type=int, default=6, help="in search of lost ones, at 20 points")
    options = parser.parse_args()
    with threadpool_limits(1):
        allocator()
        if options.blocks > 0:
            against_baseline(options.blocks)
        if options.stress_blocks > 0:
            lost_blocks(options.stress_blocks)
        scaling()


if __name__ == "__main__":
    main()
