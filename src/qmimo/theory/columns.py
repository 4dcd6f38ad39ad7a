"""What differs from one data column to the next when it holds few symbols: its noise, and its power."""

import math

import numpy as np
from scipy.special import betainc, ndtr, roots_genlaguerre

from qmimo.theory.output import output_channel
from qmimo.theory.replica import Ensemble, State
from qmimo.theory.scalar import mean_square_errors, snr_for_error_rate

COLUMNS = 2048  # in the fixed sample over which `scaling_errors` averages
MOST_FEEDBACK = 0.6  # beyond this a column runs away rather than fluctuates


def _precision(e: Ensemble, state: State, power: float = 1.0, extra_noise: np.ndarray | float = 0.0) -> float:
    """The mean q̃_X in a column of `power` times the usual power."""
    q_x, total = 1 - mean_square_errors(state.snr_x, e.levels), 0.0
    overlaps, extra = e.channel_overlaps(state.snr_h), np.full(e.alpha.size, extra_noise)
    for alpha, q_h, more, (noise, thresholds) in zip(
        e.alpha, overlaps, extra, e.met_by_a_column(state), strict=True
    ):
        known = (q_h * q_x) @ e.shares
        chi, _ = output_channel(known * power, noise + max(1 - known, 0) + more, thresholds)
        total += alpha * (q_h @ e.shares) * chi
    return total


def radial_share(e: Ensemble, state: State) -> float:
    """η: what the ADCs tell about a column's length, over what they tell about any other direction.

    η = E[χ(u)·u²]/(E χ·E u²) = 1 + 2·d log χ/d log E u². It is 1 without ADCs, and 0 for signs alone.
    """
    low, high = (_precision(e, state, math.exp(side * 0.1)) for side in (-1, 1))
    return min(max(1 + 10 * math.log(high / low), 0.0), 1.0) if low > 0 and high > 0 else 1.0


def zero_forcing_loss(e: Ensemble, state: State, users: int, antennas: int) -> float:
    """How many times as often zero forcing errs as a receiver that is told the other users' symbols.

    Both see Rayleigh fading, with the diversity N − K + 1 and N. Practical receivers lie between the two.
    """
    if antennas < users:
        return math.inf
    snr = min((e.levels[1] - e.levels[0]) ** 2 * _precision(e, state) / (4 * antennas), 1e12)
    once = (1 - math.sqrt(snr / (1 + snr))) / 2  # the error rate of one antenna
    linear, told = (betainc(order, order, once) for order in (antennas - users + 1, antennas))
    return float(linear / told) if told > 0 else math.inf


def informative_inputs(e: Ensemble, users: int) -> float:
    """How many of the values that the symbols can put at an ADC lie within the noise of a threshold."""
    kept = [e.noise * output_channel(1.0, e.noise, e.adc(group))[0] for group in range(e.alpha.size)]
    return float(e.levels.size) ** (2 * min(users, 32)) * min(kept)


