"""The forecast: the paper's fixed point, corrected for what a system of finite size does not average out."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qmimo import checks
from qmimo.model.system import System
from qmimo.theory import columns, pilots, replica
from qmimo.theory.neighbours import equivalent_snr
from qmimo.theory.predict import SCHEMES, require_assumptions
from qmimo.theory.replica import Ensemble, State
from qmimo.theory.scalar import bit_rate, mean_square_errors, snr_for_error_rate, symbol_error_rate

TOLERANCE = 1e-7  # of the fixed point
PASSES = 20  # of its correction; three or four are usual
HIGH_SER = 0.05  # above it the alphabet no longer fixes the rotation
STRONG_FEEDBACK = 1 / 3  # it more than doubles the variance of a column's noise
FEW_SUBCARRIERS = 32  # the mapping of OFDM was checked from here on
CROWDED, LINEAR_LOSS = 3, 10  # below so many antennas a user, beyond this loss, receivers missed the forecast
MINOR = 0.25  # the most that a roughly known term may add to the SER without a warning
MINOR_FOR_MSE = 0.1
HIDDEN_AMPLITUDE = (
    "the ADCs hide the amplitude of so few users, and the errors that this adds are known only roughly"
)


@dataclass(frozen=True)
class Forecast:
    """What the best receiver achieves on average over channels and pilots."""

    ser: float  # NaN for Gaussian data
    mse_x: float
    mse_h: float
    rate: float  # bits a data symbol of one user
    warning: str = ""  # why not to trust these


def forecast(system: System, scheme: str = "jcd") -> Forecast:
    """What the best receiver achieves on this system, at its own size. No receiver is run, nothing is fitted.

    For QAM it solves the paper's fixed point with q̃_X replaced by the SNR at which a scalar channel confuses
    neighbouring symbols as often as the N antennas do. For Gaussian data it adds the rotation U that only
    the pilots fix: mse_X = 1 − q_X·|E U|². See docs/forecast.md.

    `scheme` and the systems that it refuses are those of `predict`, and OFDM with Gaussian data.

    >>> small = System(users=8, antennas=32, pilots=16, data=200, snr_db=5)
    >>> print(f"{forecast(small).ser:.2g}")  # predict has 0.00053
    0.00097
    """
    scheme = checks.one_of("scheme", scheme, SCHEMES)
    require_assumptions(system, scheme)
    if not system.alphabet.discrete:
        system.require_flat("forecast for Gaussian data")
    scheme = "pilot_only" if scheme == "jcd" and system.data == 0 else scheme
    e = _thinned(Ensemble.of(system))
    found = (_qam if system.alphabet.discrete else _gaussian)(system, e, scheme)
    gain = float(system.user_gains.mean())
    return replace(found, mse_x=found.mse_x * system.data_power, mse_h=found.mse_h * gain)


def _thinned(e: Ensemble) -> Ensemble:
    """Without thresholds that the noise hides. They cost time, and add under 0.1% to q̃_X."""
    kept = []
    for group in range(e.alpha.size):
        cells = np.floor(e.adc(group) / max(math.sqrt(e.noise / 2) / 10, 1e-12))
        kept.append(e.adc(group)[np.unique(cells, return_index=True)[1]])
    return e._replace(thresholds=np.concatenate(kept), offsets=np.cumsum([0, *map(len, kept)]))


def _channel_error(e: Ensemble, state: State, users: int) -> float:
    """The paper's mse_H, and the length of each antenna's row, which coarse ADCs hide."""
    radial = columns.radial_share(e._replace(wideband=False), state)  # of the samples in time
    lengths = columns.length_error(e.gains * state.snr_h, users * e.modes.size, radial)
    errors = e.channel_errors(state.snr_h) + e.gains * lengths
    return float(e.alpha @ errors @ e.shares / e.alpha.sum())


def _qam(system: System, e: Ensemble, scheme: str) -> Forecast:
    users = system.users
    state, feedback = _corrected_fixed_point(e, scheme, users)
    snr, radial = state.snr_x, columns.radial_share(e, state)
    if scheme == "pilot_only" and np.isfinite(snr).all() and not e.wideband:
        ratios = pilots.uneven_estimate(e, state, pilots.spectra(users, system.pilots))
        snr = snr_for_error_rate(np.outer(snr, ratios), np.full(ratios.size, 1 / ratios.size), e.levels)
    plain = float(symbol_error_rate(snr, e.levels) @ e.shares)
    guess = 1 - 1 / e.levels.size**2
    scaling = columns.scaling_errors(e.levels, users, min(float(snr @ e.shares), 1e12), radial)
    scaling *= 1 - plain / guess
    if scaling > 1e-6 * plain:  # as the SNR that has this SER, for mse_X and the rate
        snr = snr_for_error_rate(snr[:, None], np.ones(1), e.levels, plus=scaling)
    active = math.prod(system.tone_shape)
    swapped = pilots.mislabelled(users * e.shares, system.pilots * active) * (scheme != "perfect_csir")
    pilots_each = system.pilots * system.subcarriers / (users * np.count_nonzero(system.delay_profile))

    def mean(values: np.ndarray, if_swapped: float) -> float:
        return float((values + swapped * (if_swapped - values)) @ e.shares)

    ser = mean(symbol_error_rate(snr, e.levels), guess)
    mse_h = _channel_error(e, state, users)
    crowded = system.antennas < CROWDED * users and users > 1 and ser > 0
    doubts = {
        "with fewer pilots than users (times taps), receivers may not find the solution that exists": (
            scheme != "perfect_csir" and pilots_each < 1
        ),
        "many errors come from the rare blocks in which two users have the same pilot up to a factor": (
            swapped @ e.shares * guess > MINOR * (plain + scaling)
        ),
        # The second: the column's length is less certain than all its other directions together.
        HIDDEN_AMPLITUDE: scaling > MINOR * plain or (e.levels.size > 2 and radial < 1 / (2 * users + 1)),
        "so few subcarriers do not make an ADC's input Gaussian, as the mapping to a flat system assumes": (
            e.wideband and e.thresholds.size > 0 and active < FEW_SUBCARRIERS
        ),
        f"above an SER of {HIGH_SER} the symbols no longer fix the channel, and receivers do worse": (
            scheme == "jcd" and ser > HIGH_SER
        ),
        "with so few spare antennas one error sets off others, and receivers may do much worse": (
            feedback > STRONG_FEEDBACK
            or (crowded and columns.zero_forcing_loss(e, state, users, system.antennas) > LINEAR_LOSS)
        ),
        "so few users give an ADC too few distinct inputs to reveal the channel as the theory assumes": (
            scheme != "perfect_csir" and not e.wideband and columns.informative_inputs(e, users) < 2 * users
        ),
        "with under two pilots a user, the SER rests on the few blocks whose pilots are nearly dependent": (
            scheme == "pilot_only" and pilots_each < 2
        ),
    }
    return Forecast(
        ser=ser,
        mse_x=mean(mean_square_errors(snr, e.levels), 1.0),
        mse_h=mean(np.full(snr.size, mse_h), 1.0),
        rate=mean(np.array([bit_rate(x, system.alphabet) for x in snr]), 0.0),
        warning=_first(doubts),
    )


def _corrected_fixed_point(e: Ensemble, scheme: str, users: int) -> tuple[State, float]:
    """The state with each class's equivalent SNR as q̃_X, and the gain of the feedback within a column.

    It descends from the paper's fixed point, since the errors of a finite system add noise of their own.
    """
    state, feedback = replica.solve(e, scheme, tolerance=TOLERANCE), 0.0
    if state.snr_x.min() > replica.EXACT and e.offsets[-1] == 0:
        return State(state.snr_h, np.full(e.gains.size, math.inf)), feedback
    known_columns = e.beta_t + e.beta_d * (scheme == "jcd")
    for _ in range(PASSES if state.snr_x.min() > 1e-6 else 0):
        before, snr = state.snr_x, equivalent_snr(e, state, users)
        snr, feedback = columns.with_uneven_noise(e, state, snr, users, known_columns)
        state = replica.with_data_at(e, state, snr, TOLERANCE) if scheme == "jcd" else State(state.snr_h, snr)
        if np.allclose(snr, before, rtol=1e-3, atol=1e-6):
            break
    return state, feedback


def _gaussian(system: System, e: Ensemble, scheme: str) -> Forecast:
    users = system.users
    state = replica.solve(e, scheme, tolerance=TOLERANCE)
    radial = columns.radial_share(e, state)
    mse_h = _channel_error(e, state, users)
    snr = state.snr_x[None]
    if scheme == "pilot_only":
        snr = np.outer(pilots.uneven_estimate(e, state, pilots.spectra(users, system.pilots)), state.snr_x)
    lengths = columns.length_error(snr, users, radial) @ e.shares
    errors = 1 / (1 + snr) @ e.shares + lengths  # for each pilot matrix
    if scheme == "jcd":
        losses = pilots.rotation_losses(e, state, pilots.spectra(users, system.pilots))
        errors, mse_h = errors + (1 - errors) * losses, mse_h + (1 - mse_h) * float(losses.mean())
    mse_x = min(float(errors.mean()), 1.0)
    if scheme == "jcd":  # the data can only help
        with suppress(replica.NotConverged):  # as with square pilots and next to no noise
            alone = _gaussian(system, e, "pilot_only")
            mse_x, mse_h = min(mse_x, alone.mse_x), min(mse_h, alone.mse_h)
    if scheme != "perfect_csir":  # the directions that no pilot has probed
        mse_x, mse_h = (max(mse, 1 - e.beta_t) for mse in (mse_x, mse_h))
    doubts = {
        "unequal gains tell users apart, which is left out: a receiver may do better": (
            scheme == "jcd" and e.gains.size > 1
        ),
        HIDDEN_AMPLITUDE: lengths.mean() > MINOR_FOR_MSE * (mse_x - lengths.mean()),
        "with as many antennas as users, the mean rests on the few channels that are nearly singular": (
            system.antennas == users and state.snr_x.max() > users / 2
        ),
        "the mean rests on the few blocks whose pilots are nearly dependent, and most blocks do better": (
            errors.std() > errors.mean() / 2
        ),
    }
    rate = -math.log2(mse_x) if mse_x > 1 / replica.EXACT else math.inf
    return Forecast(math.nan, mse_x, mse_h, rate + 0.0, _first(doubts))


def _first(doubts: dict[str, bool]) -> str:
    return next((reason for reason, applies in doubts.items() if applies), "")
