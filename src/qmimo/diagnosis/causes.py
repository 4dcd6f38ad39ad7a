"""The table of causes. Each is a function that proposes repairs, with a few parameters fitted to the block.

A cause only proposes. `search` names it if the repaired block passes the test of fit.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qmimo.diagnosis.adc import apparent_adc
from qmimo.diagnosis.decoder import SURE, Decoded, changed, decode
from qmimo.diagnosis.levels import differences, measure
from qmimo.diagnosis.readings import Reading, readings
from qmimo.diagnosis.wording import TEXTS, amount, decibels, listed
from qmimo.model.constellation import CONSTELLATIONS
from qmimo.model.quantizer import Quantizer
from qmimo.receivers.estimate import changed_adcs
from qmimo.receivers.misfit import FADING, HARMFUL
from qmimo.receivers.problem import Problem
from qmimo.receivers.residuals import MARGIN, limit

LAGS = (0, 1, -1, 2, -2, 3, -3)  # in samples, by which an antenna may be late
SHORTEST_GAP = 6  # columns; streams can cancel by chance, but not for so long
FASTEST = 0.1  # radians a column: a faster drift is not told from other pilots
MOST = 0.5  # a repair leaves at least this share of the columns and of the users
ROUNDING = "a rounding ADC, of which 0 is a level. State `Quantizer.rounding`"


class Repair(NamedTuple):
    text: str  # names in backticks are arguments of `System` or `estimate`
    trial: Decoded
    plain: bool = False  # the arrays or the stated levels are plainly wrong, so decoding is pointless
    void: tuple[np.ndarray | slice, ...] | None = None  # the (users, data columns) whose symbols are invented
    errors: float = SURE  # the share of wrong symbols up to which the trial counts


Repairs = Iterator[Repair]
Cause = Callable[[Decoded], Repairs]


def other_adc(block: Decoded) -> Repairs:
    """The uniform ADC whose levels the values are."""
    problem, (stated, rows) = block.problem, block.problem.system.adc_groups[0]
    if not isinstance(rows, slice) or (seen := apparent_adc(problem.received)) is None:
        return
    if stated is None:
        text = f"the samples take only the levels of {seen.bits} bits, but no ADC is stated. Give `adc`"
    elif not stated.spacing or stated.bits == 1:
        return
    elif not 1 / MARGIN < (ratio := seen.spacing / stated.spacing) < MARGIN:
        text = f"the levels of the samples are {ratio:.3g} times the stated step apart. Check the units"
    elif seen.rounding_step and stated.step:
        text = f"the samples lie on the stated thresholds, like the levels of {ROUNDING}"
    else:
        return
    yield Repair(text, decode(changed(problem, adc=seen)), plain=True, errors=1)


def other_codes(block: Decoded) -> Repairs:
    """The codes of a rounding ADC, read as the paper's, are half a step too high; and the other way round."""
    problem, (stated, rows) = block.problem, block.problem.system.adc_groups[0]
    if isinstance(rows, slice) and stated and stated.bits > 1 and (step := stated.spacing):
        kind, shift = (Quantizer.rounding, step / 2) if stated.step else (Quantizer.uniform, -step / 2)
        if (block.samples.mean() / (shift + 1j * shift)).real > MOST:
            trial = changed(
                problem, received=problem.received - shift * (1 + 1j), adc=kind(stated.bits, step)
            )
            source = ROUNDING if stated.step else "an ADC that does not round. State `Quantizer.uniform`"
            yield Repair(
                f"I and Q are half a step off, like the codes of {source}", decode(trial), True, errors=1
            )


def _pile(problem: Problem) -> tuple[np.ndarray, np.ndarray] | None:
    """The sizes of the samples' parts and their counts, if they end abruptly inside the ADCs' range."""
    sizes, counts = np.unique(abs(problem.received.view(float)), return_counts=True)
    cut = any(adc is None or sizes[-1] < adc.thresholds[-1] for adc, _ in problem.system.adc_groups)
    if not cut or len(sizes) < 2:
        return None
    piled = counts[-1] > max(MOST * limit(counts[-2]) * counts[-2], HARMFUL * counts.sum())
    return (sizes, counts) if piled else None


