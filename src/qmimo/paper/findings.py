"""From the checks to the findings, and their two tables."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from qmimo.config.run import ARCHIVE
from qmimo.files import write_text
from qmimo.paper.judge import (
    CORRECTED,
    DOES_NOT_APPLY,
    INCONCLUSIVE,
    NOT_REPRODUCED,
    REPRODUCED,
    Judgement,
    judge_all,
    paper_datasets,
)
from qmimo.paper.published import published

VERDICTS = ("holds", "holds after a misprint", "holds in part", "fails", "undecidable")
HOLDS, AFTER_A_MISPRINT, IN_PART, FAILS, UNDECIDABLE = VERDICTS
TOO_SMALL, OTHER_SYSTEM = "This run is too small to tell.", "This run did not test it on the paper's system."
REFERENCE_RUNS = (ARCHIVE, "precise", "paper")  # these are or become the archive, so they never quote it


@dataclass(frozen=True)
class Finding:
    name: str
    title: str
    paper: str
    figures: Sequence[str]
    checks: Sequence[Judgement]
    archived: "Finding | None" = None  # the archive's, where this run cannot tell

    @property
    def verdict(self) -> str:
        """A finding holds or fails only if all its checks do. One of each already makes it hold in part."""
        found = {check.verdict for check in self.checks}
        if NOT_REPRODUCED in found and found & {REPRODUCED, CORRECTED}:
            return IN_PART
        if found & {INCONCLUSIVE, DOES_NOT_APPLY}:
            return UNDECIDABLE
        return FAILS if NOT_REPRODUCED in found else AFTER_A_MISPRINT if CORRECTED in found else HOLDS

    @property
    def result(self) -> str:
        """Our result as a heading. A verdict that has no words of its own gets the title."""
        if self.archived:
            return self.archived.result
        worded = {} if self.limitation else published()["findings"][self.name]["results"]
        return worded.get(self.verdict, f"{self.title} The paper's claim: {self.verdict}")

    @property
    def limitation(self) -> str:
        """Why this run leaves open what another run could decide; empty if it does not."""
        if self.verdict != UNDECIDABLE:
            return ""
        if any(check.verdict == DOES_NOT_APPLY for check in self.checks):
            return OTHER_SYSTEM
        return TOO_SMALL * any(check.verdict == INCONCLUSIVE and not check.unstated for check in self.checks)

    @property
    def measured(self) -> str:
        """The checks' summaries. No figure stands without its caveat."""
        sentences = [text for check in self.checks if check.brief for text in (check.brief, check.caveat)]
        sentences += [
            f"The paper does not state {check.unstated}." for check in self.checks if check.unstated
        ]
        return " ".join(reversed(dict.fromkeys(filter(None, reversed(sentences)))))  # each at its last place

    @property
    def ours(self) -> str:
        archived = f"The archive's verdict: {self.archived.verdict}." if self.archived else ""
        measured = f"In this run: {self.measured}" if archived and self.measured else self.measured
        return " ".join(filter(None, (self.limitation, archived, measured)))


def find_all(datasets: Mapping[str, xr.Dataset]) -> dict[str, Finding]:
    checks = judge_all(datasets)
    return {
        name: Finding(
            name, entry["title"], entry["paper"], entry["figures"], [checks[c] for c in entry["checks"]]
        )
        for name, entry in published()["findings"].items()
    }


def run_findings(results: Path, datasets: Mapping[str, xr.Dataset]) -> dict[str, Finding]:
    """A run's findings. Beside each that it cannot decide stands the archive's, if that one can."""
    found = find_all(datasets)
    if results.name in REFERENCE_RUNS or not any(finding.limitation for finding in found.values()):
        return found
    archive = find_all(paper_datasets(results.with_name(ARCHIVE)))
    return {
        name: replace(finding, archived=archive[name])
        if finding.limitation and not archive[name].limitation
        else finding
        for name, finding in found.items()
    }


def write_findings(results: Path, names: Iterable[str] | None = None) -> None:
    """Write findings.csv, and the checks under them to claims.csv."""
    findings = run_findings(results, paper_datasets(results, names)).values()
    rows = ([finding.result, finding.paper, finding.ours, finding.verdict] for finding in findings)
    _write_csv(results / "findings.csv", ["finding", "paper", "ours", "verdict"], rows)
    rows = (
        [
            _title(check),
            check.paper,
            check.ours,
            check.tolerance,
            check.verdict,
            check.evidence,
            finding.result,
        ]
        for finding in findings
        for check in finding.checks
    )
    columns = ["claim", "paper", "ours", "tolerance", "verdict", "evidence", "finding"]
    _write_csv(results / "claims.csv", columns, rows)


def _title(check: Judgement) -> str:
    claim = check.claim
    return f"{claim.where}: {claim.statement}" + (f" [{claim.unit}]" if claim.unit else "")


def _write_csv(path: Path, columns: list[str], rows: Iterable[list[str]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    write_text(path, text.getvalue())