def with_uneven_noise(
    e: Ensemble, state: State, snr: np.ndarray, users: int, known_columns: float
) -> tuple[np.ndarray, float]:
    """The equivalent SNR once each column has a noise level of its own, and the gain of the feedback.

    A column's noise includes its wrong symbols and the channel's error along it. Both are sums of few
    terms, taken as gamma variables. Wrong symbols add noise, which makes more of them: with a loop gain g,
    their deviation grows by 1/(1 − g). `known_columns` per user have served to estimate the channel.
    """
    by_group = e.channel_errors(state.snr_h) @ e.shares
    mse_h = float(e.alpha @ by_group / e.alpha.sum())
    q_h, spacing = e.gains * (1 - mse_h), e.levels[1] - e.levels[0]
    wrong, more_wrong = (q_h * mean_square_errors(snr * x, e.levels) * (1 - 1 / users) for x in (1, 0.99))
    interference = float(wrong @ e.shares)
    # Where errors are rare, E|x − x̂|⁴ = (5/8)·spacing²·E|x − x̂|².
    from_data = math.sqrt(5 / 8 * spacing**2 * (q_h * wrong) @ e.shares / users)
    # The Marchenko–Pastur spread of the error's covariance, and the spread of the column's power.
    crowding = min((1 - mse_h) ** 2 / known_columns, users / (users + 1)) if known_columns else 0.0
    from_channel = mse_h * math.sqrt(
        (crowding / (1 - crowding) / e.modes.size + 2 * np.var(e.levels**2)) / users
    )
    if (probe := math.hypot(from_data, from_channel)) < 1e-15:
        return snr, 0.0
    probes = np.hypot(from_data, from_channel * by_group / max(mse_h, 1e-300))  # each ADC has its own error
    loss = max(_precision(e, state) / _precision(e, state, extra_noise=probes) - 1, 0) / probe
    feedback = loss * float((more_wrong - wrong) @ e.shares) / 0.01

    data, data_weights = _gamma_rule(interference, from_data / (1 - min(feedback, MOST_FEEDBACK)))
    channel, channel_weights = _gamma_rule(mse_h, from_channel)
    extra = np.add.outer(data - interference, channel - mse_h).ravel()
    local = snr[:, None] / np.maximum(1 + loss * extra, 0.1)
    return snr_for_error_rate(local, np.outer(data_weights, channel_weights).ravel(), e.levels), feedback


def _gamma_rule(mean: float, deviation: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights for a gamma variable."""
    shape = (mean / deviation) ** 2 if deviation > 0 else math.inf
    if shape > 100:  # nearly Gaussian
        return mean + deviation * np.array([-1.0, 1.0]), np.full(2, 0.5)
    if shape < 1e-12:
        return np.array([mean]), np.ones(1)
    nodes, weights = roots_genlaguerre(8, shape - 1)
    return nodes * mean / shape, weights / weights.sum()


def scaling_errors(levels: np.ndarray, users: int, snr: float, radial: float) -> float:
    """The SER added by taking a whole column for the one nearest to a multiple of it.

    The distance d between the two counts as |d⊥|² + η·|d∥|², where d∥ lies along the column. This is a
    union bound over the multiples, less what they would add with η = 1, and so only a rough figure.
    """
    sizes = levels[levels > 0]
    if sizes.size == 1 or radial > 0.999:
        return 0.0
    counts = np.random.default_rng(0).multinomial(2 * users, np.full(sizes.size, 1 / sizes.size), COLUMNS)
    multiples = np.geomspace(sizes[0] / sizes[-1], sizes[-1] / sizes[0], 201)
    nearest = abs(np.multiply.outer(multiples, sizes)[..., None] - sizes).argmin(axis=-1)
    rivals = sizes[np.unique(nearest, axis=0)]  # what each size becomes; they grow from row to row
    step, middle = rivals - sizes, (rivals + sizes) / 2
    moved, length, along, power = (counts @ x.T for x in (step != 0, step**2, step * middle, middle**2))
    distinct = np.diff(counts @ rivals.T, axis=1, prepend=0) > 1e-9
    scale = snr / 2 * (power / users) ** ((radial - 1) / 2)
    blind, seeing = (ndtr(-np.sqrt(scale * abs(length - (1 - x) * along**2 / power))) for x in (radial, 1))
    chance = (blind - seeing) * (distinct & (moved > 1))
    wrong = (chance * (1 - (1 - moved / (2 * users)) ** 2)).sum(axis=1) / np.maximum(chance.sum(axis=1), 1)
    return float(wrong.mean())


def length_error(snr: np.ndarray, users: int, radial: float) -> np.ndarray:
    """The mean squared error added to a unit Gaussian vector by seeing its length with η of the SNR.

    The length is one of 2K real directions, and its prior is twice as precise as that of the others.
    """
    return (1 / (2 + radial * snr) - 1 / (2 + snr)) / (2 * users)
