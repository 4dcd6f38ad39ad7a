"""`qmimo predict`."""

from dataclasses import asdict
from pathlib import Path

from qmimo.cli.options import Given
from qmimo.cli.output import (
    TABLE_SUFFIXES,
    describe,
    records,
    require_writable,
    save_table,
    say,
    show_table,
    varying,
)
from qmimo.cli.request import experiment_from, split
from qmimo.config.study import FORECASTS
from qmimo.datasets import annotate
from qmimo.studies.grid import on_grid
from qmimo.studies.predictions import predict_study
from qmimo.studies.systems import build_system
from qmimo.theory.finite import forecast

_COLUMNS = {f"theory_{name}": name for name in ("ser", "mse_x", "mse_h", "snr_x", "snr_h", "rate")}


def run_predict(given: Given, schemes: list[str], output: Path | None) -> None:
    experiment = experiment_from(given, predictions=split(schemes))
    points, swept, names = experiment.points(), varying(experiment), experiment.study.predictions
    if output:
        require_writable("--output", output, TABLE_SUFFIXES, [name for p in points for name in p.files])
    dataset = predict_study(experiment)
    plain = [FORECASTS.get(name, name.removesuffix("_refined")) for name in names]
    systems = [build_system(point) for point in points]
    found = [forecast(system, scheme) for system in systems for scheme in plain]
    cells = [{f"forecast_{name}": value for name, value in asdict(one).items()} for one in found]
    dataset = dataset.assign(on_grid(experiment, "scheme", names, cells).data_vars)
    dataset = annotate(dataset, config=experiment.model_dump(), seed=experiment.seed)

    rows = records(dataset)
    marks = {text: "*" * n for n, text in enumerate(dict.fromkeys(["", *(one.warning for one in found)]))}
    for row in rows:
        row["mark"] = marks[row["forecast_warning"]] or None
    metric = "mse_x" if any(point.constellation == "gaussian" for point in points) else "ser"
    labels = {key: key for key in ("scheme", *swept, *(["step"] if "bits" in given else []))}
    ours = {f"forecast_{name}": f"forecast_{name}" for name in ("ser", metric)} | {"mark": "note"}
    print(describe(points[0], without=swept))
    show_table(rows, labels | _COLUMNS | ours)
    for text, mark in marks.items():
        if text:
            say(f"{mark} The forecast is rough: {text}.")
    few_pilots = any(system.pilots < system.fewest_pilots for system in systems)
    if "jcd" in names and (few_pilots or metric == "mse_x"):
        say(
            "With Gaussian data or fewer pilots than users, the paper's theory for jcd promises far more "
            "than a receiver attains. Go by the forecast, and check it with qmimo simulate."
        )
    if output:
        save_table(dataset, output)
