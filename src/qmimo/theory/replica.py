"""The fixed point and free entropy of Propositions 1 and 4, with one ADC type per group of antennas.

Everything here is in units in which the mean gain and the data power are 1. Users of equal gain form a
class. Each antenna learns its own row of H, so the channel's quantities have shape (groups, classes).
"""

import math
from typing import NamedTuple

import numpy as np

from qmimo.jit import kernel
from qmimo.model.system import System
from qmimo.theory.output import output_channel
from qmimo.theory.scalar import mean_square_errors, scalar_channel
from qmimo.theory.wideband import band_precision, mode_powers

TOLERANCE = 1e-11  # on the relative change of every equivalent SNR in one step
MAX_STEPS = 200_000
NOISELESS = 1e-200  # stands in for σ²_w = 0, so that exact recovery is a finite fixed point
EXACT = 1e80  # an equivalent SNR above this is exact recovery


class NotConverged(ArithmeticError):
    """The fixed-point iteration did not settle, so there is no number to report."""


class Ensemble(NamedTuple):
    """A system as the theory sees it."""

    alpha: np.ndarray  # (groups,) antennas per user
    thresholds: np.ndarray  # those of all groups, end to end
    offsets: np.ndarray  # (groups + 1,) where each group's thresholds start
    gains: np.ndarray  # (classes,) c_H
    shares: np.ndarray  # (classes,) of the users
    levels: np.ndarray
    beta_t: float
    beta_d: float
    pilot_power: float
    noise: float
    modes: np.ndarray  # the powers of a user's independent channels to an antenna: one, or OFDM's L
    occupied: float  # the share of the subcarriers that are active
    wideband: bool

    @classmethod
    def of(cls, system: System) -> "Ensemble":
        gain = float(system.user_gains.mean())
        power = gain * system.data_power
        gains, counts = np.unique(system.user_gains / gain, return_counts=True)
        thresholds = [np.array(adc.thresholds if adc else ()) for adc, _ in system.adc_groups]
        antennas = np.array([np.arange(system.antennas)[rows].size for _, rows in system.adc_groups])
        modes, active = mode_powers(system), math.prod(system.tone_shape)
        return cls(
            alpha=antennas / system.users,
            thresholds=np.concatenate(thresholds) / math.sqrt(power),
            offsets=np.cumsum([0, *map(len, thresholds)]),
            gains=gains,
            shares=counts / system.users,
            levels=system.alphabet.levels,
            beta_t=system.pilots * active / (modes.size * system.users),
            beta_d=system.data * active / (modes.size * system.users),
            pilot_power=system.pilot_power / system.data_power,
            noise=max(system.noise / power, NOISELESS),
            modes=modes,
            occupied=active / system.subcarriers,
            wideband=system.wideband,
        )

    def adc(self, group: int) -> np.ndarray:
        """The thresholds of a group."""
        return self.thresholds[self.offsets[group] : self.offsets[group + 1]]

    def channel_errors(self, snr_h: np.ndarray) -> np.ndarray:
        """mse_H for each group and class."""
        powers = self.gains[:, None] * self.modes
        return np.mean(powers / (1 + powers * snr_h[..., None]), axis=-1)

    def channel_overlaps(self, snr_h: np.ndarray) -> np.ndarray:
        """q_H = c_H − mse_H, without the cancellation."""
        powers = self.gains[:, None] * self.modes
        return np.mean(powers**2 * snr_h[..., None] / (1 + powers * snr_h[..., None]), axis=-1)

    def met_by_a_column(self, state: "State") -> list[tuple[float, np.ndarray]]:
        """Each group's noise and thresholds. One subcarrier of OFDM meets the ADC only as more noise."""
        if not self.wideband:
            return [(self.noise, self.adc(group)) for group in range(self.alpha.size)]
        mse_x, met = mean_square_errors(state.snr_x, self.levels), []
        for group, mse_h in enumerate(self.channel_errors(state.snr_h)):
            unknown = (self.gains * mse_x + (1 - mse_x) * mse_h) @ self.shares
            chi = band_precision(max(1 - unknown, 0.0), unknown, self.noise, self.adc(group), self.occupied)
            met.append((max(1 / chi - unknown, self.occupied * self.noise), np.empty(0)))
        return met


class State(NamedTuple):
    """The equivalent SNRs, from which everything else follows."""

    snr_h: np.ndarray  # (groups, classes) q̃_H
    snr_x: np.ndarray  # (classes,) q̃_X


