"""What the report and the generated parts of the manual share: their templates, and the facts in them."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import product
from typing import Any
from urllib.parse import quote

import jinja2
import xarray as xr

from qmimo.paper.claims import accuracy, csir, optimality
from qmimo.paper.claims.evidence import NotApplicable, Run, listed, place
from qmimo.paper.derived import sampled_optimum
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
        "fig8": optional(_fig8_table),
        "optimum": optional(_optimum_table),
        "receivers": optional(optimality.receivers_against_optimum),
    }


def blocks(dataset: xr.Dataset) -> str:
    """The blocks a point, as a number or a range."""
    if "blocks" not in dataset:
        return ""
    return " to ".join(dict.fromkeys(f"{int(n):,}" for n in (dataset.blocks.min(), dataset.blocks.max())))


def _fig8_table(run: Run) -> dict[str, Any]:
    found, rows = csir.fig8(run), []
    for bits, snr_db in product(csir.ADCS, found["gap"].snr_db.values):
        points = [values.sel(bits=bits, snr_db=snr_db) for values in found.values()]
        cells = [text for p in points for text in (f"{p.theory:.1f}", f"{p['mean']:.1f}{_dagger(p)}")]
        rows.append([place(points[0].drop_vars("constellation")), *cells])
    return {"users": found["gap"]["size"].item(), "rows": rows}


def _optimum_table(run: Run) -> dict[str, Any]:
    rows, depths = [], []
    for name, metric in optimality.METRICS.items():
        data = run[name].sel(scheme="jcd").sortby("size")
        best, kind = sampled_optimum(data, metric), "QPSK" if metric == "ser" else "Gaussian"
        for bits, snr_db in product((math.inf, 1), data.snr_db.values):
            sizes, optimum = data.sel(bits=bits, snr_db=snr_db), best.sel(bits=bits, snr_db=snr_db)
            top, theory = sizes.isel(size=-1), sizes[f"theory_{metric}"]
            errors = (top[metric].sel(receiver=receiver) for receiver in ("jcd_robust", "jcd"))
            rows.append(
                [
                    f"{kind}, {place(top.drop_vars('constellation'))}",
                    f"{theory[-1]:.3f}",
                    f"{optimum['mean'][-1]:.3f}{_dagger(optimum.isel(size=-1))}",
                    *(f"{error:.3f}" for error in errors),
                    ", ".join(f"{ratio:.2f}{_dagger(ratio)}" for ratio in optimum["mean"] / theory),
                ]
            )
        depths.append(f"{blocks(data.isel(size=-1))} blocks with {kind} data")
    users = data["size"].values
    return {"users": users[-1], "sizes": listed(users), "blocks": listed(depths), "rows": rows}


def _dagger(point: xr.Dataset | xr.DataArray) -> str:
    return "" if point.trusted else "†"