def clipping(block: Decoded) -> Repairs:
    """The largest size of the samples becomes the ADCs' outer threshold."""
    problem = block.problem
    if pile := _pile(problem):
        sizes, counts = pile
        fine = Quantizer(np.linspace(-1, 1, 63) * sizes[-1] * (1 - 1e-6))
        adcs = changed_adcs(
            problem.system, lambda adc: Quantizer(adc.edges[abs(adc.edges) < sizes[-1]]) if adc else fine
        )
        like = f", as by a {(2 * len(sizes) - 1).bit_length()}-bit ADC" * (problem.system.adc is not None)
        text = (
            f"the samples look clipped{like}: {counts[-1] / counts.sum():.0%} are at the largest size. "
            "Lower the level before the stage that clips, or state that limit"
        )
        yield Repair(text, decode(changed(problem, adc=adcs)), plain=bool(like), errors=1)


def gap(block: Decoded) -> Repairs:
    """The run of data columns that no signal explains better than the decisions do."""
    problem, count, y = block.problem, block.problem.system.pilots, block.samples
    gain = np.sum(abs(y - block.channel @ block.sent) ** 2 - abs(y) ** 2, axis=0)[count:]
    total = np.cumsum(np.r_[0, gain])
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    run = np.arange(np.argmin(total[: stop + 1]), stop)
    if SHORTEST_GAP <= len(run) <= (1 - MOST) * len(gain):
        sending = ~np.isin(np.arange(y.shape[1]), run + count)
        yield Repair(TEXTS["frozen"](run + count), decode(problem, sending), void=np.s_[:, run])


def absent_users(block: Decoded) -> Repairs:
    """Leave out the users whose channel, fitted to the pilots and the decisions, is faint."""
    problem, system = block.problem, block.problem.system
    found = block.channel
    if problem.channel is not None:
        found = decode(changed(problem, channel=None)).channel
    power = np.mean(abs(found) ** 2, axis=0) / system.user_gains
    for there in (power > power.min(), power > power.max() / FADING**3):
        if MOST <= (share := there.mean()) < 1 and power[~there].max() < np.median(power[there]) / FADING**2:
            absent = np.flatnonzero(~there)
            channel = None if problem.channel is None else problem.channel[:, there] * share**0.5  # as H/√K
            trial = changed(
                problem, pilots=problem.pilots[there], channel=channel, gains=system.user_gains[there] * share
            )
            yield Repair(
                f"{listed('user', absent)} {'is' if len(absent) == 1 else 'are'} absent, or too weak to be "
                "seen. Those symbols mean nothing, and their LLRs are set to 0; leave out the pilots of "
                "users who did not send",
                decode(trial),
                void=np.s_[~there, :],
            )


def bad_antennas(block: Decoded) -> Repairs:
    """Leave out the antennas that carry the users' symbols at another lag, or at none."""
    problem, system = block.problem, block.problem.system
    y = block.samples - block.samples.mean(axis=1)[:, None]
    basis, power = np.linalg.qr(block.sent.conj().T)[0], np.sum(abs(y) ** 2, axis=1)
    if not power.any():
        return
    carried = np.array([np.sum(abs(np.roll(y, -lag, axis=1) @ basis) ** 2, axis=1) for lag in LAGS])
    carried /= power + 1e-9 * power.mean()
    # An antenna's own noise has shaped the decisions a little.
    luck = system.users / y.shape[1] * limit(system.users, carried.size) + 1 / system.antennas
    lags = np.take(LAGS, carried.argmax(axis=0)) * (
        carried.max(axis=0) > np.maximum(FADING * carried[0], luck)
    )
    dead = (carried.max(axis=0) < luck) & (
        power < FADING * np.median(power[carried[0] >= np.median(carried[0])])
    )
    good = np.flatnonzero(~dead & (lags == 0))
    if 0 < len(good) < system.antennas:
        faults = [f"{listed('antenna', np.flatnonzero(dead))}: dead, with no signal"] * bool(dead.any())
        for lag in np.unique(lags[lags != 0]):
            late = f"{abs(lag)} sample{'s' * int(abs(lag) > 1)} {'late' if lag > 0 else 'early'}"
            faults.append(f"{listed('antenna', np.flatnonzero(lags == lag))}: {late}")
        adcs = np.take(changed_adcs(system, lambda adc: adc), good)
        channel = None if problem.channel is None else problem.channel[good]
        trial = changed(problem, received=problem.received[good], channel=channel, adc=adcs)
        yield Repair(
            f"{'; '.join(faults)}. {'Align them, or leave' if lags.any() else 'Leave'} them out",
            decode(trial),
        )


