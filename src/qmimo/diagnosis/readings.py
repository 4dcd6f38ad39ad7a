"""Other ways to read the arrays: transposed, conjugated, or with the block starting elsewhere."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from qmimo.diagnosis.decoder import Decoded, changed, decode
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import FALSE_ALARMS

Reading = tuple[str, np.ndarray, np.ndarray]  # what it looks like, and the samples and pilots if so
SHIFTS = 4  # columns, by which the start may be off
COLUMNS, ANTENNAS = 128, 256  # on which a reading is tried, unless the users need more


def readings(problem: Problem, given: Iterable[Reading] | None = None) -> Iterator[tuple[str, Decoded]]:
    """The three likeliest of the usual mistakes, or of the `given` readings, decoded."""
    system, trials = problem.system, []
    for text, received, pilots in _mistakes(problem) if given is None else given:
        users, count = pilots.shape
        same = (len(received), users) == (system.antennas, system.users)
        possible = same or (
            len(system.adc_groups) == 1
            and problem.channel is None
            and users <= min(count, len(received), ANTENNAS)
        )
        # Some order and phase of the users makes a few pilot symbols match any reading.
        luck = math.lgamma(users + 1) - users * (count - 1) * math.log(4)
        if possible and 0 < count < received.shape[1] + (not system.data) and luck < math.log(FALSE_ALARMS):
            cut = received[: None if same else max(ANTENNAS, 4 * users), : count + max(COLUMNS, 4 * users)]
            quick = decode(changed(problem, received=cut, pilots=pilots), sweeps=2)
            left = np.mean(abs(quick.samples - quick.channel @ quick.sent) ** 2, axis=0)
            trials.append((left[:count].mean() + left.mean(), text, quick))
    for _, text, quick in sorted(trials, key=lambda trial: trial[0])[:3]:
        yield text, decode(quick.problem, start=quick.means)


def _mistakes(problem: Problem) -> Iterator[Reading]:
    y, x = problem.received, problem.pilots
    yield "received is transposed: it must be antennas × columns", y.T, x
    yield "pilots is transposed: it must be users × columns", y, x.T
    yield "received and pilots are both transposed: columns must be the last axis", y.T, x.T
    yield "pilots or received is conjugated, or I and Q are swapped", y.conj(), x
    yield "pilots is transposed and conjugated, as by MATLAB's ' for .'", y, x.conj().T
    yield "received is transposed and conjugated, as by MATLAB's ' for .'", y.conj().T, x
    yield "the pilot columns come last: they must be first", np.roll(y, x.shape[1], axis=1), x
    for shift in range(1, SHIFTS + 1):
        start = f"the start is shifted: the pilots begin {shift} column{'s' * (shift > 1)}"
        yield f"{start} into received, not at its start", y[:, shift:], x
        yield f"{start} before received does", y[:, :-shift], x[:, shift:]
