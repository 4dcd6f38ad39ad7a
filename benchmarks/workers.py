"""All cores against one, in wall time, on an idle machine: python benchmarks/workers.py

The first call includes the start of the workers.
"""

import time

import xarray as xr

from qmimo import Quantizer, System, estimate, simulate

ADC = Quantizer.uniform(2, 0.5)
CASES = {
    "jcd, the paper's size": (System(50, 200, 50, 450, 7, adc=ADC), "jcd", 500),
    "a lambda, 8 users": (System(8, 64, 16, 112, 0, adc=ADC), lambda *block: estimate(*block, "lmmse"), 4000),
}


def timed(name: str, workers: int | None) -> tuple[float, xr.Dataset]:
    system, receiver, blocks = CASES[name]
    began = time.perf_counter()
    found = simulate(system, receiver, blocks=blocks, seed=0, workers=workers)
    return time.perf_counter() - began, found


for name, (system, receiver, _) in CASES.items():
    simulate(system, receiver, blocks=2, seed=0, workers=1)  # compiles
    (alone, expected), (first, found), (second, _) = (timed(name, workers) for workers in (1, None, None))
    xr.testing.assert_identical(found, expected)
    print(f"{name}: {alone:.1f} s on one core; {alone / first:.2f}, then {alone / second:.2f} times as fast")
