"""The antenna covariance, learned from the received samples, and its eigenvectors: the array's modes."""

from dataclasses import dataclass

import numpy as np

from qmimo.jit import kernel
from qmimo.model.system import System

WEAKEST = 0.1  # of the noise: the samples cannot tell how far below this a mode's power lies
SUBARRAY = 128  # the most antennas that a mode spans, so that time and memory grow as the antennas do
MOST_ORDERS = 16  # of the autoregression


@dataclass(frozen=True, eq=False)
class Modes:
    """A basis in which the rows of H are independent, sorted into classes of one ADC and like power."""

    basis: list[tuple[np.ndarray, np.ndarray]] | None  # each subarray's rows and unitary; None for antennas
    classes: list[slice | np.ndarray]  # the rows in each class
    powers: np.ndarray  # the mean prior power in each class
    groups: np.ndarray  # each class's place in `System.adc_groups`

    def from_antennas(self, array: np.ndarray) -> np.ndarray:
        return self._turned(array, back=False)

    def to_antennas(self, array: np.ndarray) -> np.ndarray:
        return self._turned(array, back=True)

    def _turned(self, array: np.ndarray, back: bool) -> np.ndarray:
        if self.basis is None:
            return array
        turned = np.empty(array.shape, array.dtype)
        for rows, unitary in self.basis:
            turned[rows] = (unitary if back else unitary.conj().T).astype(array.dtype) @ array[rows]
        return turned


def antenna_modes(system: System) -> Modes:
    """The antennas themselves, with a class for each kind of ADC."""
    groups = [rows for _, rows in system.adc_groups]
    return Modes(None, groups, np.ones(len(groups)), np.arange(len(groups)))


def learn_modes(samples: np.ndarray, noise: np.ndarray, system: System) -> Modes:
    """The modes behind `samples` (N, T) = signal + white noise of variance `noise` (N,).

    Antennas with different ADCs are never mixed, so that the noise stays white within a class.
    """
    covariance = _stationary_covariance(samples, system)
    if covariance is None:
        return antenna_modes(system)
    floor = float(noise.mean())
    signal_power = max(covariance[0].real - floor, WEAKEST * floor)
    basis: list[tuple[np.ndarray, np.ndarray]] = []
    classes: list[slice | np.ndarray] = []
    powers, owners = [], []
    for group, (_, rows) in enumerate(system.adc_groups):
        index = np.arange(system.antennas)[rows]
        totals = np.empty(index.size)
        for part in np.array_split(np.arange(index.size), -(-index.size // SUBARRAY)):
            # `eigh` reads only the lower triangle, whose lags are positive.
            totals[part], unitary = np.linalg.eigh(covariance[index[part, None] - index[part]])
            basis.append((index[part], unitary))
        spectrum = np.maximum(totals - floor, WEAKEST * min(floor, signal_power)) / signal_power
        octaves = np.round(np.log2(spectrum))
        for octave in np.unique(octaves):
            classes.append(index[octaves == octave])
            powers.append(spectrum[octaves == octave].mean())
            owners.append(group)
    return Modes(basis, classes, np.array(powers), np.array(owners))


def _stationary_covariance(samples: np.ndarray, system: System) -> np.ndarray | None:
    """Each lag's covariance, in the autoregression that Schwarz's criterion picks; None if that is white."""
    antennas, length = samples.shape
    orders = min(antennas // 2, MOST_ORDERS)
    lags = np.array([np.vdot(samples[: antennas - lag], samples[lag:]) for lag in range(1 + orders)], complex)
    # However long the block, it shows the array no more independent vectors than there are users.
    count = antennas / (system.user_gains @ system.user_gains / system.users**2 + 1 / length)
    if lags[0].real <= 0 or not (best := _autoregression(lags, count)).size:
        return None
    column = np.zeros(antennas, complex)
    column[: best.size + 1] = lags[: best.size + 1] / samples.size
    for lag in range(best.size + 1, antennas):
        column[lag] = best @ column[lag - best.size : lag][::-1]
    return column


@kernel()
def _autoregression(lags: np.ndarray, count: float) -> np.ndarray:
    """Levinson's recursion: the weights of the best order, for `count` independent samples."""
    weights, error = np.zeros((lags.size, lags.size), np.complex128), lags[0].real  # a row for each order
    best, least = 0, count * np.log(error)
    for order in range(1, lags.size):
        old, new, reflection = weights[order - 1], weights[order], lags[order]
        for i in range(order - 1):
            reflection -= old[i] * lags[order - 1 - i]
        new[order - 1] = reflection = reflection * (1 / error)
        for i in range(order - 1):
            new[i] = old[i] - reflection * old[order - 2 - i].conjugate()
        error *= 1 - abs(reflection) ** 2
        cost = count * np.log(error) + order * (1 + np.log(count))
        if cost < least:
            best, least = order, cost
    return weights[best, :best]
