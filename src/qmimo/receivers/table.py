"""Each receiver, declared once. The config and the help read this, so it imports no numerical code."""

from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any, NamedTuple


class Declaration(NamedTuple):
    function: str  # `module:function` within qmimo.receivers; it maps (problem, **options) to an Estimate
    options: tuple[str, ...] = ()
    cost: float = 1.0  # the time of a block with the default options, over that of jcd
    channel: str = "refused"  # whether a known channel is refused, optional or required
    wideband: str = ""  # the function for OFDM, if there is one; it takes no options

    @property
    def module(self) -> str:
        return _module(self.function)

    @property
    def wideband_module(self) -> str:
        return _module(self.wideband or self.function)

    @property
    def settings(self) -> tuple[str, ...]:
        """What a simulation can choose: the options, and whether to hand over the channel."""
        return self.options + ("known_channel",) * (self.channel == "optional")

    def load(self, wideband: bool = False) -> Callable[..., Any]:
        function = self.wideband if wideband else self.function
        return getattr(import_module(_module(function)), function.partition(":")[2])


def _module(function: str) -> str:
    return "qmimo.receivers." + function.partition(":")[0]


_STOP = ("tolerance", "max_iterations")
_JOINT = "ofdm.receiver:jcd_robust"
RECEIVERS = {
    "jcd": Declaration("amp.schemes:jcd", _STOP),
    "pilot_only": Declaration("amp.schemes:pilot_only", _STOP, cost=0.5, wideband="ofdm.receiver:pilot_only"),
    "perfect_csir": Declaration(
        "robust.known:perfect_csir", _STOP, cost=0.4, channel="required", wideband=_JOINT
    ),
    "jcd_robust": Declaration("robust.receiver:jcd_robust", cost=6, channel="optional", wideband=_JOINT),
    "gibbs": Declaration("gibbs.sampler:gibbs", ("sweeps",), cost=187.5),
    "lmmse": Declaration("linear:lmmse", cost=0.3, channel="optional", wideband="ofdm.receiver:lmmse"),
    "zf": Declaration("baselines:zf", cost=0.3, channel="optional"),
    "mrc": Declaration("baselines:mrc", cost=0.3, channel="optional"),
}
TAKE_A_CHANNEL = tuple(name for name, receiver in RECEIVERS.items() if receiver.channel != "refused")


def having(setting: str) -> str:
    """The receivers with this setting, as a list for a message."""
    return ", ".join(name for name, receiver in RECEIVERS.items() if setting in receiver.settings)


def require_wideband(name: str, options: Collection[str] = ()) -> None:
    """Refuse a receiver of ours, or its options, where they do not cover OFDM."""
    covering = [other for other, receiver in RECEIVERS.items() if receiver.wideband]
    if name not in covering:
        raise ValueError(
            f"{name} does not cover OFDM; allowed with subcarriers above 1: {', '.join(covering)}"
        )
    if options:
        raise ValueError(f"{name} has no option {min(options)!r} for OFDM; it takes: none")
