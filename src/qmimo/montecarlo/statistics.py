"""From the records of many blocks to rates, errors and the counts behind them."""

import math
from typing import Any

import numpy as np

from qmimo.model.system import System
from qmimo.montecarlo.intervals import Interval, mean_interval

Records = dict[str, np.ndarray]  # each value has the block as its first axis
PER_BLOCK = ("symbol_errors", "mse_x", "mse_h", "converged", "warned")  # what a dataset may keep of each
FEW_BLOCKS = 10  # a mean that fewer blocks carry says little about the blocks that were not met


def metrics(system: System, records: Records) -> dict[str, Interval]:
    errors, alphabet = records["symbol_errors"], system.alphabet
    symbols = max(system.users * system.data, 1)
    # Until blocks with errors show how large a burst is, allow for one that takes a whole column.
    burst = max(system.users / (1 + np.count_nonzero(errors)), 1) / symbols
    slip = np.diff(alphabet.levels)[0] ** 2 * system.data_power if alphabet.discrete else 0.0
    # Allow too for a block in which two users are mistaken for each other, as far as the run may expect one.
    lost = min(errors.size * _pilot_clashes(system, records), 1) * 2 / system.users
    bits, wrong = max(alphabet.bits, 1), max(burst, lost)
    found = {
        "ser": mean_interval(errors / symbols, wrong, ceiling=1.0),
        "ber": mean_interval(records["bit_errors"] / (symbols * bits), max(burst / bits, lost / 2), 1.0),
        "mse_x": mean_interval(records["mse_x"], max(burst * slip, 2 * lost * system.data_power)),
        "mse_h": mean_interval(records["mse_h"], 2 * lost * float(system.user_gains.mean())),
    }
    if alphabet.discrete:
        rate, high, low = (bits - loss for loss in mean_interval(records["rate_loss"], wrong * bits))
    else:  # what a decoder achieves that takes the error for Gaussian noise
        with np.errstate(divide="ignore"):
            rate, high, low = np.log2(system.data_power / np.array(found["mse_x"])).tolist()
    return found | {"rate": Interval(rate, low, high)}


def summarize(system: System, records: Records, keep_blocks: bool = False) -> dict[str, Any]:
    """A dataset's variables for one point: numbers, or pairs of a dimension and its values.

    Every block counts, whether or not its receiver converged or warned.
    """
    blocks = len(records["converged"])
    summary: dict[str, Any] = {}
    for name, (mean, low, high) in metrics(system, records).items():
        summary |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    summary |= {
        "implied_ber": float(records["implied_ber"].mean()),
        "blocks": blocks,
        "symbols": blocks * system.users * system.data,
        "symbol_errors": float(records["symbol_errors"].sum()),
        "bit_errors": float(records["bit_errors"].sum()),
        "blocks_with_errors": float(np.sign(records["symbol_errors"]).sum()),
        "few_blocks": int(rests_on_few_blocks(records)),
        "unconverged": int(blocks - records["converged"].sum()),
        "warned": int(records["warned"].sum()),
        "iterations": float(records["iterations"].mean()),
    }
    if keep_blocks:
        summary |= {f"block_{name}": ("block", records[name]) for name in PER_BLOCK}
    return summary


def rests_on_few_blocks(records: Records) -> bool:
    """Whether few of the blocks carry the SER (or mse_X, or mse_H, whichever exists).

    Their number is Kish's (Σe)²/Σe². A short run whose blocks all count alike does not count as such.
    """
    for values in (records[name] for name in ("symbol_errors", "mse_x", "mse_h")):
        if not np.isnan(values).any():
            return bool(values.sum() ** 2 < min(FEW_BLOCKS, values.size / 2) * (values @ values))
    return False


def _pilot_clashes(system: System, records: Records) -> float:
    """How many pairs of users in a block draw the same QPSK pilots up to a factor, if pilots matter."""
    drawn = isinstance(system.pilot_sequences, str) and system.pilot_sequences == "random"
    channel_known = records["mse_h"].max() < 1e-24 * system.user_gains.mean()
    return math.comb(system.users, 2) * 0.25 ** (system.pilots - 1) if drawn and not channel_known else 0.0
