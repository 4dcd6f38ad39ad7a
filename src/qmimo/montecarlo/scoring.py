"""A receiver's answer for one block, against the truth that it did not see."""

from typing import Any

import numpy as np

from qmimo.model.constellation import relabeled
from qmimo.model.system import Block, System

Row = dict[str, Any]  # what one block adds to the statistics
FIELDS = (
    "symbol_errors", "bit_errors", "implied_ber", "rate_loss", "mse_x", "mse_h", "iterations", "converged",
    "warned",
)  # fmt: skip
# One value for each user. The loss is `rate_loss`, or for Gaussian data `mse_x`.
USER_FIELDS = ("user_symbol_errors", "user_loss")


def score(system: System, block: Block, result: Any) -> Row:
    """`result` is an `Estimate`, any object with some of its attributes, or an array of symbols."""
    means: Any
    if isinstance(result, np.ndarray):
        means = symbols = result
    else:
        means = getattr(result, "data", getattr(result, "symbols", None))
        symbols = getattr(result, "symbols", means)
    if means is None:
        raise ValueError(
            "it must return a (users, data) array, or an object with .data or .symbols; "
            f"got {type(result).__name__}"
        )
    users = system.users
    means, symbols = (
        system.checked("its symbols", x, users=users, data=system.data) for x in (means, symbols)
    )
    row: Row = dict.fromkeys(FIELDS, np.nan) | dict.fromkeys(USER_FIELDS, np.full(users, np.nan))
    row["iterations"] = getattr(result, "iterations", np.nan)
    row["converged"] = bool(getattr(result, "converged", True))
    row["warning"] = str(getattr(result, "warning", None) or "")
    row["warned"] = bool(row["warning"])
    if (channel := getattr(result, "channel", None)) is not None:
        channel = system.checked("its channel", channel, antennas=system.antennas, users=users)
        row["mse_h"] = _mean_square(channel - block.channel)
    if not system.data:
        return row
    row["mse_x"] = _mean_square(error := means - block.data)
    if not (alphabet := system.alphabet).discrete:
        return row | {"user_loss": np.array([_mean_square(of_user) for of_user in error])}
    sent, decided = alphabet.nearest(np.array([block.data, symbols]) * system.data_power**-0.5)
    wrong = sent != decided
    row["user_symbol_errors"] = (wrong[..., 0] | wrong[..., 1]).reshape(users, -1).sum(axis=1)
    row["symbol_errors"] = int(row["user_symbol_errors"].sum())
    row["bit_errors"] = np.count_nonzero(alphabet.labels[sent[wrong]] != alphabet.labels[decided[wrong]])
    if (llr := getattr(result, "llr", None)) is not None:
        signs = (1.0 - 2 * alphabet.labels).take(sent, axis=0).reshape(*block.data.shape, -1)
        row |= _soft_scores(_checked_llr(system, llr, signs.shape), relabeled(signs, system.labels))
    return row


def _checked_llr(system: System, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    llr = np.asarray(given)
    if llr.shape != shape or llr.dtype.kind not in "iuf":
        axes = f"users, data, {'active subcarriers, ' * system.wideband}bits"
        raise ValueError(f"its llr must be real, of shape {shape} ({axes}), got {llr.dtype} of {llr.shape}")
    if np.isnan(llr).any():
        raise ValueError(
            f"its llr must be numbers, got NaN at index {np.argwhere(np.isnan(llr))[0].tolist()}"
        )
    return llr.astype(float, copy=False)


def _soft_scores(llr: np.ndarray, signs: np.ndarray) -> Row:
    """The BER that the LLRs imply, and the bits a symbol that they lose: Σ log2(1 + exp(−sign·llr))."""
    odds = np.exp(-np.minimum(abs(llr), 700))
    nats = (np.log1p(odds) - np.minimum(signs * llr, 0)).reshape(len(llr), -1).sum(axis=1)
    loss = nats / (np.log(2) * llr[0, ..., 0].size)
    return {"implied_ber": (odds / (1 + odds)).mean(), "rate_loss": loss.mean(), "user_loss": loss}


def _mean_square(error: np.ndarray) -> float:
    return float(np.vdot(error, error).real) / error.size
