"""Large-system predictions for a `System`."""

import math
from dataclasses import InitVar, dataclass

import numpy as np

from qmimo import checks
from qmimo.model.system import System
from qmimo.theory import replica, wideband
from qmimo.theory.scalar import bit_rate, mean_square_errors, symbol_error_rate

SCHEMES = ("jcd", "pilot_only", "perfect_csir")


@dataclass(frozen=True)
class Prediction:
    """The limit K → ∞ at the system's ratios, averaged over users and antennas."""

    ser: float  # NaN for Gaussian data
    mse_x: float
    mse_h: float
    snr_x: float  # q̃_X in Y = √q̃_X·X + CN(0, 1)
    snr_h: float  # q̃_H in Y = √q̃_H·H + CN(0, 1)
    free_entropy: float  # in nats per K²; NaN for OFDM
    # Bits a data symbol of one user: see `bit_rate`. It is no field, so that `astuple` keeps its length.
    rate: InitVar[float] = math.nan

    def __post_init__(self, rate: float) -> None:
        object.__setattr__(self, "rate", rate)


def predict(system: System, scheme: str = "jcd") -> Prediction:
    """The paper's theory (Propositions 1 and 4), at the fixed point reached from no knowledge.

    `scheme` is jcd, pilot_only or perfect_csir. A system outside the theory's assumptions raises
    ValueError, and an iteration that does not converge raises ArithmeticError.

    For jcd it promises more than a receiver can attain at low SNR, with Gaussian data, and with fewer
    pilots than users; see docs/optimum.md. OFDM is mapped to a flat system, which is heuristic.

    >>> round(predict(System(users=50, antennas=200, pilots=50, data=450, snr_db=5)).ser, 5)
    0.00092
    """
    return _predict(system, scheme, informed=False)


def fixed_points(system: System, scheme: str = "jcd") -> tuple[Prediction, ...]:
    """`predict`'s fixed point, and the one reached from the truth where that is another.

    Of two, the one with the higher `free_entropy` is the Bayes optimum; message passing finds the first.
    """
    require_assumptions(system, scheme)
    system.require_flat("fixed_points")
    first, second = (_predict(system, scheme, informed) for informed in (False, True))
    return (first,) if math.isclose(first.snr_x, second.snr_x, rel_tol=1e-5) else (first, second)


def require_assumptions(system: System, scheme: str) -> None:
    """Refuse a system that the theory does not describe, rather than answer for another."""
    System.require(system)
    random_pilots = isinstance(system.pilot_sequences, str) and system.pilot_sequences == "random"
    for broken, given in (
        (system.correlation, f"correlation={system.correlation}"),
        (system.rician, f"rician={system.rician}"),
        (system.channels is not None, "channels of its own"),
        (not random_pilots and scheme != "perfect_csir", "pilot_sequences that are not random"),
    ):
        if broken:
            raise ValueError(
                "the theory assumes independent Rayleigh fading and random pilots, but the system has "
                f"{given}; "
                "simulate it instead"
            )
    if system.wideband:
        wideband.require_covered(system)


def _predict(system: System, scheme: str, informed: bool) -> Prediction:
    scheme = checks.one_of("scheme", scheme, SCHEMES)
    require_assumptions(system, scheme)
    e = replica.Ensemble.of(system)
    if scheme == "perfect_csir":  # Example 4: the whole block carries data
        e = e._replace(beta_t=0.0, beta_d=e.beta_t + e.beta_d)
    state = replica.solve(e, scheme, informed)
    snr_h, snr_x = (np.where(snr > replica.EXACT, np.inf, snr) for snr in state)

    gain, antenna_shares = float(system.user_gains.mean()), e.alpha / e.alpha.sum()
    unquantized = np.diff(e.offsets) == 0
    entropy = replica.free_entropy(e, state, channel_known=scheme == "perfect_csir")
    # An unquantized output has a density, which changes with the units and is infinite at exact recovery.
    entropy -= e.alpha[unquantized].sum() * (e.beta_t + e.beta_d) * math.log(gain * system.data_power)
    if np.isinf(snr_h[unquantized]).any() and (np.isinf(snr_x).any() or e.beta_t > 1):
        entropy = math.inf
    return Prediction(
        ser=float(symbol_error_rate(snr_x, e.levels) @ e.shares),
        mse_x=float(mean_square_errors(snr_x, e.levels) @ e.shares) * system.data_power,
        mse_h=float(antenna_shares @ e.channel_errors(snr_h) @ e.shares) * gain,
        snr_x=float(snr_x @ e.shares) / system.data_power,
        snr_h=float(antenna_shares @ snr_h @ e.shares) / gain,
        free_entropy=math.nan if system.wideband else float(entropy),
        rate=float([bit_rate(snr, system.alphabet) for snr in snr_x] @ e.shares),
    )
