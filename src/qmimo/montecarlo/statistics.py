"""From the records of many blocks to rates, errors and the counts behind them."""

import math
from typing import Any

import numpy as np

from qmimo.model.system import System
from qmimo.montecarlo.intervals import Interval, mean_interval

Records = dict[str, np.ndarray]  # each value has the block as its first axis
PER_BLOCK = ("symbol_errors", "mse_x", "mse_h", "converged", "warned")  # what a dataset may keep of each
FEW_BLOCKS = 10  # a mean that fewer blocks carry says little about the blocks that were not met


def block_rates(system: System, records: Records) -> Records:
    """Each block's own error rates."""
    symbols, bits = max(system.symbols, 1), max(system.alphabet.bits, 1)
    return {"ser": records["symbol_errors"] / symbols, "ber": records["bit_errors"] / (symbols * bits)}


def metrics(system: System, records: Records) -> dict[str, Interval]:
    errors, alphabet, rates = records["symbol_errors"], system.alphabet, block_rates(system, records)
    # Until blocks with errors show how large a burst is, allow for one that takes a whole column.
    burst = max(system.users / (1 + np.count_nonzero(errors)), 1) / max(system.symbols, 1)
    slip = np.diff(alphabet.levels)[0] ** 2 * system.data_power if alphabet.discrete else 0.0
    # Allow too for a block in which two users are mistaken for each other, as far as the run may expect one.
    lost = min(errors.size * _pilot_clashes(system, records), 1) * 2 / system.users
    wrong = max(burst, lost)
    found = {
        "ser": mean_interval(rates["ser"], wrong, ceiling=1.0),
        "ber": mean_interval(rates["ber"], max(burst / max(alphabet.bits, 1), lost / 2), 1.0),
        "mse_x": mean_interval(records["mse_x"], max(burst * slip, 2 * lost * system.data_power)),
        "mse_h": mean_interval(records["mse_h"], 2 * lost * float(system.user_gains.mean())),
    }
    rate = _rate(system, records["rate_loss" if alphabet.discrete else "mse_x"], wrong, lost)
    share = system.data / (system.pilots + system.data)
    return found | {"rate": rate, "net_rate": Interval(*(share * value for value in rate))}


def user_metrics(system: System, records: Records) -> dict[str, list[Interval]]:
    """With the allowances of `metrics`, as they fall on one user."""
    symbols = max(system.symbols // system.users, 1)
    lost = min(len(records["user_loss"]) * _pilot_clashes(system, records) * 2 / system.users, 1)
    wrong = max(1 / symbols, lost)
    return {
        "user_ser": [mean_interval(count / symbols, wrong, 1.0) for count in records["user_symbol_errors"].T],
        "user_rate": [_rate(system, loss, wrong, lost) for loss in records["user_loss"].T],
    }


def _rate(system: System, loss: np.ndarray, wrong: float, lost: float) -> Interval:
    """From each block's `rate_loss`. For Gaussian data, from its mse_X, which a decoder takes for noise."""
    if bits := system.alphabet.bits:
        mean, high, low = (bits - value for value in mean_interval(loss, wrong * bits))
    else:
        with np.errstate(divide="ignore"):
            errors = np.array(mean_interval(loss, 2 * lost * system.data_power))
            mean, high, low = np.log2(system.data_power / errors).tolist()
    return Interval(mean, low, high)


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
        "symbols": blocks * system.symbols,
        "symbol_errors": float(records["symbol_errors"].sum()),
        "bit_errors": float(records["bit_errors"].sum()),
        "blocks_with_errors": float(np.sign(records["symbol_errors"]).sum()),
        "few_blocks": int(rests_on_few_blocks(records)),
        "unconverged": int(blocks - records["converged"].sum()),
        "warned": int(records["warned"].sum()),
        "iterations": float(records["iterations"].mean()),
    }
    for name, users in user_metrics(system, records).items() if "user_loss" in records else ():
        ends = zip(("", "_low", "_high"), np.transpose(users), strict=True)
        summary |= {name + end: ("user", values) for end, values in ends}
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
    length = system.pilots * math.prod(system.tone_shape)
    return math.comb(system.users, 2) * 0.25 ** (length - 1) if drawn and not channel_known else 0.0
