"""Time a block of `simulate`, with its draw and scoring, against another checkout, in about two minutes.

    git worktree add ../release b664d25   # version 0.2.0
    pip install loky                      # which that version needs
    python benchmarks/release.py ../release

Each checkout has a process of its own, and the two take turns, so that both meet the same load.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

# users, antennas, pilots, data, snr_db, constellation; bits and step; blocks in a round
SYSTEMS = {
    "4×32": ((4, 32, 16, 100, 5, "qpsk"), (2, 0.8), 200),
    "8×64": ((8, 64, 16, 144, 10, "16qam"), (3, 0.43), 120),
    "16×128": ((16, 128, 32, 160, 10, "16qam"), (3, 0.43), 60),
    "4×32, 1 bit, 30 dB": ((4, 32, 16, 100, 30, "qpsk"), (1, 1.0), 30),
    "50×200": ((50, 200, 50, 450, 7, "qpsk"), (2, 0.5), 10),
}


def use(checkout: Path) -> None:
    sys.path.insert(0, str(checkout.resolve() / "src"))
    import qmimo.allocator

    if not Path(qmimo.__file__).is_relative_to(checkout.resolve()):
        raise SystemExit(f"{checkout} holds no src/qmimo")
    qmimo.allocator.keep_freed_memory()


def block_ms(name: str, receiver: str) -> tuple[float, float]:
    """The processor time of a block, and the SER."""
    import qmimo

    sizes, adc, blocks = SYSTEMS[name]
    system = qmimo.System(*sizes, adc=qmimo.Quantizer.uniform(*adc))
    start = time.process_time()
    found = qmimo.simulate(system, receiver, blocks=blocks, seed=0, workers=1)
    return 1e3 * (time.process_time() - start) / blocks, found.ser.item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", type=Path, help="the root of the other checkout")
    parser.add_argument("--receivers", nargs="+", default=["lmmse", "jcd", "jcd_robust"])
    parser.add_argument("--rounds", type=int, default=4, help="the fastest counts; the first may compile")
    options = parser.parse_args()
    context, checkouts = multiprocessing.get_context("spawn"), (options.release, Path(__file__).parent.parent)
    old, new = (ProcessPoolExecutor(1, context, use, (checkout,)) for checkout in checkouts)
    print("| Receiver | System | Release, ms | Now, ms | Speed-up | SER then and now |\n" + "|---" * 6 + "|")
    with old, new:
        for receiver in options.receivers:
            for name in SYSTEMS:
                rounds = [
                    [side.submit(block_ms, name, receiver).result() for side in (old, new)]
                    for _ in range(options.rounds)
                ]
                (then, old_ser), (now, ser) = map(min, zip(*rounds, strict=True))
                cells = f"{then:.1f} | {now:.1f} | {then / now:.2f} | {old_ser:.2g}, {ser:.2g}"
                print(f"| {receiver} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
