"""The ADCs' stand-ins, which are samples in time, as the subcarriers see them."""

from dataclasses import replace

import numpy as np
from scipy import fft

from qmimo.receivers.problem import Problem
from qmimo.receivers.robust.stand_ins import StandIns, floor

FLOOR_SHARE = 0.5  # of the flat receiver's floor, since the FFT gives an ADC more distinct inputs


class Spectrum:
    """`y` (A, N, symbols) = A·X + white `noise`, for the pilot symbols or for the data symbols.

    Each has stand-ins of its own: known pilots are predicted better, so their bins say much more.
    """

    def __init__(self, problem: Problem, pilots: bool) -> None:
        self.system = system = problem.system
        samples = np.hsplit(problem.received, [system.pilots])[not pilots].reshape(system.antennas, -1)
        known, unknown = samples.shape[1] * pilots, samples.shape[1] * (not pilots)
        flat = replace(system, pilots=known, data=unknown, subcarriers=1, active=None, taps=1)
        in_time = replace(problem, received=np.ascontiguousarray(samples), system=flat)
        self.adcs = StandIns(in_time, FLOOR_SHARE * floor(system))
        self.groups = [rows for _, rows in system.adc_groups]
        self.row_group = np.zeros(system.antennas, int)
        for group, rows in enumerate(self.groups):
            self.row_group[rows] = group
        self._transform()

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Values (…, C), one for each kind of ADC, as a factor for the antennas' rows of `y`."""
        values = values[..., self.row_group] if len(self.groups) > 1 else values
        return values[..., None].astype(self.y.real.dtype)

    def match(self, scores: np.ndarray, curvature: np.ndarray, step: float) -> None:
        """Renew the stand-ins. The others predict each `y` as y − score/curvature, to within 1/curvature.

        `curvature` (C, symbols) is the mean over the active subcarriers. The others carry nothing.
        """
        system = self.system
        if system.adc is None:
            return
        share = system.tones.size / system.subcarriers
        curvature = share * curvature + (1 - share) / self.noise[:, None]
        if share < 1:
            self.band *= self.rows(1 / self.noise)
        self.band[system.tones] = scores
        scores = fft.ifft(np.moveaxis(self.band, 0, -1), norm="ortho").reshape(system.antennas, -1)
        for group, (adc, _) in enumerate(system.adc_groups):
            if adc is not None:
                self.adcs.match(group, scores, np.repeat(1 / curvature[group], system.subcarriers), step)
        self._transform()

    def _transform(self) -> None:
        system = self.system
        samples = self.adcs.samples.reshape(system.antennas, -1, system.subcarriers)
        self.band = fft.fft(np.moveaxis(samples, -1, 0), axis=0, norm="ortho")
        self.y, self.noise = self.band[system.tones], self.adcs.noise


def tones_first(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(array, -1, 0), dtype)
