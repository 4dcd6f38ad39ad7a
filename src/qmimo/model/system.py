"""The uplink of Section II, and one coherence block drawn from it."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmimo import checks
from qmimo.model import band, limits
from qmimo.model.channel import draw_channel, draw_pilots, draw_wide_pilots, pick_channel
from qmimo.model.constellation import CONSTELLATIONS, LABELS, Constellation, complex_normal
from qmimo.model.quantizer import Quantizer


@dataclass(frozen=True, eq=False)
class Block:
    """What was sent and received in one block, as complex128.

    With OFDM each array has a last axis: the W samples in time for `received`, and else the A active tones.
    """

    channel: np.ndarray  # (N, K)
    pilots: np.ndarray  # (K, T_t)
    data: np.ndarray  # (K, T_d)
    received: np.ndarray  # (N, T), pilot columns first


@dataclass(frozen=True, eq=False)
class System:
    """received = Q(channel @ [pilots data] / √K + noise). Vary one with `dataclasses.replace`.

    Args:
        users, antennas, pilots, data: K, N, and the block's T_t pilot and T_d data columns.
        snr_db: 10·log10(1/σ²_w), with σ²_w the variance of the complex noise; `inf` is noiseless.
        constellation: qpsk, 16qam, 64qam, 256qam or gaussian.
        adc: None (unquantized), a `Quantizer`, or one of either per antenna.
        gains: σ²_h, one value or one per user.
        pilot_power, data_power: the mean |X|² of a pilot and of a data symbol.
        correlation: ρ, for correlation ρ^|i−j| between antennas i and j.
        rician: the power of the line of sight over that of the scattered paths.
        pilot_sequences: random (QPSK), orthogonal, or a (K, T_t) matrix of mean power `pilot_power`.
        channels: an (N, K) matrix, or a stack from which each block picks one at random. A matrix with
            more than K columns is a pool, from which each block draws its users. They are used as they
            are; `gains` tells the receivers their power.
        labels: the bits that `llr` refers to: gray, or 3gpp for those of TS 38.211, in its order.
        power_control: scale each user's column of `channels`, in every block, to that user's gain.
        subcarriers: W, the length of the FFT of OFDM; 1 is a flat block. `pilots` and `data` then count
            OFDM symbols, and `pilot_sequences` and `channels` have a last axis of the A active subcarriers:
            received = Q(IFFT(√(W/A)·H·X/√K) + noise).
        active: the subcarriers that carry symbols, as signed indices or a count around 0; None is all.
        taps: the relative power of each delay, one a sample, or a count of equal ones. Receivers use only
            their number, as a bound on the delay.
    """

    users: int
    antennas: int
    pilots: int
    data: int
    snr_db: float
    constellation: str = "qpsk"
    adc: Quantizer | Sequence[Quantizer | None] | None = None
    gains: ArrayLike = 1.0
    pilot_power: float = 1.0
    data_power: float = 1.0
    _: KW_ONLY
    correlation: float = 0.0
    rician: float = 0.0
    pilot_sequences: str | np.ndarray = "random"
    channels: np.ndarray | None = None
    labels: str = "gray"
    power_control: bool = False
    subcarriers: int = 1
    active: int | Sequence[int] | None = None
    taps: int | Sequence[float] = 1

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for name, low in (("users", 1), ("antennas", 1), ("pilots", 0), ("data", 0)):
            keep(name, checks.whole(name, getattr(self, name), low))
        if max(self.users, self.antennas) > limits.MAX_COUNT:
            self.require_room()
        if self.pilots + self.data == 0:
            raise ValueError("pilots and data are both 0; a block needs at least one column")
        keep("subcarriers", checks.whole("subcarriers", self.subcarriers, 1, band.MAX_SUBCARRIERS))
        keep("active", band.checked_active(self.active, self.subcarriers))
        keep("taps", band.checked_taps(self.taps, self.subcarriers))
        keep("snr_db", checks.within("snr_db", self.snr_db, -300, math.inf))
        keep("constellation", checks.one_of("constellation", self.constellation, CONSTELLATIONS))
        keep("labels", checks.one_of("labels", self.labels, LABELS))
        keep("pilot_power", checks.positive("pilot_power", self.pilot_power))
        keep("data_power", checks.positive("data_power", self.data_power))
        keep("correlation", checks.within("correlation", self.correlation, 0, 0.9999))
        keep("rician", checks.within("rician", self.rician, 0, 1e9))
        keep("adc", self._checked_adc())
        keep("gains", self._checked_gains())
        keep("pilot_sequences", self._checked_pilot_sequences())
        if not isinstance(self.power_control, bool | np.bool_):
            raise ValueError(f"power_control must be True or False, got {self.power_control!r}")
        keep("power_control", bool(self.power_control))
        keep("channels", self._checked_channels())

    def _checked_adc(self) -> Quantizer | tuple[Quantizer | None, ...] | None:
        if self.adc is None or isinstance(self.adc, Quantizer):
            return self.adc
        allowed = f"adc must be None, a Quantizer, or one of either for each of {self.antennas} antennas"
        if not isinstance(self.adc, Sequence | np.ndarray) or not all(
            adc is None or isinstance(adc, Quantizer) for adc in self.adc
        ):
            raise ValueError(f"{allowed}, got {self.adc!r}")
        if len(self.adc) != self.antennas:
            raise ValueError(f"{allowed}, got {len(self.adc)} of them")
        return self.adc[0] if len(set(self.adc)) == 1 else tuple(self.adc)

    def _checked_gains(self) -> float | tuple[float, ...]:
        given = np.asarray(self.gains, dtype=object)
        if given.shape not in ((), (1,), (self.users,)):
            raise ValueError(f"gains must be one value or one for each of {self.users} users, got {given}")
        gains = tuple(checks.positive("gains", gain) for gain in given.flat)
        return gains[0] if len(set(gains)) == 1 else gains

    def _checked_pilot_sequences(self) -> str | np.ndarray:
        if isinstance(self.pilot_sequences, str):
            kind = checks.one_of("pilot_sequences", self.pilot_sequences, ("random", "orthogonal"))
            if kind == "orthogonal" and self.pilots < (least := self.fewest_pilots):
                rule = "users·taps/active" if self.wideband else "users"
                raise ValueError(f"orthogonal pilots need pilots ≥ {rule} = {least}, got {self.pilots}")
            return kind
        sequences = self.checked(
            "pilot_sequences", self.pilot_sequences, users=self.users, pilots=self.pilots
        )
        return _frozen_copy(sequences)

    def _checked_channels(self) -> np.ndarray | None:
        if self.channels is None:
            return None
        if self.correlation or self.rician:
            raise ValueError("channels are used as they are, so correlation and rician must be 0")
        given = np.shape(self.channels)[: -1 if self.wideband else None]
        is_pool = len(given) > 1 and given[-2] == self.antennas and given[-1] > self.users
        axes = {"antennas": self.antennas, "users": given[-1] if is_pool else self.users}
        if len(given) == 3:
            stack = self.checked("channels", self.channels, matrices=max(given[0], 1), **axes)
        else:
            stack = self.checked("channels", self.channels, **axes)[None]
        usable = stack.any(axis=(1, *range(3, stack.ndim))).sum(axis=1)
        if self.power_control and usable.min() < self.users:
            raise ValueError(
                f"power_control cannot scale a channel of zeros, and matrix {usable.argmin()} of channels "
                f"has only {usable.min()} others; allowed: at least users = {self.users}"
            )
        return _frozen_copy(stack)

    def checked(self, name: str, value: Any, **axes: int) -> np.ndarray:
        """`value` as a complex array with these axes, and with OFDM that of the active subcarriers."""
        names = ", ".join([*axes, "active subcarriers"] if self.wideband else axes)
        return checks.matrix(name, value, (*axes.values(), *self.tone_shape), names)

    @classmethod
    def require(cls, system: Any) -> None:
        if not isinstance(system, cls):
            raise ValueError(f"system must be a qmimo.System, got {type(system).__name__}")

    def require_flat(self, name: str) -> None:
        if self.wideband:
            raise ValueError(f"{name} does not cover OFDM: subcarriers is {self.subcarriers}; allowed: 1")

    def require_room(self) -> None:
        """Refuse a block that is too large to draw and decode."""
        limits.require_room(self.users, self.antennas, self.pilots + self.data, self.subcarriers)

    @property
    def wideband(self) -> bool:
        return self.subcarriers > 1

    @property
    def tones(self) -> np.ndarray:
        """The signed index of each active subcarrier, ascending."""
        active = self.active or self.subcarriers
        return band.centred(active) if isinstance(active, int) else np.array(active)

    @cached_property
    def tone_shape(self) -> tuple[int, ...]:
        """The last axis that OFDM adds to channels, pilots and data."""
        return self.tones.shape if self.wideband else ()

    @property
    def delay_profile(self) -> np.ndarray:
        """Each tap's share of the power."""
        powers = np.ones(self.taps) if isinstance(self.taps, int) else np.array(self.taps)
        return powers / powers.sum()

    @property
    def fewest_pilots(self) -> int:
        """That can tell the users' channels apart. With OFDM one symbol serves several users."""
        return math.ceil(self.users / max(self.tones.size // self.delay_profile.size, 1))

    @property
    def symbols(self) -> int:
        """The data symbols in a block."""
        return self.users * self.data * math.prod(self.tone_shape)

    @property
    def noise(self) -> float:
        """σ²_w."""
        return 10 ** (-self.snr_db / 10)

    @property
    def received_rms(self) -> float:
        """√E|Y|² in the data columns before the ADC: the paper's unit for the step."""
        return math.sqrt(self.channel_gains.mean() * self.data_power + self.noise)

    @property
    def alphabet(self) -> Constellation:
        return CONSTELLATIONS[self.constellation]

    @property
    def user_gains(self) -> np.ndarray:
        """σ²_h for each user, shape (K,)."""
        return np.full(self.users, self.gains, dtype=float)

    @property
    def channel_gains(self) -> np.ndarray:
        """The mean |H|² that each user really gets, shape (K,). `channels` can make it unlike `gains`."""
        if self.channels is None or self.power_control:
            return self.user_gains
        powers = np.mean(abs(self.channels) ** 2, axis=(0, 1, *range(3, self.channels.ndim)))
        return powers if powers.size == self.users else np.full(self.users, powers.mean())

    @cached_property
    def adc_groups(self) -> tuple[tuple[Quantizer | None, slice | np.ndarray], ...]:
        """Each distinct ADC, with the index of the antennas that have it."""
        if self.adc is None or isinstance(self.adc, Quantizer):
            return ((self.adc, slice(None)),)
        rows: dict[Quantizer | None, list[int]] = {}
        for antenna, adc in enumerate(self.adc):
            rows.setdefault(adc, []).append(antenna)
        return tuple((adc, np.array(antennas)) for adc, antennas in rows.items())

    def draw(self, rng: np.random.Generator, channel: ArrayLike | None = None) -> Block:
        """One block, through `channel` if that is given."""
        if not isinstance(rng, np.random.Generator):
            raise ValueError(f"rng must be a Generator, such as numpy.random.default_rng(0), got {rng!r}")
        self.require_room()
        if channel is None:
            h = self._draw_channel(rng)
        else:
            h = self.checked("channel", channel, antennas=self.antennas, users=self.users).copy()
        pilots = self._draw_pilots(rng)
        data = self.alphabet.draw(rng, self.users, self.data, *self.tone_shape) * self.data_power**0.5
        signal = self.noiseless(h, np.hstack([pilots, data]))
        received = complex_normal(rng, *signal.shape, variance=self.noise)
        received += signal
        for adc, rows in self.adc_groups:
            if adc is not None:
                received[rows] = adc(received[rows])
        return Block(h, pilots, data, received)

    def noiseless(self, channel: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """What `symbols` (K, columns) give at the antennas, before the noise and the ADCs."""
        if not self.wideband:
            return (channel / self.users**0.5) @ symbols
        by_tone = np.moveaxis(channel / self.users**0.5, -1, 0).copy() @ np.moveaxis(symbols, -1, 0).copy()
        return band.in_time(np.moveaxis(by_tone, 0, -1), self.tones, self.subcarriers)

    def _draw_channel(self, rng: np.random.Generator) -> np.ndarray:
        if self.channels is not None:
            return pick_channel(rng, self.channels, self.user_gains, self.power_control)
        profile = self.delay_profile
        taps = draw_channel(rng, self.antennas, self.user_gains, self.correlation, self.rician, profile)
        if not self.wideband:
            return taps[..., 0]
        return np.tensordot(
            taps, band.delay_responses(np.arange(profile.size), self.tones, self.subcarriers), 1
        )

    def _draw_pilots(self, rng: np.random.Generator) -> np.ndarray:
        if not isinstance(kind := self.pilot_sequences, str):
            return kind.copy()
        if self.wideband:
            pilots = draw_wide_pilots(rng, kind, self.users, self.pilots, self.tones, self.subcarriers)
        else:
            pilots = draw_pilots(rng, kind, self.users, self.pilots)
        return pilots * self.pilot_power**0.5

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        """The fields as a hashable tuple, with each matrix replaced by a hash of its contents."""
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(
            (v.shape, hashlib.sha256(v.tobytes()).hexdigest()) if isinstance(v, np.ndarray) else v
            for v in values
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def _frozen_copy(array: np.ndarray) -> np.ndarray:
    array = array.copy()
    array.flags.writeable = False
    return array
