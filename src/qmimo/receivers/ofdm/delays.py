"""What a bound on the delay says of a channel: it is a short sum of known responses, of unknown power."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from qmimo.model.band import delay_responses
from qmimo.model.system import System

RIDGE = 1e-3  # beside guard bands, taps can imitate any delay, but only with weights that no prior allows
NEGLIGIBLE = 0.01  # of the noise: a response with less power than this is left out
FLOOR = 1e-9  # of the total: from here a power that was learned too small can still grow back


class Delays:
    """The prior of one antenna's channel: A[w, k] = Σ_m g[k, m]·responses[m, w], with independent g.

    The responses are those of the taps, and a few more for what paths between the samples leave over.
    """

    def __init__(self, system: System, noise: float) -> None:
        responses, powers = _responses(tuple(system.tones), system.subcarriers, system.delay_profile.size)
        kept = np.arange(powers.size) < system.delay_profile.size
        kept |= powers > NEGLIGIBLE * noise
        self.responses, self.powers = responses[kept], powers[kept] / powers[kept].sum()
        self.gains = system.user_gains / system.users * system.subcarriers / system.tones.size

    @property
    def prior(self) -> np.ndarray:
        """The variance of each g[k, m], in a row."""
        return np.outer(self.gains, self.powers).ravel()

    def precision(self, grams: np.ndarray) -> np.ndarray:
        """The matrix (K·M, K·M) of the quadratic form in g that `grams` (A, K, K) make in each A[w]."""
        users, count = self.gains.size, self.powers.size
        conjugate, entries = self.responses.conj(), grams.reshape(len(grams), -1)
        matrix = np.empty((users, count, users, count), complex)
        for m, response in enumerate(self.responses):  # all at once would take A·M² numbers
            matrix[:, m, :, m:] = (entries.T @ (response * conjugate[m:]).T).reshape(users, users, -1)
            matrix[:, m:, :, m] = matrix[:, m, :, m:].conj().transpose(1, 2, 0)
        return matrix.reshape(users * count, -1)

    def tone_covariances(self, covariance: np.ndarray) -> np.ndarray:
        """Cov(A[w]) (A, K, K) from Cov(g): the adjoint of `precision`."""
        users, count = self.gains.size, self.powers.size
        blocks = covariance.reshape(users, count, users, count).transpose(1, 3, 0, 2).copy()
        half = np.zeros((self.responses.shape[1], users**2), complex)
        for m, response in enumerate(self.responses):
            blocks[m, m] /= 2
            half += (response.conj() * self.responses[m:]).T @ blocks[m, m:].reshape(-1, users**2)
        half = half.reshape(-1, users, users)
        return half + half.conj().swapaxes(1, 2)

    def project(self, scores: np.ndarray) -> np.ndarray:
        """The score (N, K·M) in g from the scores (A, N, K) in each A[w]."""
        conjugate = self.responses.conj().T.astype(scores.dtype)
        return (scores.reshape(len(scores), -1).T @ conjugate).reshape(scores.shape[1], -1)

    def expand(self, weights: np.ndarray) -> np.ndarray:
        """A (A, N, K) from g (N, K·M)."""
        flat = self.responses.T.astype(weights.dtype) @ weights.reshape(-1, self.powers.size).T
        return flat.reshape(-1, len(weights), self.gains.size)

    def learn(self, weights: np.ndarray, variances: np.ndarray) -> None:
        """MacKay's update of the powers, from the estimate of g and each entry's variance, both (N, K·M).

        Their sum stays, since one-bit samples do not show it.
        """
        count, prior = self.powers.size, self.prior
        energy = np.sum((abs(weights) ** 2 / prior).reshape(-1, count), axis=0)
        measured = np.sum((1 - variances / prior).reshape(-1, count), axis=0)
        powers = np.maximum(self.powers * (energy + FLOOR) / (np.maximum(measured, 0) + FLOOR), FLOOR)
        self.powers = powers / powers.sum()


@lru_cache(maxsize=4)
def _responses(tones: tuple[int, ...], subcarriers: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
    """Responses (M, A) of unit mean power, and their powers if all delays within the bound are as likely."""
    whole, halves = (
        delay_responses(delays, np.array(tones), subcarriers)
        for delays in (np.arange(taps), np.arange(taps + 1) - 0.5)
    )
    gram = whole @ whole.conj().T + RIDGE * len(tones) * np.eye(taps)
    rest = halves - halves @ whole.conj().T @ np.linalg.solve(gram, whole)
    _, sizes, directions = linalg.svd(rest, full_matrices=False)
    powers = sizes**2 / (2 * halves.size)  # half of all delays lie nearer to a tap
    return np.vstack([whole, directions * len(tones) ** 0.5]), np.r_[np.full(taps, 1 / taps), powers]
