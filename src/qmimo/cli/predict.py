"""`qmimo predict`."""

from pathlib import Path

from qmimo.cli.options import Given
from qmimo.cli.output import TABLE_SUFFIXES, describe, records, require_writable, save_table, say, show_table
from qmimo.cli.request import experiment_from, split
from qmimo.datasets import annotate
from qmimo.studies.predictions import predict_study

_COLUMNS = {f"theory_{name}": name for name in ("ser", "mse_x", "mse_h", "snr_x", "snr_h")}


def run_predict(given: Given, schemes: list[str], output: Path | None) -> None:
    experiment = experiment_from(given, predictions=split(schemes))
    points, swept = experiment.points(), experiment.study.sweep
    if output:
        require_writable("--output", output, TABLE_SUFFIXES, [name for p in points for name in p.files])
    dataset = annotate(predict_study(experiment), config=experiment.model_dump(), seed=experiment.seed)
    print(describe(points[0], without=swept))
    labels = ["scheme", *swept, *(["step"] if "bits" in given else [])]
    show_table(records(dataset), {key: key for key in labels} | _COLUMNS)
    if "jcd" in experiment.study.predictions and any(
        p.pilots < p.users or p.constellation == "gaussian" for p in points
    ):
        say(
            "With Gaussian data or fewer pilots than users, the paper's theory for jcd promises far more "
            "than a receiver attains. Check it with qmimo simulate."
        )
    if output:
        save_table(dataset, output)
