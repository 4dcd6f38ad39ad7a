"""One block through one receiver, ours or a user's."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from qmimo import checks
from qmimo.diagnosis.wording import worded
from qmimo.model.system import Block, System
from qmimo.montecarlo.scoring import Row, score
from qmimo.receivers.estimate import receive
from qmimo.receivers.table import RECEIVERS, require_wideband

Trial = Callable[[Block, np.random.Generator], Row]
Receiver = str | Callable[..., Any]


class NoAnswerError(ValueError):
    """A receiver exited, or returned what cannot be scored."""


@dataclass(frozen=True)
class ReceiverTrial:
    name: str
    own: Callable[..., Any] | None  # the user's function
    system: System  # without its `channels`, which the receiver must not see
    options: dict[str, Any]
    known_channel: bool
    takes_rng: bool

    def __call__(self, block: Block, rng: np.random.Generator) -> Row:
        given: dict[str, Any] = {"rng": rng} if self.takes_rng else {}
        if self.known_channel:
            given["channel"] = block.channel.copy()
        try:
            result = (self.own or receive)(block.received, block.pilots, self.system, **given, **self.options)
        except SystemExit as error:
            raise NoAnswerError(f"it called exit({error.code!r}) instead of returning") from error
        try:
            return score(self.system, block, result if self.own else worded(result))
        except ValueError as error:
            raise NoAnswerError(str(error)) from None


def receiver_trial(
    system: System, receiver: Receiver, /, known_channel: bool = False, **options: Any
) -> ReceiverTrial:
    """The trial of one of our receivers, of a function, or of a function named as `module:function`."""
    System.require(system)
    system.require_room()
    if "channel" in options:
        raise ValueError("channel cannot be given here: use known_channel=True, or System(channels=...)")
    told = replace(system, channels=None)
    if (function := own_function(receiver)) is not None:
        require_options(receiver, options | {"known_channel": known_channel})
        takes_rng = "rng" in inspect.signature(function).parameters
        return ReceiverTrial(name_of(receiver), function, told, options, known_channel, takes_rng)
    name = checks.one_of("receiver", receiver, RECEIVERS)
    if system.wideband:
        require_wideband(name, options)
    known_channel = known_channel or RECEIVERS[name].channel == "required"
    return ReceiverTrial(name, None, told, options | {"receiver": name}, known_channel, takes_rng=True)


def require_options(receiver: Receiver, options: dict[str, Any]) -> None:
    """Refuse a user's function that cannot be called with a block and these options."""
    signature = inspect.signature(own_function(receiver))
    given = {key: None for key in options if key != "known_channel"}
    given |= {"channel": None} if options.get("known_channel") else {}
    given |= {"rng": None} if "rng" in signature.parameters else {}
    try:
        signature.bind("received", "pilots", "system", **given)
    except TypeError as error:
        call = ", ".join(["received", "pilots", "system", *(f"{key}=" for key in given)])
        raise ValueError(f"receiver {name_of(receiver)}{signature} cannot take ({call}): {error}") from None


def own_function(receiver: Receiver) -> Any:
    """The user's function that `receiver` is or names; None for one of ours."""
    found: Any = receiver
    if isinstance(receiver, str):
        module, colon, function = receiver.partition(":")
        if not colon:
            return None
        try:
            found = getattr(import_module(module), function)
        except (ImportError, AttributeError, TypeError, ValueError, SystemExit) as error:
            raise ValueError(
                f"receiver {receiver!r} must name a function that can be imported: {error!r}"
            ) from error
    if not callable(found):
        raise ValueError(f"receiver must be a function or one of {', '.join(RECEIVERS)}; got {receiver!r}")
    return found


def name_of(receiver: Receiver) -> str:
    function = getattr(receiver, "func", receiver)  # of a `functools.partial`
    return function if isinstance(function, str) else getattr(function, "__name__", type(function).__name__)
