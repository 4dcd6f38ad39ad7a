"""From a measured figure to the verdict on one check."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from qmimo.datasets import open_dataset
from qmimo.montecarlo.intervals import Interval
from qmimo.paper.claims import accuracy, algorithm, csir, optimality, pilots, steps
from qmimo.paper.claims.evidence import Measurement, NotApplicable, Run
from qmimo.paper.published import Claim, claims

VERDICTS = ("reproduced", "reproduced with correction", "not reproduced", "inconclusive", "does not apply")
REPRODUCED, CORRECTED, NOT_REPRODUCED, INCONCLUSIVE, DOES_NOT_APPLY = VERDICTS


@dataclass(frozen=True)
class Judgement:
    claim: Claim
    verdict: str
    evidence: str
    figure: Interval | None = None
    brief: str = ""
    unstated: str = ""  # what the paper would have to say to decide an inconclusive check
    caveat: str = ""  # it goes with the brief
    measured: str = ""  # the evidence without what the check made of it

    @property
    def paper(self) -> str:
        return self.claim.words if self.claim.value is None else str(self.claim.value)

    @property
    def ours(self) -> str:
        return "" if self.figure is None else f"{self.figure.mean:.3g}"

    @property
    def tolerance(self) -> str:
        claim = self.claim
        if claim.value is not None:
            return f"{claim.tolerance:g}"
        return (
            f"at most {claim.at_most:g}" if math.isfinite(claim.at_most) else f"at least {claim.at_least:g}"
        )


def paper_datasets(results: Path, names: Iterable[str] | None = None) -> dict[str, xr.Dataset]:
    """The named datasets of a run, or all that its folder holds."""
    names = names or sorted(path.stem for path in results.glob("[!.]*.nc"))
    return {name: open_dataset(results / f"{name}.nc") for name in names}


def judge_all(datasets: Mapping[str, xr.Dataset]) -> dict[str, Judgement]:
    run = Run(datasets)
    return {name: judge(claim, run) for name, claim in claims().items()}


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".rstrip().replace(" %", "%")


def minus_signs(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text)


def judge(claim: Claim, run: Run) -> Judgement:
    try:
        found = _measure(claim.measure)(run, *claim.args)
    except NotApplicable as reason:
        return Judgement(claim, DOES_NOT_APPLY, str(reason))
    except KeyError as error:  # from selecting a point, scheme or receiver that the config left out
        return Judgement(claim, DOES_NOT_APPLY, f"This run lacks what the claim is about: {error}")

    figure, verdict = _compare(claim, found.figure)
    sentences = [found.evidence]
    if verdict != REPRODUCED and found.corrected is not None:
        corrected, outcome = _compare(claim, found.corrected)
        if outcome == REPRODUCED:
            figure, verdict = corrected, CORRECTED
            sentences.append(f"Correction: {claim.correction}")
        elif verdict != INCONCLUSIVE:
            figure, verdict = corrected, outcome
    if not found.unstated:
        ends = f" (interval {figure.low:.3g} to {figure.high:.3g})" * bool(figure.low < figure.high)
        sentences.append(
            f"The check uses {claim.quantity}: {with_unit(f'{figure.mean:.3g}', claim.unit)}{ends}."
        )
    if found.too_small:
        verdict = INCONCLUSIVE
        sentences.append(found.too_small)
    elif found.unstated and verdict == INCONCLUSIVE:
        sentences.append(f"The paper does not state {found.unstated}.")
    evidence, brief = minus_signs(" ".join(filter(None, sentences))), minus_signs(found.brief)
    unstated = found.unstated * (verdict == INCONCLUSIVE)
    measured = minus_signs(found.evidence)
    return Judgement(claim, verdict, evidence, figure, brief, unstated, found.too_small, measured)


def _compare(claim: Claim, figure: Interval | float) -> tuple[Interval, str]:
    """A verdict needs the whole interval on one side of the tolerance."""
    if not isinstance(figure, Interval):
        figure = Interval(figure, figure, figure)
    least, most = claim.accepted
    if least <= figure.low and figure.high <= most:
        return figure, REPRODUCED
    return figure, NOT_REPRODUCED if figure.high < least or figure.low > most else INCONCLUSIVE


def _measure(name: str) -> Callable[..., Measurement]:
    modules = (accuracy, algorithm, csir, optimality, pilots, steps)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
