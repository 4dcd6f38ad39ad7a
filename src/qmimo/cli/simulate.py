"""`qmimo simulate`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from qmimo.cli import output as out
from qmimo.cli.options import flag
from qmimo.cli.request import split
from qmimo.config.cost import record_bytes, require_few_enough_blocks
from qmimo.config.receiver import RECEIVER_OPTIONS
from qmimo.config.study import Experiment
from qmimo.datasets import annotate
from qmimo.plot.tables import comparison_text
from qmimo.receivers.table import having
from qmimo.studies.live import simulate_study
from qmimo.studies.predictions import predict_study
from qmimo.theory.predict import SCHEMES

_PICTURES = (".pdf", ".png")


def receiver_specs(texts: list[str], **options: Any) -> list[dict[str, Any]]:
    """Each option that is set goes to those receivers that have it."""
    specs: list[dict[str, Any]] = [{"name": name} for name in split(texts)]
    for key, value in options.items():
        takers = [s for s in specs if key in RECEIVER_OPTIONS.get(s["name"].lower(), ("known_channel",))]
        if value and not takers:
            raise ValueError(f"{flag(key)} applies to none of these receivers; it is for {having(key)}")
        for spec in takers if value else ():
            spec[key] = value
    return specs


def run_simulate(experiment: Experiment, output: Path | None, plot: Path | None, workers: int | None) -> bool:
    """False if it was interrupted."""
    study, points = experiment.study, experiment.points()
    require_few_enough_blocks(study.blocks or 0, record_bytes(experiment, by_user=True))
    inputs = [name for point in points for name in point.files]
    if output:
        out.require_writable("--output", output, out.TABLE_SUFFIXES, inputs)
    if plot:
        plot = _checked_stem(plot, inputs)

    theory = _theory(experiment)
    with out.plain_warnings(), out.own_code([receiver.name for receiver in study.receivers]):
        dataset = simulate_study(experiment, workers).merge(theory, compat="override")
    dataset = annotate(dataset, config=experiment.model_dump(), seed=experiment.seed)
    if not (finished := "interrupted" not in dataset.attrs):
        out.say("Interrupted. These results are from the blocks that were done.")
    try:
        if output:
            out.save_table(dataset, output)
    finally:  # a full disk must not take the table too, nor a closed pipe the file
        _show(experiment, dataset)
    if plot:
        _plot(dataset, plot)
    return finished


def _theory(experiment: Experiment) -> xr.Dataset:
    """The prediction for each receiver that has one."""
    schemes = tuple(receiver.name for receiver in experiment.study.receivers if receiver.name in SCHEMES)
    study = experiment.study.model_copy(update={"predictions": schemes})
    try:
        return predict_study(experiment.model_copy(update={"study": study})) if schemes else xr.Dataset()
    except (ValueError, ArithmeticError) as error:
        out.say(f"No prediction is shown: {str(error).removesuffix('; simulate it instead')}.")
        return xr.Dataset()


def _show(experiment: Experiment, dataset: xr.Dataset) -> None:
    first, swept, rows = experiment.points()[0], out.varying(experiment), out.records(dataset)
    metric = next(name for name in ("ser", "mse_x", "mse_h") if dataset[name].notnull().any())
    for row in rows:
        if out.number(row[metric]) != "-":
            row["interval"] = f"{row[f'{metric}_low']:.3g} to {row[f'{metric}_high']:.3g}"
            row["interval"] += " *" if row["few_blocks"] == 1 else ""
    labels = ["receiver", *swept, *(["step"] if "step" in dataset.coords and dataset.step.ndim else [])]
    columns = {key: key for key in (*labels, metric)} | {"interval": "95% interval"}
    others = ("ber", "rate", *["net_rate"] * ("pilots" in swept), "mse_x", "mse_h", "blocks")
    columns |= {f"theory_{metric}": "theory"} | {key: key for key in others}
    columns |= {"warned": "warned"} if dataset.warned.any() else {}
    print(out.describe(first, without=swept), f"seed={experiment.seed}")
    out.show_table(rows, columns)
    if experiment.study.target:
        print("", *comparison_text(dataset), sep="\n")
    for rule in sorted({point.step_rule for point in experiment.points()} - {""}):
        out.say(rule + ("" if dataset.step.ndim else f" It is {dataset.step.item():.4g}."))
    if unconverged := int(dataset.unconverged.sum()):
        out.say(f"{unconverged} of {int(dataset.blocks.sum())} blocks did not converge; all are counted.")
    if warned := int(dataset.warned.sum()):
        out.say(f"{warned} blocks had a warning, and are counted. First: {dataset.attrs['first_warning']}")
    if (dataset.few_blocks == 1).any():
        out.say("* A few blocks carry most errors, so the interval may be too narrow. Run more blocks.")


def _checked_stem(plot: Path, inputs: list[str]) -> Path:
    if not find_spec("matplotlib"):
        raise ValueError("--plot needs matplotlib: pip install matplotlib, or install qmimo as qmimo[plot]")
    if plot.suffix.lower() in (".svg", ".eps", ".jpg", ".jpeg"):
        raise ValueError(f"--plot: got {plot}; allowed: a name that ends in .pdf or .png, or in neither")
    stem = plot.with_suffix("") if plot.suffix.lower() in _PICTURES else plot
    for suffix in _PICTURES:
        out.require_writable("--plot", Path(f"{stem}{suffix}"), _PICTURES, inputs)
    return stem


def _plot(dataset: xr.Dataset, stem: Path) -> None:
    from qmimo.plot.study import draw_study
    from qmimo.plot.style import save

    save(draw_study(dataset), stem)
    out.say(f"Wrote {stem}.pdf and {stem}.png, and their caption as {stem}.txt")
