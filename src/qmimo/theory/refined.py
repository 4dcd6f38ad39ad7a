"""A pilot-only prediction that keeps the correlation between the columns of Ĥ.

Random pilots measure some directions in user space better than others, so the rows of Ĥ have a
covariance with a spread of eigenvalues. Example 5 replaces them by their mean.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qmimo.jit import kernel
from qmimo.model.channel import draw_pilots
from qmimo.model.system import System
from qmimo.theory import replica
from qmimo.theory.output import output_channel
from qmimo.theory.predict import Prediction, predict
from qmimo.theory.scalar import bit_rate, scalar_channel, symbol_error_rate


def predict_pilot_only_refined(system: System) -> Prediction:
    """`predict(system, "pilot_only")` with each eigen-direction of Ĥ's covariance as a user of its own gain.

    It averages over a fixed sample of pilot matrices of the system's size, which costs about a second
    once. It needs equal gains and one ADC type. `mse_h` and `snr_h` are the paper's; `free_entropy` is NaN.
    """
    paper = replace(predict(system, "pilot_only"), free_entropy=math.nan)
    system.require_flat("predict_pilot_only_refined")
    e = replica.Ensemble.of(system)
    if e.gains.size > 1 or e.alpha.size > 1:
        raise ValueError(
            f"system must have equal gains and one ADC type, got {e.gains.size} gains and {e.alpha.size} "
            "types"
        )
    if paper.snr_h in (0, math.inf):  # nothing or everything is known, in every direction alike
        return paper
    gain = float(system.user_gains[0])
    # The noise of the unquantized pilots that would leave this mse_H, from q̃_H = β_t/(noise + mse_H).
    pilot_noise = max(e.beta_t / (paper.snr_h * gain) - paper.mse_h / gain, 1e-12)
    spectra = pilot_spectra(system.users, system.pilots)
    snr_x, mse_x = np.array([data_phase(e, pilot_noise / (s + pilot_noise)) for s in spectra]).T
    if np.isnan(snr_x).any():
        raise replica.NotConverged(f"the refined fixed point did not converge in {replica.MAX_STEPS} steps")
    return replace(
        paper,
        ser=float(symbol_error_rate(snr_x, e.levels).mean()),
        mse_x=float(mse_x.mean()) * system.data_power,
        snr_x=float(snr_x.mean()) / system.data_power,
        rate=float(np.mean([bit_rate(snr, system.alphabet) for snr in snr_x])),
    )


@lru_cache(maxsize=8)
def pilot_spectra(users: int, pilots: int) -> np.ndarray:
    """Eigenvalues of X·Xᴴ/K, a row for each draw. Large matrices vary less, so fewer are needed.

    The Marchenko–Pastur limit would not do: with square pilots at high SNR a few small eigenvalues decide
    the result, and the limit overstates mse_X by 6% at K = 50 and 25 dB.
    """
    rng = np.random.default_rng(0)
    draws = int(np.clip(3e8 / (users**2 * max(users, pilots)), 2, 4000))
    matrices = (draw_pilots(rng, "random", users, pilots) for _ in range(draws))
    return np.array([np.linalg.eigvalsh(x @ x.conj().T / users) for x in matrices]).clip(0)


@kernel()
def data_phase(e: replica.Ensemble, errors: np.ndarray) -> tuple[float, float]:
    """q̃_X and mse_X, given the channel's error in each direction; NaN without convergence.

    The directions mix the users, so a symbol's prior reaches them as a Gaussian of the matching variance
    (the state evolution of vector AMP). For Gaussian data that is the prior itself.
    """
    mse_h = errors.mean()
    snr_x = chi = 0.0
    for _ in range(replica.MAX_STEPS):
        mse_x = scalar_channel(snr_x, e.levels)[0]
        prior_variance = mse_x / (1 - snr_x * mse_x) if e.levels.size else 1.0
        left = left_gain = 0.0
        for error in errors:
            share = 1 / (errors.size * (1 + prior_variance * e.alpha[0] * chi * (1 - error)))
            left += share
            left_gain += share * (1 - error)
        unknown = mse_h + prior_variance * left_gain
        new_snr = e.alpha[0] * chi * left_gain / left
        new_chi = output_channel(max(1 - unknown, 0.0), e.noise + unknown, e.thresholds)[0]
        if abs(new_snr - snr_x) <= 1e-9 * snr_x and abs(new_chi - chi) <= 1e-9 * chi:
            return snr_x, mse_x
        snr_x, chi = new_snr, new_chi
    return math.nan, math.nan
