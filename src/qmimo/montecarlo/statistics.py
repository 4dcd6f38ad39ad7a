"""From the records of many blocks to rates, errors and the counts behind them."""

import numpy as np

from qmimo.model.system import System
from qmimo.montecarlo.intervals import Interval, mean_interval

Records = dict[str, np.ndarray]  # each value has the block as its first axis
PER_BLOCK = ("symbol_errors", "mse_x", "mse_h", "converged")  # what a dataset may keep of each block


def metrics(system: System, records: Records) -> dict[str, Interval]:
    errors, alphabet = records["symbol_errors"], system.alphabet
    symbols = max(system.users * system.data, 1)
    # Until blocks with errors show how large a burst is, allow for one that takes a whole column.
    burst = max(system.users / (1 + np.count_nonzero(errors)), 1) / symbols
    slip = np.diff(alphabet.levels)[0] ** 2 * system.data_power if alphabet.discrete else 0.0
    bits = max(alphabet.bits, 1)
    return {
        "ser": mean_interval(errors / symbols, burst, ceiling=1.0),
        "ber": mean_interval(records["bit_errors"] / (symbols * bits), burst / bits, ceiling=1.0),
        "mse_x": mean_interval(records["mse_x"], burst * slip),
        "mse_h": mean_interval(records["mse_h"]),
    }


def summarize(system: System, records: Records) -> dict[str, float]:
    """Every block counts, whether or not its receiver converged."""
    blocks = len(records["converged"])
    summary: dict[str, float] = {}
    for name, (mean, low, high) in metrics(system, records).items():
        summary |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    return summary | {
        "implied_ber": float(records["implied_ber"].mean()),
        "blocks": blocks,
        "symbols": blocks * system.users * system.data,
        "symbol_errors": float(records["symbol_errors"].sum()),
        "bit_errors": float(records["bit_errors"].sum()),
        "blocks_with_errors": float(np.sign(records["symbol_errors"]).sum()),
        "unconverged": int(blocks - records["converged"].sum()),
        "iterations": float(records["iterations"].mean()),
    }
