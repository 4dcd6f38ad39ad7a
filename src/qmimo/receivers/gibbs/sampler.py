"""The exact posterior of the channel and the data, by Markov chain Monte Carlo."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from qmimo import checks
from qmimo.model.system import System
from qmimo.receivers.gibbs.ambiguity import LinearMove
from qmimo.receivers.gibbs.chain import Chain
from qmimo.receivers.gibbs.columns import ColumnMove
from qmimo.receivers.gibbs.start import TRAPPING_NOISE, discrete_start, pilot_start
from qmimo.receivers.problem import Problem
from qmimo.receivers.result import Estimate, decisions_from_levels

CYCLE = 4  # the costly moves come once in so many sweeps
FIRST_NOISE = 0.3  # where the annealing of Gaussian data begins


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a chain found, in normalized units."""

    estimate: Estimate
    data_variance: float  # the mean posterior variance; over blocks it averages to the least mse_X
    channel_variance: float
    data_halves: np.ndarray  # (2, K, T_d), the posterior mean by each half of the kept sweeps
    channel_halves: np.ndarray  # (2, N, K)

    def data_mse(self, data: np.ndarray) -> float:
        """The error of the posterior mean against the true `data`, less the chain's Monte Carlo error."""
        return _mean_product(*(self.data_halves - data))

    def channel_mse(self, channel: np.ndarray) -> float:
        return _mean_product(*(self.channel_halves - channel))


class Tally:
    """Running sums of a chain's conditional moments."""

    def __init__(self) -> None:
        self.count = 0
        self.sums: dict[str, np.ndarray] = {}

    def add(self, chain: Chain) -> None:
        terms = {
            "channel": chain.channel_mean,
            "channel_power": _mean_product(chain.channel_mean, chain.channel_mean) + chain.channel_variance,
        }
        if chain.levels.size:
            by_level = np.moveaxis(chain.log_weights, -1, 0).astype(float, order="C")  # for speed
            terms["beliefs"] = softmax(by_level, axis=0)
        else:
            terms["data"] = chain.data_mean
            terms["data_power"] = _mean_product(chain.data_mean, chain.data_mean) + chain.data_variance
        for name, term in terms.items():
            if self.count:
                self.sums[name] += term
            else:
                self.sums[name] = np.array(term, np.result_type(term, np.float64))
        self.count += 1


def gibbs(problem: Problem, sweeps: int = 1500) -> Estimate:
    """Posterior means and marginal decisions from `sweeps` sweeps, of which the first third is discarded.

    It has `converged` if the two halves of the kept sweeps agree and the last state explains what was
    received. No single chain can rule out a mode that it never saw. Above 80 dB, or about 30 dB when
    quantized, it samples at that SNR instead and never reports convergence.
    """
    return sample_posterior(problem, sweeps).estimate


def sample_posterior(
    problem: Problem, sweeps: int, start: tuple[np.ndarray, np.ndarray] | None = None
) -> Posterior:
    """Run one chain, from its own start or from `start` = (channel (N, K), data (K, T_d))."""
    system = problem.system
    sweeps = checks.whole("sweeps", sweeps, 3)
    if system.rician:
        raise ValueError(f"rician must be 0 for gibbs, whose channel prior is Gaussian; got {system.rician}")
    noise = max(system.noise, _noise_floor(system))
    burn_in, annealing = sweeps // 3, sweeps // 4
    noises = np.full(sweeps, noise)
    if start is not None:
        chain = Chain(problem, *start, noise)
    elif system.alphabet.discrete:
        chain, spent = discrete_start(problem, noise, annealing)
        noises, burn_in = noises[spent:], burn_in - spent
    else:
        hot = max(noise, FIRST_NOISE)
        chain = Chain(problem, *pilot_start(problem, hot), hot)
        noises[:annealing] = np.geomspace(hot, noise, annealing)
    return _summary(system, chain, _run(problem, chain, noises.tolist(), burn_in), sweeps)


def _run(problem: Problem, chain: Chain, noises: list[float], burn_in: int) -> tuple[Tally, Tally]:
    """One sweep for each of `noises`; the two halves of those after `burn_in` are tallied."""
    system, discrete = problem.system, problem.system.alphabet.discrete
    transform = LinearMove(problem, chain) if system.data and not discrete else None
    replace_columns = ColumnMove(problem, chain) if system.data and discrete else None
    column_cycle = CYCLE if chain.noise < TRAPPING_NOISE else 4 * CYCLE
    halves = Tally(), Tally()
    for sweep, noise in enumerate(noises):
        half = None if sweep < burn_in else halves[2 * sweep >= len(noises) + burn_in]
        costly = sweep % CYCLE == 0 or (half is not None and not half.count)
        chain.cool(noise)
        chain.update_channel()
        if replace_columns and sweep % column_cycle == 0:
            replace_columns()  # always on a costly sweep, which draws the samples afresh
        if discrete and chain.quantized and costly:
            chain.update_symbols_and_samples()
        else:
            chain.update_data()
            chain.refresh_samples(sweep)
        if half is not None and (costly or not discrete):
            half.add(chain)
        if transform and costly:
            transform(tune=half is None)
    return halves


def _noise_floor(system: System) -> float:
    """The least noise at which a chain still moves: steps are as small as the noise, and must cross a bin."""
    widths = [np.median(np.diff(adc.edges)) for adc, _ in system.adc_groups if adc is not None]
    return max([1e-8] + [1e-3 * min(float(width), 1.0) ** 2 for width in widths])


def _mean_product(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second).real) / max(first.size, 1)


def _summary(system: System, chain: Chain, halves: tuple[Tally, Tally], sweeps: int) -> Posterior:
    means = {name: np.stack([half.sums[name] / half.count for half in halves]) for name in halves[0].sums}
    channels = means["channel"] * system.users**0.5
    if system.alphabet.discrete:
        shape = 2, system.data, system.users, 2, chain.levels.size
        beliefs = np.moveaxis(means["beliefs"], 1, -1).reshape(shape).swapaxes(1, 2)
        data = beliefs @ system.alphabet.levels @ [1, 1j]
        data_power = (beliefs @ system.alphabet.levels**2).sum() / max(data.size, 1)
        decided = decisions_from_levels(system.alphabet, np.log(beliefs.mean(axis=0) + 1e-300))
    else:
        data, data_power = means["data"].swapaxes(1, 2), means["data_power"].mean()
        mean = np.ascontiguousarray(data.mean(axis=0))
        decided = {"data": mean, "symbols": mean, "llr": np.empty((*mean.shape, 0))}
    # The halves err independently, so their product is free of the Monte Carlo error that a square has.
    data_variance = max(float(data_power) - _mean_product(*data), 0.0)
    channel_variance = max(
        float(means["channel_power"].mean()) * system.users - _mean_product(*channels), 0.0
    )

    def agree(pair: np.ndarray, variance: float) -> bool:
        error = (pair[0] - pair[1]) / 2
        return _mean_product(error, error) <= 0.05 * variance

    converged = (
        agree(data, data_variance + 1e-6)
        and agree(channels, channel_variance)
        and chain.fits()
        and chain.noise == system.noise
    )
    estimate = Estimate(
        channel=channels.mean(axis=0), **decided, converged=bool(converged), iterations=sweeps
    )
    return Posterior(estimate, data_variance, channel_variance, data, channels)
