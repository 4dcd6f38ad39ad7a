"""`design`: the least of one resource at which a receiver meets a target SER."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from qmimo import checks
from qmimo.model.system import System
from qmimo.montecarlo.trial import Receiver, receiver_trial
from qmimo.planning.candidates import RESOURCES, Candidates
from qmimo.planning.confirm import MISSES, MOST_SAMPLES, Run, Walk, blocks_needed, is_too_large
from qmimo.planning.curves import Curve
from qmimo.steps import is_covered
from qmimo.theory.finite import Forecast, forecast
from qmimo.theory.predict import require_assumptions

MARGIN = 0.85  # of the target, where that costs little: a fresh simulation should meet it too
_SCHEMES = dict.fromkeys(("pilot_only", "lmmse", "zf", "mrc"), "pilot_only") | {
    "perfect_csir": "perfect_csir"
}


@dataclass(frozen=True)
class Design:
    """The answer and its evidence. `print` it for a summary."""

    find: str
    target: float
    receiver: str
    value: float | None = None  # None if out of reach, or undecided
    system: System | None = None  # with that value
    confirmed: bool = False  # whether simulation showed that `system` meets the target
    setting: str = ""  # the value and the ADC's step, as text
    simulated: Run | None = None  # at the value
    runs: tuple[Run, ...] = ()  # every candidate that was simulated, in order
    forecast: Forecast | None = None  # at the value; like the next two, None where the theory does not apply
    theory_ser: float | None = None  # the paper's, at the value
    theory_value: float | None = None  # what the paper's theory asks for
    note: str = ""  # why it is unconfirmed or out of reach, or what else to know
    undecided: bool = False  # whether simulation spoke against the forecast, and then ran out of time
    caution: str = ""  # why an unconfirmed value may be far off

    def __str__(self) -> str:
        if self.value is None:
            lines = [f"SER {self.target:g} is {'undecided' if self.undecided else 'out of reach'}."]
        else:
            label = f"Confirmed with {self.receiver}." if self.confirmed else "Unconfirmed."
            lines = [f"SER {self.target:g} needs {self.setting}. {label}"]
        if run := self.simulated:
            lines += [
                f"Simulated: SER {run.ser:.3g} (95%: {run.low:.3g} to {run.high:.3g}) in {run.blocks} blocks."
            ]
        if below := [r for r in self.runs if self.value is not None and r.value < self.value]:
            lines += [f"With less, at {max(below)}."]
        if self.forecast:
            rough = f", which is rough: {self.forecast.warning}" if self.forecast.warning else ""
            lines += [f"Forecast: SER {self.forecast.ser:.3g}{rough}."]
        if self.theory_ser is not None:
            asks = "" if self.theory_value is None else f"; it asks for {self.find} {self.theory_value:.10g}"
            lines += [f"The paper's large-system theory: SER {self.theory_ser:.3g}{asks}."]
        return "\n".join(filter(None, [self.caution, *lines, self.note]))


def design(
    system: System,
    find: str,
    *,
    ser: float,
    receiver: Receiver = "jcd_robust",
    confirm: bool = True,
    seconds: float = 120.0,
    fixed_block: bool = False,
    step: float | str | None = None,
    normalized_step: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    report: Callable[[Run], object] | None = None,
) -> Design:
    """The fewest bits, antennas or pilots, or the lowest SNR, at which `receiver` meets the SER.

    It starts from `forecast`, and simulates candidates until one has its whole 95% interval below `ser` and
    the next lower one (by one bit, 0.4 dB, 10% of the antennas or 20% of the pilots) has not.

    >>> system = System(users=8, antennas=64, pilots=16, data=200, snr_db=3)
    >>> design(system, "antennas", ser=1e-3, confirm=False).value
    49

    Args:
        find: bits, antennas, pilots or snr. The system's own value of it is not used, except that given
            `channels` or `pilot_sequences` offer no more than they have, and supply their first ones.
        receiver: a name or a function, as for `simulate`.
        confirm: False answers from the forecast alone, with no margin.
        seconds: the most time to spend on simulation. What does not fit in it is left unconfirmed.
        fixed_block: for pilots, hold pilots + data fixed rather than data.
        step: that of the coarsest ADCs in each candidate: a number, optimal or halving. None keeps the
            system's ADCs, and means optimal in a search for bits.
        normalized_step: that step over each candidate's received rms, in place of `step`.
        seed, workers, progress: as for `simulate`.
        report: called with the `Run` of each candidate as it ends.
    """
    System.require(system)
    find = checks.one_of("find", "snr" if find == "snr_db" else find, RESOURCES)
    ser, seed = checks.within("ser", ser, 1e-100, 1 - 1e-9), checks.whole("seed", seed, 0)
    seconds = math.inf if seconds == math.inf else checks.positive("seconds", seconds)
    receiver_trial(system, receiver)  # which refuses an unknown receiver now
    name = receiver if isinstance(receiver, str) else getattr(receiver, "__name__", repr(receiver))
    scheme = scheme_of(name)
    if find == "pilots" and scheme == "perfect_csir":
        raise ValueError("perfect_csir knows the channel, so it needs no pilots")
    candidates = Candidates(system, find, fixed_block, step, normalized_step)
    curve, covered = Curve(candidates, scheme), is_covered(system, scheme)
    if not confirm:  # the answer then rests on the theory alone
        require_assumptions(system, scheme)

    answer, count = Design(find, ser, name), curve.least(ser)
    if confirm:
        goal, trusted = (
            ser * _margin(curve, count),
            not curve.warning(curve.best() if count is None else count),
        )
        walk = Walk(candidates, receiver, ser, goal, seconds, seed, workers, progress, report, trusted)
        answer, count = _confirmed(answer, walk, curve, count, covered)
    elif count is None:
        answer = replace(answer, note=curve.limit(ser))
    if count is None:
        return answer

    chosen = candidates.system(count)
    answer = replace(answer, value=candidates.value(count), system=chosen, setting=candidates.setting(count))
    if not answer.confirmed:
        answer = replace(answer, caution=_caution(name, curve.warning(count), covered))
    if count == candidates.grid()[0] and find != "bits":
        lowest = "the fewest that tell the users apart" if find == "pilots" else "the lowest value searched"
        answer = replace(answer, note=f"{answer.note} That is {lowest}.".lstrip())
    if not covered or curve(count) == math.inf:
        return answer
    paper = Curve(candidates, scheme, paper=True)
    asked = paper.least(ser)
    theory_value = None if asked is None else candidates.value(asked)
    return replace(
        answer, forecast=forecast(chosen, scheme), theory_ser=paper(count), theory_value=theory_value
    )


def scheme_of(receiver: str) -> str:
    """The scheme whose forecast is the least SER that this receiver can have."""
    return _SCHEMES.get(receiver.lower(), "jcd")


def _caution(receiver: str, warning: str, covered: bool) -> str:
    reasons = {
        f"is rough here: {warning}": warning,
        "does not cover these channels or pilots": not covered,
        f"is for the best receiver, and {receiver} needs more": receiver.lower() in ("lmmse", "zf", "mrc"),
    }
    found = "; it also ".join(reason for reason, holds in reasons.items() if holds)
    return found and f"Caution: the value below is unconfirmed, and the forecast {found}."


def _margin(curve: Curve, count: int | None) -> float:
    """What half a stride gains, up to MARGIN. On a flat curve a larger margin would cost too much."""
    if count is None or curve.candidates.find == "bits" or not curve(count):
        return 1.0
    further = min(curve.candidates.moved(count, 0.5), curve.candidates.grid()[-1])
    return min(max(curve(further) / curve(count), MARGIN), 1.0)


def _confirmed(
    answer: Design, walk: Walk, curve: Curve, forecast_count: int | None, covered: bool
) -> tuple[Design, int | None]:
    """The answer with its evidence from simulation, and the count."""
    candidates, grid = walk.candidates, walk.candidates.grid()
    start = curve.best() if forecast_count is None else forecast_count
    aim = walk.goal**2 / walk.target  # as far below the goal again, so that simulation can show it
    if forecast_count is not None and (safer := curve.least(aim)) is not None:
        start = safer if safer <= candidates.moved(start, 1) else start
    highest = grid[-1] if candidates.find in ("bits", "snr") else min(32 * start, grid[-1])
    if forecast_count is None and covered and walk.trusted:  # one chance to overrule the forecast
        highest = start
    count, unfinished = walk.search(start, grid[0], highest)
    answer = replace(answer, runs=tuple(walk.runs.values()))
    if count is not None:
        note = "" if unfinished is None else "The time ran out before the search had ended, so less may do."
        return replace(answer, confirmed=True, simulated=walk.runs[count], note=note), count
    if unfinished is None or (forecast_count is None and unfinished == start and walk.trusted):
        return replace(
            answer, note=_out_of_reach(answer.receiver, walk, curve, forecast_count, covered)
        ), None

    system, last = candidates.system(unfinished), walk.runs.get(unfinished)
    blocks = blocks_needed(system, walk.target)
    if is_too_large(system):
        note = f"A block of more than {MOST_SAMPLES:g} samples is not simulated."
    else:
        least = f"at least {blocks:.3g}" if not last or last.blocks < blocks else "more"
        note = f"Confirming it takes {least} blocks, which did not fit in {walk.seconds:g} s."
    # A value needs the forecast or the simulation to speak for it, and neither to speak against it.
    missed = [run for run in walk.runs.values() if run.verdict == MISSES]
    by_forecast = forecast_count is not None and not missed
    by_simulation = last and (last.high <= walk.target or last.blocks >= blocks)
    if (by_forecast or by_simulation) and not (last and last.ser > walk.target):
        return replace(answer, simulated=last, note=note), unfinished
    evidence = [f"Simulated at {run}." for run in (*missed[-1:], last) if run]
    lines = [*evidence, f"The next value to try is {candidates.setting(unfinished)}. {note}"]
    return replace(answer, undecided=True, note="\n".join(lines)), None


def _out_of_reach(receiver: str, walk: Walk, curve: Curve, forecast_count: int | None, covered: bool) -> str:
    """What simulation found, and what limits it."""
    setting = walk.candidates.setting
    premise = "" if covered else "With independent fading and random pilots: "
    if not walk.runs:
        return premise + curve.limit(walk.target)
    best = min(walk.runs, key=lambda count: walk.runs[count].ser)
    tried = f"{receiver}, simulated up to {setting(max(walk.runs))}, did best at {walk.runs[best]}."
    if forecast_count is None:
        cause = curve.limit(walk.target)
    elif walk.runs[best].low < 1.25 * curve(best):
        cause = f"The target lies too near the error floor. {curve.remedies(best, walk.target / 2)}"
    elif warning := curve.warning(forecast_count):
        cause = f"The forecast asks for {setting(forecast_count)}, but is rough: {warning}."
    else:
        limit = "the receiver" if covered else "the channel, the pilot sequences or the receiver"
        cause = f"The best receiver would need {setting(forecast_count)}, so what limits it is {limit}."
    return f"{tried}\n{premise}{cause}"
