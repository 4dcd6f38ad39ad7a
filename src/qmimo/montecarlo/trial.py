"""One block through one receiver, scored against the truth that the receiver did not see."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from qmimo import checks
from qmimo.model.constellation import relabeled
from qmimo.model.system import Block, System
from qmimo.receivers.estimate import estimate
from qmimo.receivers.table import RECEIVERS

FIELDS = (
    "symbol_errors", "bit_errors", "implied_ber", "rate_loss", "mse_x", "mse_h", "iterations", "converged",
    "warned",
)  # fmt: skip
Row = dict[str, Any]  # what one block adds to the statistics
Trial = Callable[[Block, np.random.Generator], Row]
Receiver = str | Callable[..., Any]


def receiver_trial(system: System, receiver: Receiver, known_channel: bool = False, **options: Any) -> Trial:
    """The trial of one of our receivers, of a function, or of a function named as `module:function`."""
    if (function := own_function(receiver)) is None:
        name = checks.one_of("receiver", receiver, RECEIVERS)
        known_channel = known_channel or RECEIVERS[name].channel == "required"
        function = estimate
        options["receiver"] = name
    if not callable(function):
        raise ValueError(f"receiver must be a function or one of {', '.join(RECEIVERS)}; got {receiver!r}")
    if "channel" in options:
        raise ValueError("channel cannot be given here: use known_channel=True, or System(channels=...)")
    takes_rng = "rng" in inspect.signature(function).parameters
    told = replace(system, channels=None)

    def trial(block: Block, rng: np.random.Generator) -> Row:
        given: dict[str, Any] = {"rng": rng} if takes_rng else {}
        if known_channel:
            given["channel"] = block.channel.copy()
        return score(system, block, function(block.received, block.pilots, told, **given, **options))

    trial.own = own_function(receiver)  # type: ignore[attr-defined]
    return trial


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
            "receiver must return a (users, data) array, or an object with .data or .symbols; "
            f"got {type(result).__name__}"
        )
    means, symbols = (
        checks.matrix("the receiver's symbols", x, block.data.shape, "users, data") for x in (means, symbols)
    )
    row: Row = dict.fromkeys(FIELDS, np.nan)
    row["iterations"] = getattr(result, "iterations", np.nan)
    row["converged"] = bool(getattr(result, "converged", True))
    row["warning"] = str(getattr(result, "warning", None) or "")
    row["warned"] = bool(row["warning"])
    if (channel := getattr(result, "channel", None)) is not None:
        channel = checks.matrix("the receiver's channel", channel, block.channel.shape, "antennas, users")
        row["mse_h"] = _mean_square(channel - block.channel)
    if system.data:
        row["mse_x"] = _mean_square(means - block.data)
    if system.data and (alphabet := system.alphabet).discrete:
        sent, decided = (alphabet.nearest(x * system.data_power**-0.5) for x in (block.data, symbols))
        wrong = sent != decided
        row["symbol_errors"] = np.count_nonzero(wrong[..., 0] | wrong[..., 1])
        row["bit_errors"] = np.count_nonzero(alphabet.labels[sent[wrong]] != alphabet.labels[decided[wrong]])
        if (llr := getattr(result, "llr", None)) is not None:
            signs = (1.0 - 2 * alphabet.labels).take(sent, axis=0).reshape(*block.data.shape, -1)
            row |= _soft_scores(np.asarray(llr, float), relabeled(signs, system.labels))
    return row


def _soft_scores(llr: np.ndarray, signs: np.ndarray) -> Row:
    """The BER that the LLRs imply, and the bits a symbol that they lose: Σ log2(1 + exp(−sign·llr))."""
    odds = np.exp(-np.minimum(abs(llr), 700))
    row = {"implied_ber": np.mean(odds / (1 + odds))}
    if llr.shape == signs.shape:
        nats = np.log1p(odds).sum() - np.minimum(signs * llr, 0).sum()
        row["rate_loss"] = nats / np.log(2) / signs[..., 0].size
    return row


def _mean_square(error: np.ndarray) -> float:
    return float(np.vdot(error, error).real) / error.size


def own_function(receiver: Receiver) -> Any:
    """The user's function that `receiver` is or names; None for one of ours."""
    if not isinstance(receiver, str):
        return receiver
    module, colon, function = receiver.partition(":")
    if not colon:
        return None
    try:
        return getattr(import_module(module), function)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"receiver {receiver!r} must name a function that can be imported: {error}"
        ) from error
