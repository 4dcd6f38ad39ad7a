"""Step 9: the exact likelihood of whole columns, where one Gaussian for all samples cannot stand in for it.

With little noise, a sample that is well predicted says nothing unless it lies close to a threshold, and then
it says a great deal. One variance for all turns the silent ones into echoes of the estimate. So propagation
never takes a prediction to be sharper than `floor`, and leaves the rest to a search among the few columns
that are still plausible, and to a channel estimate with a variance for each sample.
"""

from typing import NamedTuple

import numpy as np

from qmimo.model.system import System
from qmimo.receivers.problem import Problem
from qmimo.receivers.robust import sequential
from qmimo.receivers.robust.propagation import Propagation
from qmimo.receivers.robust.search import FAR, Effort, detect
from qmimo.receivers.robust.stand_ins import NOISE_FACTOR, NOISE_FLOOR, floor

FEW_USERS = 8  # a variance for each sample costs K² operations, and with more users it gains little
COUNTABLE = 8.0  # nats: a search cannot list the columns that a greater entropy leaves plausible
PASSES = 5  # over the columns; in each, the noise may fall by NOISE_FACTOR
SURE = -1e-5  # a column whose parts all have this log-probability is searched only in the first and last pass
# Under Gaussian noise a column is near its best neighbour. Hard edges call for a longer and exact search.
SMOOTH, SHARP = Effort(window=3.0, least=0, centres=6, hopeless=40.0), Effort(6.0, 16, 20, np.inf)


class Found(NamedTuple):
    beliefs: np.ndarray  # (K, columns, 2, levels), log-probabilities
    covered: np.ndarray  # (columns,), near 1 where the search has listed all that is likely


def sharp(system: System) -> bool:
    """Whether the noise is too weak to blur the bins' edges."""
    return system.noise < floor(system)


def needed(problem: Problem) -> bool:
    """Whether the channel must be learned with a variance for each sample."""
    system = problem.system
    return (
        problem.channel is None and system.alphabet.discrete and system.users <= FEW_USERS and sharp(system)
    )


def countable(beliefs: np.ndarray) -> bool:
    """Whether these log-probabilities (K, T_d, 2, levels) leave few enough columns to list them."""
    return bool(-np.vdot(np.exp(beliefs), beliefs) < COUNTABLE * beliefs.shape[1])


def search_columns(state: Propagation, columns: np.ndarray, guesses: list[np.ndarray]) -> Found:
    """Search some data `columns` through the channel of `state`, starting from `guesses` of X."""
    system = state.system
    a, noise, offset, tilt = state.likelihood(columns)
    chosen = (2 * (system.pilots + columns[:, None]) + [0, 1]).ravel()
    low, high = (_by_column(edge[:, chosen] - offset.view(np.float32)) for edge in state.adcs.edges)
    design = np.stack([a.T, 1j * a.T], axis=1).reshape(-1, system.antennas)
    design = np.hstack([design.real, design.imag], dtype=np.float32)
    beliefs, covered = _room(system, columns.size)
    detect(
        design, np.tile(noise / 2, 2).astype(np.float32), low, high, _parts(2 * tilt), _levels(system),
        np.stack([_parts(x[:, columns]) for x in guesses], axis=1), SHARP if sharp(system) else SMOOTH,
        beliefs, covered,
    )  # fmt: skip
    return _found(beliefs, covered)


