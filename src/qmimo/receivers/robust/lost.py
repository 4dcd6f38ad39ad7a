"""Step 8: notice a user whose symbols miss the alphabet, and look for them again.

Square pilot matrices barely measure some mixtures of users. A little of such a mixture can stay in one user's
estimate, whose wrong decisions then confirm it. The right answer is near, but no small step leads there.
"""

import numpy as np

from qmimo.model.constellation import Constellation, complex_normal
from qmimo.receivers.robust.beliefs import symbol_moments

STARTS, ROUNDS = 96, 12  # of expectation maximization
BLURS = 12, 30  # spacing² over the noise that it assumes at first, as if symbols were uniform, and at last
VISIBLE = 5  # below this spacing² over noise, nothing shows who is lost, and LLRs are small anyway
# Spacing² over scatter. Symbols that miss the alphabet, once fitted to it, stay below these, by its bits.
BLURRED = {2: 5, 4: 10, 6: 14, 8: 14}


def find_again(
    alphabet: Constellation, heard: np.ndarray, noise: float, pilots: np.ndarray, others: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:  # fmt: skip
    """The best x found for heard = g·[pilots x] + c·others + CN(0, noise), and its gain in log-likelihood.

    This is expectation maximization of g and c from many starts that the pilots cannot tell apart. The gain
    is over the present decisions, which the first start keeps.
    """
    count, spacing = pilots.size, alphabet.levels[1] - alphabet.levels[0]
    rows = np.vstack([others, heard])
    strengths, mixtures = np.linalg.eigh(rows[:, :count] @ rows[:, :count].conj().T / noise)
    variances = 1 / (strengths + 4 / spacing**2)  # a start may add up to half a spacing of any mixture
    inverse = (mixtures * variances) @ mixtures.conj().T
    centre = (pilots - heard[:count]) @ rows[:, :count].conj().T @ inverse / noise
    draws = complex_normal(rng, STARTS, len(rows)) * variances / np.sqrt(variances + variances.mean())
    starts = centre + draws @ mixtures.conj().T
    starts[:5] = 0
    guess = (heard + starts @ rows).astype(np.complex64)
    guess[2:5] *= np.array([[1j], [-1], [-1j]])  # these fit the alphabet just as well

    basis = np.linalg.qr(others.conj().T)[0].astype(np.complex64)
    own = (heard - heard @ basis @ basis.conj().T).astype(np.complex64)
    present = alphabet.decide(heard[count:])
    sent = np.tile(pilots.astype(np.complex64), (STARTS, 1))
    first, last = np.maximum(noise, spacing**2 / np.array(BLURS))
    for blur in np.geomspace(first, last, ROUNDS):
        mean, variance = symbol_moments(alphabet, guess[:, count:] / float(blur), np.full(STARTS, 1 / blur))
        mean[0], variance[0] = present, 0
        symbols = np.hstack([sent, mean])
        shared = symbols @ basis
        energy = np.sum(abs(symbols) ** 2, axis=1) - np.sum(abs(shared) ** 2, axis=1)
        gain = (symbols.conj() @ own / (energy + variance * mean.shape[1] + 1e-9) + 1e-9)[:, None]
        guess = own / gain + shared @ basis.conj().T
    decided = np.hstack([sent, alphabet.decide(guess[:, count:])])
    fits = -np.sum(abs(gain * (guess - decided)) ** 2, axis=1) / noise
    best = fits.argmax()
    return decided[best, count:], float(fits[best] - fits[0])
