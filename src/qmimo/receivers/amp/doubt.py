"""How far to trust the LLRs of joint estimation, user by user.

Algorithm 1 ends with r = x + CN(0, 1/γ) for each symbol. That is too confident in two ways, and each adds
to the noise 1/γ: a user can be lost, and the rotation U in (H·U, U⁻¹·X) can be unsure.
"""

import numpy as np

from qmimo.jit import kernel
from qmimo.model.system import System
from qmimo.receivers.amp.denoisers import FIELD, IMAG, POWER, PRECISION, REAL, VARIANCE, VS
from qmimo.receivers.amp.messages import Messages
from qmimo.receivers.fastmath import FAST, TINY
from qmimo.receivers.residuals import limit
from qmimo.receivers.rotation import mean_rotation

# These two were found by simulation, as those with which a rescaling of the LLRs gains least.
HIDDEN = 4  # a lost user's true excess noise over what its residuals show, since its decisions follow them
SCATTER = 2  # the weight of the power that the rotation scatters, which the wanted signal also loses
FALSELY_LOST = 0.1  # the chance that any user's LLRs shrink by chance, which then costs next to nothing
HARMLESS = 1.1  # LLRs that are too large by this factor cost a decoder nothing, and are left alone
NEGLIGIBLE = 0.04  # scattered power below this share of the noise stays within HARMLESS


def trust(messages: Messages, system: System) -> np.ndarray:
    """The factor in (0, 1] for each user's LLRs: the claimed noise over the likely one."""
    m, pilots = messages, messages.start.pilots
    a = m.a[:, : m.users, : m.antennas]
    precision, variance, power, miss = _means(m.x, m.users, m.unknown)
    with np.errstate(all="ignore"):
        # The pilots have an r too. Since their x is known, it also shows a user that is turned or exchanged.
        vs = m.columns[VS, m.unknown : m.length] / m.antennas
        heard, echo = a[POWER : VARIANCE + 1].sum(axis=2)[..., None] * vs
        fields = (a[REAL] - 1j * a[IMAG]) @ m.pilot_scores() - pilots * echo
        noise = _lost(system, miss, np.mean((fields.real**2 + fields.imag**2) / heard, axis=1))

        # The Fisher information on a rotation that one symbol gives, which is 0 for Gaussian symbols. Fitting
        # the K² entries of U to T_d symbols makes even those look a little like the alphabet.
        information = np.maximum(
            ((1 + precision) * (1 - variance) - 1) / noise - (m.users / m.unknown) ** 0.5, 0
        )
        assumed = precision / noise * power
        # To first order U scatters this much of a user's power, over the noise, even without any pilots.
        if not (
            precision * m.users / 2 * (1 / information - 1 / assumed) / m.unknown < NEGLIGIBLE * noise
        ).all():
            seen = pilots * np.sqrt(heard.mean(axis=1) / noise)[:, None]
            kept = _kept_by_rotation(system, seen, m.unknown * information, m.unknown * assumed)
            noise = noise + SCATTER * precision * (1 - kept**2)
    return np.minimum(HARMLESS / np.nan_to_num(noise, nan=1.0), 1)


@kernel(fastmath=FAST)
def _means(x: np.ndarray, users: int, length: int) -> np.ndarray:
    """Each user's mean of γ, γ·v^x, |x̂|² and γ·E|r − x|². The last is 1 if r is as claimed."""
    means = np.empty((4, users))
    for k in range(users):
        precision = variance = power = miss = 0.0
        for t in range(length):
            gamma = np.float64(x[PRECISION, k, t]) + TINY
            real, imag = x[FIELD, k, t] - gamma * x[REAL, k, t], x[FIELD + 1, k, t] - gamma * x[IMAG, k, t]
            precision, power = precision + gamma, power + x[POWER, k, t]
            variance += gamma * x[VARIANCE, k, t]
            miss += (real * real + imag * imag) / gamma
        means[0, k], means[1, k], means[2, k], means[3, k] = precision, variance, power, miss + variance
    return means / length


def _lost(system: System, of_data: np.ndarray, of_pilots: np.ndarray) -> np.ndarray:
    """Each user's noise over the claimed one, from mean squared residuals that chance cannot explain."""

    def excess(mean: np.ndarray, terms: int) -> np.ndarray:
        return np.fmax(mean - limit(terms, system.users, FALSELY_LOST), 0)

    # The others hear a lost user as noise, so the block's excess counts too.
    by_data = excess(of_data, system.data) + excess(of_data.mean(), system.data * system.users)
    return 1 + HIDDEN * np.maximum(by_data, excess(of_pilots, system.pilots))


def _kept_by_rotation(
    system: System, pilots: np.ndarray, information: np.ndarray, assumed: np.ndarray
) -> np.ndarray:
    """The diagonal of E[U] for the density exp(2·Re tr(F·U)), with F = pilots·pilotsᴴ + diag(information).

    It is relative to that with the `assumed` information: Algorithm 1 counts its decisions as pilots.
    """
    energy = np.sum(abs(pilots) ** 2, axis=1)
    if not np.isfinite(energy + information + assumed).all():
        return np.ones(system.users)
    strengths, basis = np.linalg.eigh(pilots @ pilots.conj().T + np.diag(information))
    strengths, shares = np.maximum(strengths, 1e-9), abs(basis) ** 2
    ratios = np.outer(system.user_gains, 1 / system.user_gains)  # unequal gains resist being mixed
    stiffness = shares.T @ (system.antennas * (ratios + ratios.T - 2)) @ shares
    counted = np.maximum((energy + assumed) @ shares, strengths)
    return shares @ np.minimum(mean_rotation(strengths, stiffness) / mean_rotation(counted, stiffness), 1)
