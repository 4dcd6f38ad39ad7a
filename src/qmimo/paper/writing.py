"""What the report and the generated parts of the manual share: their templates, and the facts in them."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any
from urllib.parse import quote

import jinja2
import xarray as xr

from qmimo.paper.claims import accuracy, csir, optimality
from qmimo.paper.claims.evidence import NotApplicable, Run
from qmimo.paper.findings import Finding
from qmimo.paper.judge import minus_signs, with_unit
from qmimo.paper.markup import literal, typeset
from qmimo.paper.published import published


def render(template: str, **context: Any) -> str:
    return _templates().get_template(template).render(context)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("qmimo.paper"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"url": quote, "literal": literal, "unit": with_unit, "minus": minus_signs}
    templates.filters |= {"typeset": typeset, "prose": lambda text: typeset(literal(text))}
    return templates


def facts(datasets: Mapping[str, xr.Dataset], findings: Mapping[str, Finding]) -> dict[str, Any]:
    """Everything that the prose quotes. What a run did not compute is empty, and its passage is left out."""
    run = Run(datasets)

    def optional(function: Callable[[Run], Any]) -> Any:
        try:
            return function(run)
        except (NotApplicable, KeyError):
            return None

    return {
        "findings": findings,
        "checks": {check.claim.name: check for finding in findings.values() for check in finding.checks},
        "paper": published(),
        "low_snr_ser": accuracy.LOW_SNR_SER,
        "fig5_blocks": blocks(datasets["ser_simulated"]) if "ser_simulated" in datasets else "",
        "core_hours": sum(data.attrs["cpu_seconds"] for data in datasets.values()) / 3600,
        "fig8": optional(csir.table),
        "optimum": optional(optimality.table),
        "receivers": optional(optimality.receivers_against_optimum),
    }


def blocks(dataset: xr.Dataset) -> str:
    """The blocks a point, as a number or a range."""
    if "blocks" not in dataset:
        return ""
    return " to ".join(dict.fromkeys(f"{int(n):,}" for n in (dataset.blocks.min(), dataset.blocks.max())))