def dc_offset(block: Decoded) -> Repairs:
    """A constant at each antenna is one more user, who always sends 1."""
    problem, system, y = block.problem, block.problem.system, block.samples
    offset = np.mean(abs(y.mean(axis=1)) ** 2)
    if system.pilots and offset > np.mean(abs(y) ** 2) * limit(system.users) / y.shape[1]:
        gains = np.r_[system.user_gains, offset * system.users] * (1 + 1 / system.users)
        trial = changed(
            problem, pilots=np.vstack([problem.pilots, np.ones(system.pilots)]), channel=None, gains=gains
        )
        start = np.vstack([np.zeros_like(block.means), np.ones(system.data)])
        yield Repair(
            f"the samples carry a DC offset, at about {decibels(offset):+.0f} dB of the signal's power. "
            "Remove it before the ADC, or subtract it from the samples and from each antenna's thresholds",
            decode(trial, start=start, steady=True),
        )


def misread(block: Decoded, given: Iterable[Reading] | None = None) -> Repairs:
    for text, trial in readings(block.problem, given):
        yield Repair(f"the block fits only when read another way. It looks as if {text}", trial, True)


def other_symbols(block: Decoded) -> Repairs:
    """The data are turned or scaled beside the pilots, or have another alphabet."""
    problem, system = block.problem, block.problem.system
    if not system.data or not system.alphabet.discrete:
        return
    is_data, first = np.arange(system.pilots + system.data) >= system.pilots, decode(problem, sweeps=1)
    if system.constellation == "qpsk":
        yield Repair(
            "the data look like QPSK on the axes (±1, ±j), as from MATLAB's pskmod; qmimo's is (±1 ± j)/√2. "
            "Multiply the pilots by exp(jπ/4), and divide the symbols that you get by it",
            decode(problem, np.where(is_data, 1j**0.5, 1)),
        )
    power = max(np.mean(abs(first.equalized) ** 2 - first.noise[:, None]), 1e-6)
    as_stated = 1 / FADING < np.sum(abs(first.channel) ** 2) / system.antennas < FADING
    if system.pilots and problem.channel is None and as_stated and not 1 / MARGIN**4 < power < MARGIN**4:
        text = f"the data columns have {amount(power)} power than the pilots and `data_power` imply"
        yield Repair(text, decode(problem, np.where(is_data, power**0.5, 1)), True)
    for name in (
        name for name, other in CONSTELLATIONS.items() if other.discrete and other != system.alphabet
    ):
        text = f"the data look like {name}, not {system.constellation}; check `constellation`"
        yield Repair(text, decode(changed(problem, constellation=name)), errors=HARMFUL)  # or any point fits


def phase_drift(block: Decoded) -> Repairs:
    """Each user's phase turns steadily. The fourth power of a QAM symbol shows how fast."""
    problem, system = block.problem, block.problem.system
    if system.data < SHORTEST_GAP or not system.alphabet.discrete:
        return
    time = np.arange(system.pilots + system.data) - (problem.channel is None) * (system.pilots - 1) / 2
    lever = time[system.pilots :] - (problem.channel is None) * time.mean()
    speeds = 2 * np.pi * np.fft.fftfreq(16 * system.data)
    slow = abs(speeds) < FASTEST * 4
    for common in (True, False):
        speed, means = np.zeros(system.users), None
        for _ in range(2):  # the drift has blurred the pilots' channel too
            equalized = decode(problem, np.exp(1j * np.outer(speed, time)), sweeps=1).equalized
            # At the pilots the phase is known, and the fourth power's mean is negative.
            lines = -(np.fft.fft(equalized**4, len(speeds)) * np.exp(-1j * speeds * time[system.pilots])).real
            lines = np.where(slow, lines, -np.inf)
            speed = speed + speeds[(lines.sum(axis=0) if common else lines).argmax(axis=-1)] / 4
        for _ in range(5):
            trial = decode(problem, np.exp(1j * np.outer(speed, time)), means, sweeps=2)
            means = trial.means
            speed = speed + (trial.equalized * means.conj()).imag @ lever / (lever @ lever)
        yield Repair(
            f"the users' phases drift by up to {np.degrees(abs(speed).max() * len(time)):.0f}° over the "
            "block, as under a carrier frequency error. Correct that first, or use shorter blocks",
            trial,
        )


