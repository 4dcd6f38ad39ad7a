"""Gaussian stand-ins for the ADCs: samples that are signal plus white noise, and say what the bins say."""

import numpy as np

from qmimo.model.system import System
from qmimo.receivers.bussgang import distortion, equivalent
from qmimo.receivers.problem import Problem
from qmimo.receivers.truncated import bin_scores

NOISE_FLOOR = 1e-9
SINGLE_NOISE = 1e-4  # with less noise, single precision loses the residuals
LEAST_NOISE = 1 / 30  # of the stated noise; residuals that ask for less are overfitted
# A step of the noise is damped on the way up, and bounded: it follows a misfit of at most 4, and keeps 1/4.
NOISE_STEP, NOISE_FACTOR = 0.7, 4
NOISE_TOLERANCE = 0.05
SHOWN = 0.25  # of the distortion; small residuals are no evidence of less noise than this
MOST_DISTORTION = 1.5  # of Bussgang's; beyond it, the rare sample that contradicts its prediction overshoots
SHARPEST = 1 / 6  # of the distortion for each user; with less, few users' stand-ins run away


def floor(system: System) -> float:
    """The least error of a prediction, noise included, at which one variance can serve all samples."""
    return SHARPEST * max(distortion(adc, 1.0) for adc, _ in system.adc_groups) / system.users


class StandIns:
    """`samples` (N, T) and their `noise`, one for each kind of ADC. They start as Bussgang's."""

    def __init__(self, problem: Problem, floor: float) -> None:
        self.system = system = problem.system
        self.floor = floor  # no prediction is taken to miss by less
        self.stated = self.thermal = system.noise + NOISE_FLOOR  # the noise before the ADCs
        self.edges = problem.edges
        single = self.thermal > SINGLE_NOISE and problem.channel is None
        length = system.pilots + system.data
        power = (system.pilots * system.pilot_power + system.data) / length + self.thermal
        samples, added = equivalent(problem.received, system.adc_groups, power)
        self.samples: np.ndarray = samples.astype(np.complex64 if single else np.complex128, copy=False)
        self.distortion = np.array([added[rows][0] for _, rows in system.adc_groups])
        self.noise = self.thermal + self.distortion

    def antenna_noise(self) -> np.ndarray:
        noise = np.empty(self.system.antennas)
        for group, (_, rows) in enumerate(self.system.adc_groups):
            noise[rows] = self.noise[group]
        return noise

    def match(self, group: int, score: np.ndarray, total: np.ndarray, step: float) -> None:
        """stand-in = moments of (prediction × bin) ÷ prediction, for the antennas with one kind of ADC.

        All other samples predict each one as `samples` − `score`·`total`, and miss by the variance `total`,
        which has one value for each column.
        """
        rows = self.system.adc_groups[group][1]
        variance = np.maximum(total - self.noise[group], 0)
        p = self.samples[rows] - score[rows] * total.astype(score.real.dtype)
        scale = np.tile(
            np.repeat(np.sqrt(2 / np.maximum(variance + self.thermal, self.floor)), 2).astype(np.float32),
            len(p),
        )
        low, high = (edge[rows].ravel() for edge in self.edges)
        slope, bend = np.empty((2, len(p), 2 * total.size), np.float32)
        parts = p.astype(np.complex64, copy=False).view(np.float32).ravel()
        bin_scores(parts, scale, low, high, slope.ravel(), bend.ravel())
        sums = bend.sum(axis=0).astype(float)
        mean_bend = np.maximum((sums[::2] + sums[1::2]) / (4 * len(p)), 1e-12)
        fitted = max((total.size - variance @ mean_bend) / mean_bend.sum(), self.thermal)
        fitted = min(fitted, self.thermal + MOST_DISTORTION * self.distortion[group])
        p += slope.view(np.complex64) * ((variance + fitted) / 2).astype(np.float32)
        self.samples[rows] += step * (p - self.samples[rows])
        self.noise[group] += step * (fitted - self.noise[group])

    def learn_noise(self, misfit: float) -> bool:
        """7. Move towards the noise that residuals of power `misfit` show; say whether it moved much."""
        excess = min(misfit, NOISE_FACTOR) - 1
        if excess < 0 and self.thermal < self.distortion.min() * SHOWN:
            return False
        before, change = self.thermal, excess * self.noise.min() * (NOISE_STEP if excess > 0 else 1)
        self.thermal = max(before + change, before / NOISE_FACTOR, LEAST_NOISE * self.stated, NOISE_FLOOR)
        self.noise = np.maximum(self.noise + (self.thermal - before), self.thermal)
        return bool(abs(self.thermal - before) > NOISE_TOLERANCE * self.noise.min())

    def extra_noise(self) -> float:
        """The noise and distortion as learned, over what the stated noise would give."""
        return float(self.noise.min() / (self.noise.min() - self.thermal + self.stated))
