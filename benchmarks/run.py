"""Measure the tuned receiver against its plain twin on one core: the tables of docs/performance.md."""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qmimo.cli.init import write_study
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import Block, System
from qmimo.receivers import plain
from qmimo.receivers.amp import products
from qmimo.receivers.estimate import estimate, normalize
from qmimo.receivers.result import Estimate

POINTS = ((3, 4.5), (2, 7), (1, 10))  # bits and SNR in dB
STRESS = [(bits, snr_db) for bits in (1, 2, 3, None) for snr_db in (3, 5, 7, 10, 13, 16, 20, 25, 30, 40)]


def paper(bits: int | None, snr_db: float) -> System:
    return System(50, 200, 50, 450, snr_db, adc=Quantizer.uniform(bits, 0.5) if bits else None)


def draw(system: System, *key: int) -> Block:
    return system.draw(np.random.default_rng(key))


def tuned(system: System, block: Block, **options: Any) -> Estimate:
    return estimate(block.received, block.pilots, system, **options)


def errors(block: Block, result: Estimate) -> tuple[float, float]:
    """The SER and mse_H."""
    wrong = abs(result.symbols - block.data) > 1e-6
    return wrong.mean(), np.mean(abs(result.channel - block.channel) ** 2)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Milliseconds of processor time, and the result."""
    start = time.process_time()
    result = work()
    return 1e3 * (time.process_time() - start), result


def iteration_ms(system: System, block: Block) -> float:
    """The cost of one more iteration, from runs of 4 and of 16."""
    run = partial(tuned, system, block, tolerance=0)
    pairs = [[timed(partial(run, max_iterations=count))[0] for count in (4, 16)] for _ in range(5)]
    return float(np.median(np.diff(pairs))) / 12


def products_ms(block: Block) -> float:
    """The three complex64 products of an iteration in NumPy, with their operands ready."""
    h, x, y = (
        m.astype(np.complex64) for m in (block.channel, np.c_[block.pilots, block.data], block.received)
    )
    h_adjoint, x_adjoint, z = h.conj().T.copy(), x.conj().T.copy(), np.empty_like(y)
    return float(
        np.median(
            [timed(lambda: (np.matmul(h, x, out=z), h_adjoint @ y, y @ x_adjoint))[0] for _ in range(30)]
        )
    )


def table(header: list[str], rows: list[list[str]]) -> None:
    for cells in header, ["---"] * len(header), *rows:
        print("|", " | ".join(cells), "|")
    print(flush=True)


def against_baseline(blocks: int) -> None:
    columns = []
    for bits, snr_db in POINTS:
        system, measured = paper(bits, snr_db), []
        for index in range(blocks):
            # The two take turns, so that both meet the same load. The baseline leaves the memory cold,
            # which a simulation never does, so another block goes first.
            tuned(system, draw(system, 0))
            block = draw(system, bits, index)
            fast_ms, fast = timed(partial(tuned, system, block))
            problem = normalize(block.received, block.pilots, system)
            with np.errstate(all="ignore"):
                slow_ms, slow = timed(partial(plain.jcd, problem, damping=0.4 if bits == 1 else 0.5))
            measured.append([
                (fast_ms, fast.iterations, iteration_ms(system, block), *errors(block, fast)),
                (slow_ms, slow.iterations, products_ms(block), *errors(block, slow)),
            ])  # fmt: skip
        # Where the baseline diverges it runs long and its errors are huge, which would flatter every ratio.
        sound = [pair for pair in measured if pair[1][-1] < 0.5] or measured
        (ms, count, sweep, ser, mse), (base_ms, base_count, bare, base_ser, base_mse) = np.mean(sound, axis=0)
        diverged = np.sum(~(np.array(measured)[:, :, -1] < 0.5), axis=0)
        columns.append({
            "Blocks that diverged, tuned / baseline": f"{diverged[0]} / {diverged[1]}",
            "Time per block, tuned / baseline": f"{ms:.0f} / {base_ms:.0f} ms",
            "Iterations, tuned / baseline": f"{count:.0f} / {base_count:.0f}",
            "Speed-up (target: at least 30)": f"{base_ms / ms:.0f}",
            "Iteration over three bare products (at most 1.6)": f"{sweep / bare:.2f}",
            "SER over the baseline's (at most 1.02)": f"{ser / base_ser:.3f}",
            "mse_H over the baseline's (at most 1.02)": f"{mse / base_mse:.3f}",
        })  # fmt: skip
    header = [f"{blocks} blocks a point", *(f"{bits}-bit, {snr_db} dB" for bits, snr_db in POINTS)]
    table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])


def lost_blocks(blocks: int) -> None:
    """A block is lost if its errors stand out from its point's median, or its SER is no better than 1/2."""
    each, totals = -(-blocks // len(STRESS)), {}
    for point, (bits, snr_db) in enumerate(STRESS):
        system, measured = paper(bits, snr_db), []
        for index in range(each):
            block = draw(system, 100 + point, index)
            result = tuned(system, block)
            measured.append((*errors(block, result), not result.converged))
        ser, mse, unfinished = np.transpose(measured)
        lost = (ser > min(2 * np.median(ser) + 0.002, 0.5)) | (mse > 1.5 * np.median(mse))
        totals[bits] = totals.get(bits, 0) + np.array([each, lost.sum(), unfinished.sum()], int)
    rows = [[f"{bits}-bit" if bits else "unquantized", *map(str, counts)] for bits, counts in totals.items()]
    table(["3–40 dB", "Blocks", "Lost (target: none)", "Not converged in 100 iterations"], rows)


def scaling() -> None:
    def cost(system: System) -> np.ndarray:
        block = draw(system, 0)
        tracemalloc.start()
        tuned(system, block, max_iterations=4)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([iteration_ms(system, block), peak])

    base = paper(2, 7)
    tuned(base, draw(base, 0))
    larger = {"antennas": replace(base, antennas=2000), "block length": replace(base, pilots=500, data=4500)}
    rows = [
        [name, *(f"{ratio:.1f}" for ratio in cost(system) / cost(base))] for name, system in larger.items()
    ]
    table(["Ten times the", "Time per iteration (at most 13)", "Peak memory (at most 13)"], rows)


def whole_blocks() -> None:
    rows = []
    for constellation, bits, step, snr_db in (
        ("qpsk", 2, 0.5, 7), ("16qam", 3, 0.3, 15), ("64qam", 5, 0.12, 25), ("256qam", 8, 0.02, 40),
    ):  # fmt: skip
        system = System(50, 200, 50, 450, snr_db, constellation, Quantizer.uniform(bits, step))
        measured = []
        for index in range(6):
            draw_ms, block = timed(partial(draw, system, index))
            estimate_ms, result = timed(partial(tuned, system, block))
            measured.append((draw_ms, estimate_ms, result.iterations, iteration_ms(system, block)))
        cells = map(format, np.median(measured[1:], axis=0), (".1f", ".0f", ".0f", ".2f"))
        rows.append([f"{constellation}, {bits}-bit, {snr_db} dB", *cells])
    table(["Median block", "Draw, ms", "Estimate, ms", "Iterations", "One iteration, ms"], rows)


def two_workers(blocks: int) -> None:
    """Wall time of Fig. 5's simulation in the workflow, start-up and merge included."""

    def seconds(folder: str, cores: int, count: int) -> float:
        run = f"cores{cores}_{count}"
        command = [
            sys.executable,
            "-m",
            "snakemake",
            f"results/{run}/ser_simulated.nc",
            "--cores",
            str(cores),
        ]
        start = time.perf_counter()
        subprocess.run(
            [*command, "--config", f"run={run}", f"blocks={count}"],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder))
        seconds(folder, 2, 1)  # compiles whatever is not yet cached
        one, two = seconds(folder, 1, blocks), seconds(folder, 2, blocks)
    header = ["Fig. 5's simulation", "One worker", "Two workers", "Speed-up (at least 1.8)"]
    table(header, [[f"{blocks} blocks a point", f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--blocks", type=int, default=30, help="against the baseline, at each of three points"
    )
    parser.add_argument("--stress-blocks", type=int, default=2000, help="in the search for lost blocks")
    parser.add_argument("--workflow-blocks", type=int, default=48, help="for one worker against two")
    parser.add_argument("--blas", action="store_true", help="use BLAS for the products on any processor")
    options = parser.parse_args()
    products.WIDE &= not options.blas
    print(f"Matrix products: {'register tiles' if products.WIDE else 'BLAS'}\n")
    with threadpool_limits(1):
        if options.blocks > 0:
            against_baseline(options.blocks)
        scaling()
        whole_blocks()
        if options.stress_blocks > 0:
            lost_blocks(options.stress_blocks)
    if options.workflow_blocks > 0:
        two_workers(options.workflow_blocks)


if __name__ == "__main__":
    main()