def wrong_channel(block: Decoded) -> Repairs:
    """The given channel is scaled, turned or conjugated; or simply another."""
    problem, given = block.problem, block.problem.channel
    if given is None or not problem.system.pilots:
        return
    blind = decode(changed(problem, channel=None))
    for form, channel in (([], given), (["conjugated"], given.conj())):
        factor = np.vdot(channel, blind.channel) / np.vdot(channel, channel) * problem.system.users**0.5
        gain, degrees = -decibels(abs(factor) ** 2), -np.degrees(np.angle(factor))
        faults = [*form, *[f"scaled by {gain:+.1f} dB"] * (abs(gain) > decibels(MARGIN))]
        if faults := faults + [f"turned by {degrees:.0f}°"] * bool(abs(np.angle(factor)) > MARGIN - 1):
            yield Repair(
                f"the given channel looks {' and '.join(faults)}. "
                "It must be the H of received = H·X/√K + noise",
                decode(changed(problem, channel=channel * factor)),
            )
    sizes = np.linalg.norm(given, axis=0) * np.linalg.norm(blind.channel, axis=0)
    if np.any((given * blind.channel.conj()).real.sum(axis=0) * MARGIN < sizes):
        yield Repair(
            "the samples fit the stated system, but not the given channel. Check that it belongs to this "
            "block and lists the antennas and users in the same order, or decode without it",
            blind,
        )


def other_pilots(block: Decoded) -> Repairs:
    """The pilots explain little of their columns, but K other streams explain the block."""
    problem, system, y = block.problem, block.problem.system, block.samples
    head, spare = y[:, : system.pilots], 1 - system.users / max(system.pilots, 1)
    if spare <= 0 or system.users >= min(y.shape):
        return
    left = np.mean(abs(head - head @ np.linalg.pinv(problem.pilots) @ problem.pilots) ** 2) / spare
    _, sizes, rows = np.linalg.svd(y, full_matrices=False)
    noise = np.sum(sizes[system.users :] ** 2) / np.prod(np.subtract(y.shape, system.users))
    if left > noise + MOST * (np.mean(abs(head) ** 2) - noise) > FADING * noise:
        streams = rows[: system.users] * y.shape[1] ** 0.5
        pilots, data = np.hsplit(streams, [system.pilots])
        yield Repair(
            f"the first {system.pilots} columns of received do not carry these pilots. "
            "Are these the pilots that were sent, and does the block start with them?",
            decode(changed(problem, pilots=pilots, channel=None, constellation="gaussian"), start=data),
            True,
        )


def wrong_levels(block: Decoded) -> Repairs:
    """Another noise level or gain, if what is left is white: interference has a few strong directions."""
    if _pile(block.problem):  # clipping, too, lowers the signal and adds noise
        return
    levels = measure(block.problem)
    fit = levels.decoded.fit
    edge = sum(size**0.5 for size in fit.residual.shape) ** 2 * max(
        np.mean(abs(fit.residual) ** 2), fit.information.mean()
    )
    if np.linalg.norm(fit.residual, 2) ** 2 < MARGIN**2 * edge and (
        text := differences(block.problem, levels, MARGIN**2)
    ):
        plain = bool(differences(block.problem, levels, FADING))
        yield Repair(text, levels.decoded, plain, errors=1)  # `measure` does not rest on decisions


# Where two causes repair a block, the one with the more direct evidence comes first.
CAUSES: tuple[Cause, ...] = (
    other_adc, other_codes, gap, absent_users, bad_antennas, misread, other_symbols, dc_offset, phase_drift,
    clipping, wrong_channel, other_pilots, wrong_levels,
)  # fmt: skip