@kernel()
def update(e: Ensemble, snr_h: np.ndarray, snr_x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """One pass through the fixed-point equations, and the output term of the free entropy."""
    classes = e.gains.size
    mse_x, q_x = np.empty(classes), np.empty(classes)
    for k in range(classes):
        mse_x[k], q_x[k], _ = scalar_channel(snr_x[k], e.levels)
    new_h, new_x = np.empty_like(snr_h), np.zeros(classes)
    q_h = np.empty(classes)
    output_term = 0.0
    for g in range(e.alpha.size):
        known_t = unknown_t = known_d = unknown_d = 0.0
        for k in range(classes):
            mse_h = q_h[k] = 0.0
            for mode in e.modes:
                error = e.gains[k] * mode / (1 + e.gains[k] * mode * snr_h[g, k]) / e.modes.size
                mse_h, q_h[k] = mse_h + error, q_h[k] + error * e.gains[k] * mode * snr_h[g, k]
            known_t += e.shares[k] * q_h[k] * e.pilot_power
            unknown_t += e.shares[k] * mse_h * e.pilot_power
            known_d += e.shares[k] * q_h[k] * q_x[k]
            unknown_d += e.shares[k] * (e.gains[k] * mse_x[k] + q_x[k] * mse_h)  # c·c − q·q, uncancelled
        thresholds = e.thresholds[e.offsets[g] : e.offsets[g + 1]]
        chi_t, log_t = output_channel(known_t, e.noise + unknown_t, thresholds)
        chi_d, log_d = output_channel(known_d, e.noise + unknown_d, thresholds)
        if e.occupied < 1:
            chi_t = band_precision(known_t, unknown_t, e.noise, thresholds, e.occupied)
            chi_d = band_precision(known_d, unknown_d, e.noise, thresholds, e.occupied)
        for k in range(classes):
            new_h[g, k] = e.beta_t * e.pilot_power * chi_t + e.beta_d * q_x[k] * chi_d
            new_x[k] += e.alpha[g] * q_h[k] * chi_d
        output_term += e.alpha[g] * (e.beta_t * log_t + e.beta_d * log_d)
    return new_h, new_x, output_term


@kernel()
def _moved(new: np.ndarray, old: np.ndarray, tolerance: float) -> bool:
    for i in range(new.size):  # noqa: SIM110 (Numba has no generator expressions)
        if not abs(new[i] - old[i]) <= tolerance * new[i]:
            return True
    return False


@kernel()
def _iterate(
    e: Ensemble,
    snr_h: np.ndarray,
    snr_x: np.ndarray,
    learn_h: np.ndarray,
    learn_x: bool,
    steps: int,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, bool]:
    for _ in range(steps):
        new_h, new_x, _ = update(e, snr_h, snr_x)
        for g in range(learn_h.size):
            for k in range(snr_x.size):
                new_h[g, k] = new_h[g, k] if learn_h[g] else snr_h[g, k]
        new_x = new_x if learn_x else snr_x
        if not (_moved(new_h.ravel(), snr_h.ravel(), tolerance) or _moved(new_x, snr_x, tolerance)):
            return new_h, new_x, True
        snr_h, snr_x = new_h, new_x
    return snr_h, snr_x, False


def solve(e: Ensemble, scheme: str, informed: bool = False, tolerance: float = TOLERANCE) -> State:
    """The fixed point reached from no knowledge or, if `informed`, from the truth."""

    def settle(start: State, learn_h: np.ndarray, learn_x: bool) -> State:
        snr_h, snr_x, converged = _iterate(e, *start, learn_h, learn_x, MAX_STEPS, tolerance)
        if not converged:
            raise NotConverged(
                f"the {scheme} fixed point did not converge in {MAX_STEPS} steps: the system lies on a phase "
                "transition, so move snr_db or a size slightly"
            )
        return State(snr_h, snr_x)

    # Without noise or ADCs, as many equations as unknowns give exact recovery. With no equation to spare
    # the iteration only creeps towards it, so those unknowns are set, not learnt.
    ideal = (np.diff(e.offsets) == 0) & (e.noise == NOISELESS)
    known_h = (ideal & (e.beta_t >= 1)) | (scheme == "perfect_csir")
    known_x = bool(e.alpha[ideal & known_h].sum() >= 1)
    snr_h, no_data = np.zeros((e.alpha.size, e.gains.size)), np.zeros(e.gains.size)
    snr_h[known_h | (informed and scheme == "jcd")] = 1 / NOISELESS
    if scheme == "pilot_only":
        snr_h = settle(State(snr_h, no_data), learn_h=~known_h, learn_x=False).snr_h
    start = State(snr_h, no_data + (informed or known_x) / NOISELESS)
    return settle(start, learn_h=~known_h & (scheme == "jcd"), learn_x=not known_x)


def with_data_at(e: Ensemble, state: State, snr_x: np.ndarray, tolerance: float) -> State:
    """The channel's knowledge from joint estimation, if the data's is held at `snr_x`."""
    unknown = state.snr_h.min(axis=1) < EXACT
    return State(*_iterate(e, state.snr_h, snr_x, unknown, False, MAX_STEPS, tolerance)[:2])


def free_entropy(e: Ensemble, state: State, channel_known: bool = False) -> float:
    """𝓕 of Proposition 4, with the factor 2α of Appendix B in its first term."""
    mse_x, _, information_x = np.array([scalar_channel(snr, e.levels) for snr in state.snr_x]).T
    data_term = e.beta_d * (mse_x * state.snr_x - information_x) @ e.shares
    snr = e.gains * state.snr_h
    channel_term = 0.0 if channel_known else e.alpha @ (snr / (1 + snr) - np.log1p(snr)) @ e.shares
    return float(update(e, *state)[2] + channel_term + data_term)