def learn_channel(state: Propagation, beliefs: np.ndarray) -> tuple[np.ndarray, Found]:
    """H and the data, by expectation propagation over the columns in turn, starting from `beliefs`.

    The noise starts at the floor, and falls to the stated one only as fast as the samples bear that out.
    """
    system, levels = state.system, state.system.alphabet.levels
    size, antennas, count = 2 * system.users, system.antennas, system.pilots
    length, weights = count + system.data, np.exp(beliefs)
    mean = weights @ levels
    doubt = np.r_[np.zeros(count), np.sum(weights @ levels**2 - mean**2, axis=(0, 2)) / system.users]
    rows = sequential.Rows(
        covariance=np.diag(np.repeat(state.prior / 2, 2))[..., None] * np.ones(antennas),
        field=np.zeros((size, antennas)),
        columns=_parts(np.hstack([state.pilots, mean @ [1, 1j]])),
        site_precision=np.zeros((length, 2 * antennas), np.float32),
        site_field=np.zeros((length, size, antennas), np.float32),
    )
    guesses = np.zeros((length, 2, size), np.float32)
    guesses[count:, 1] = _parts(np.divide(*state.evidence))
    low, high = map(_by_column, state.adcs.edges)
    order, doubtful, (found, covered) = np.argsort(doubt), np.zeros(length, bool), _room(system, length)

    def sweep(noise: np.ndarray) -> float:
        guesses[:, 0] = rows.columns
        return 2 * sequential.sweep(
            rows, order, doubtful, noise / 2, low, high, _levels(system), guesses, SHARP, found, covered
        )

    noise, prior = max(floor(system), state.adcs.thermal), (1 / state.prior, np.zeros_like(state.a))
    sweep(noise + doubt)  # the surest columns come first, and are taken as they are
    wanted = 0.0
    for turn in range(PASSES):
        if state.modes.basis is not None:
            prior = _match_array(state, rows, *prior)
        noise = max(min(wanted, noise * NOISE_FACTOR), noise / NOISE_FACTOR, system.noise + NOISE_FLOOR)
        doubtful[count:] = (found[count:].max(axis=2).min(axis=1) < SURE) | (turn in (0, PASSES - 1))
        wanted = noise + sweep(np.full(length, noise))
    return _mean(rows) * system.users**0.5, _found(found[count:], covered[count:])


def _match_array(
    state: Propagation, rows: sequential.Rows, precision: np.ndarray, field: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Renew the site (`precision` (K,), `field` (N, K)) that stands in for the antennas' correlation."""
    modes, users = state.modes, state.system.users
    variance = np.einsum("kkn->k", rows.covariance).reshape(users, 2).sum(axis=1) / len(field)
    own_precision, own_field = np.maximum(1 / variance - precision, 0), _mean(rows) / variance - field
    by_mode = 1 / (own_precision + 1 / np.outer(modes.powers[state.row_class], state.prior))
    mean, variance = modes.to_antennas(by_mode * modes.from_antennas(own_field)), by_mode.mean(axis=0)
    new_precision, new_field = 1 / variance - own_precision, mean / variance - own_field
    covariance = np.moveaxis(rows.covariance, -1, 0)
    added = np.repeat(2 * (new_precision - precision), 2)
    covariance[:] = np.linalg.solve(np.eye(2 * users) + covariance * added, covariance)
    rows.field[:] += 2 * np.ascontiguousarray(new_field - field).view(float).T
    return new_precision, new_field


def _mean(rows: sequential.Rows) -> np.ndarray:
    return np.ascontiguousarray(np.einsum("ijn,jn->ni", rows.covariance, rows.field)).view(complex)


def _parts(symbols: np.ndarray) -> np.ndarray:
    """(K, T) complex as (T, 2K) real."""
    return np.ascontiguousarray(symbols.T, np.complex64).view(np.float32)


def _by_column(edge: np.ndarray) -> np.ndarray:
    """(N, 2T) as (T, 2N), with the real parts first."""
    return np.ascontiguousarray(np.clip(edge, -FAR, FAR).T).reshape(-1, 2 * len(edge))


def _levels(system: System) -> np.ndarray:
    return system.alphabet.levels.astype(np.float32)


def _room(system: System, columns: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((columns, 2 * system.users, system.alphabet.levels.size)), np.zeros(columns)


def _found(beliefs: np.ndarray, covered: np.ndarray) -> Found:
    return Found(beliefs.reshape(covered.size, -1, 2, beliefs.shape[2]).swapaxes(0, 1), covered)
