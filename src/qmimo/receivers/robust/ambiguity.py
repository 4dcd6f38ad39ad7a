"""The matrix M in (H·M, M⁻¹·X), which the data columns can hardly see.

Message passing takes the errors in the rows of H to be independent. It therefore crawls along M, and
overrates what it knows of M's unitary part, which only the pilots, the alphabet and unequal gains fix.
"""

from collections.abc import Callable

import numpy as np

from qmimo.model.system import System
from qmimo.receivers.rotation import mean_rotation

Operator = Callable[[np.ndarray], np.ndarray]

# The alphabet's Fisher information on the rotation, over what the sites say: they understate it for QPSK,
# and overstate it for denser alphabets. With these factors, found by simulation, the LLRs are calibrated.
QPSK_WEIGHT, QAM_WEIGHT = 2.0, 0.6
NEWTON_ROUNDS = 6  # of conjugate gradients
LONGEST_STEP = 0.5  # in the spectral norm
FLOOR = 0.25  # times K: the information that stands for a rotation being bounded


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().mT


class Ambiguity:
    """What is known of M = I + δ, when the data have Gaussian priors (sites).

    Args:
        gram: Aᴴ·A over the noise, (K, K).
        pilot_gram, site_gram: Σ_t x·xᴴ over the pilots, and over the means of the sites.
        site_variance: one for each user.
    """

    def __init__(
        self, system: System, gram: np.ndarray, pilot_gram: np.ndarray, site_gram: np.ndarray,
        site_variance: np.ndarray,
    ) -> None:  # fmt: skip
        self.system, self.gram, self.pilot_gram = system, gram, pilot_gram
        self.site_gram, self.site_variance = site_gram, site_variance
        # The same Gram matrix, with the spread of the sites counted as noise.
        self.blurred = np.linalg.solve(np.eye(system.users) + gram * site_variance, gram)
        self.gain_ratios = np.outer(system.user_gains, 1 / system.user_gains)
        # The rotation U has about the matrix von Mises–Fisher density exp(2·Re tr(concentration·U)).
        weight = QPSK_WEIGHT if system.alphabet.bits == 2 else QAM_WEIGHT
        concentration = _seen(pilot_gram, gram) + weight * _seen(site_gram, self.blurred)
        strengths, self.basis = np.linalg.eigh(concentration)
        self.strengths = np.maximum(strengths, 0)

    def newton_step(
        self, gradient: np.ndarray, taken: np.ndarray, dtype: type[np.complexfloating]
    ) -> np.ndarray:
        """What Newton's method adds to the move δ = `taken`, for the derivative `gradient` in conj(δ)."""
        information, rough_inverse = self._information(dtype), self._rough_inverse(dtype)
        rest, delta = gradient.astype(dtype) - information(taken.astype(dtype)), np.zeros(taken.shape, dtype)
        direction = guess = rough_inverse(rest)
        size = np.vdot(rest, guess).real
        for _ in range(NEWTON_ROUNDS):
            response = information(direction)
            curvature = np.vdot(direction, response).real
            if not (size > 0 and curvature > 0):
                break
            delta, rest = delta + size / curvature * direction, rest - size / curvature * response
            guess = rough_inverse(rest)
            size, before = np.vdot(rest, guess).real, size
            direction = guess + size / before * direction
        if np.linalg.norm(delta) < LONGEST_STEP:  # Frobenius's norm is cheaper, and no smaller
            return delta
        return delta / max(1, float(np.linalg.norm(delta, 2)) / LONGEST_STEP)

    def mean_rotation(self, data_gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E[U] around the mode I, and the share of each user's power that U scatters.

        Message passing has already counted the doubt that would remain if `data_gram` came from pilots.
        """
        basis, shares = self.basis, abs(self.basis) ** 2
        counted = np.sum(basis.conj() * (_seen(data_gram + self.pilot_gram, self.gram) @ basis), axis=0).real
        strengths = self.strengths / np.maximum(1 - self.strengths / np.maximum(counted, 1e-300), 1e-3)
        stiffness = self.system.antennas * (self.gain_ratios + self.gain_ratios.T - 2)
        shrink = mean_rotation(strengths, shares.T @ stiffness @ shares)
        return (basis * shrink) @ adjoint(basis), shares @ (1 - shrink**2)

    def _information(self, dtype: type[np.complexfloating]) -> Operator:
        """Fisher's information times δ: from the pilots, the data's mean and covariance, and the prior."""
        system, real = self.system, np.finfo(dtype).dtype
        gram, pilot_gram, site_gram, blurred, explained = np.array(
            [self.gram, self.pilot_gram, self.site_gram, self.blurred, self.blurred * self.site_variance],
            dtype,
        )
        variance = (system.data * self.site_variance).astype(real)
        diagonal = (system.antennas * self.gain_ratios + FLOOR * system.users).astype(real)

        def times(delta: np.ndarray) -> np.ndarray:
            spread = delta * variance
            from_data = blurred @ (delta @ site_gram + (spread + adjoint(spread)) @ explained)
            return gram @ delta @ pilot_gram + from_data + diagonal * delta + system.antennas * adjoint(delta)

        return times

    def _rough_inverse(self, dtype: type[np.complexfloating]) -> Operator:
        """The inverse of `_information` if the Gram matrix of A were white; it couples δ_ij only to δ_ji."""
        system, basis = self.system, self.basis.astype(dtype)
        information = self.strengths + FLOOR * system.users
        explained = np.mean(self.blurred.diagonal().real * self.site_variance)
        stiffness = system.antennas + system.data * explained**2
        row, back = information[:, None], adjoint(basis)
        determinant = row * information + stiffness * (row + information)
        own, mirrored = np.array([(row + stiffness) / determinant, stiffness / determinant], dtype)

        def times(gradient: np.ndarray) -> np.ndarray:
            turned = back @ gradient @ basis
            return basis @ (own * turned - mirrored * adjoint(turned)) @ back

        return times


def _seen(symbol_gram: np.ndarray, channel_gram: np.ndarray) -> np.ndarray:
    """`symbol_gram` with each user weighted by its signal-to-noise ratio."""
    scale = np.sqrt(np.maximum(channel_gram.diagonal().real, 0))
    return scale[:, None] * symbol_gram * scale
