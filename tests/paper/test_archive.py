"""The reference results against today's code, so that they cannot go stale unnoticed."""

import csv
import re
from pathlib import Path

import pytest

from qmimo.config.load import load_config
from qmimo.config.study import Experiment
from qmimo.datasets import annotate
from qmimo.paper.derived import DERIVED
from qmimo.paper.findings import find_all
from qmimo.paper.judge import DOES_NOT_APPLY
from qmimo.paper.pages import fresh_pages
from qmimo.paper.verify import compare
from qmimo.studies.merge import summarize_study
from qmimo.studies.predictions import predict_study
from qmimo.studies.shards import simulate_shard
from qmimo.workflow.archive import MAX_BYTES, refresh_archive
from qmimo.workflow.plan import plan_studies

LONG_THEORY = ("pilot_design", "error_bound", "optimal_step", "step_sensitivity", "pilot_only_data")


def stored(archive, name):
    return Experiment.model_validate_json(archive[name].attrs["config"])


def resimulated(archive, name, sweep, blocks, seed=0, snr_error=0.0):
    """Some points of an archived experiment again; `snr_error` is a fault that the labels do not show."""
    settings = stored(archive, name).model_dump() | {"seed": seed}
    settings["study"] |= {"blocks": blocks, "precision": None}
    settings["study"]["sweep"] |= sweep | {"snr_db": [x + snr_error for x in sweep["snr_db"]]}
    experiment = Experiment.model_validate(settings)
    dataset = summarize_study(experiment, simulate_shard(experiment, "", 0, blocks, None))
    return annotate(dataset.assign_coords(snr_db=sweep["snr_db"]), config=settings, seed=seed).drop_vars(
        "normalized_step"
    )


def test_the_archive_is_the_precise_preset(root, archive):
    config = load_config(root, overrides={"preset": "precise"})
    assert all(stored(archive, name) == plan.experiment for name, plan in plan_studies(config).items())


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.exhaustive if name in LONG_THEORY else ())
        for name in [
            name for name, study in load_config(Path(__file__).parents[2]).paper.items() if study.predictions
        ]
    ],
)
def test_the_theory_still_gives_the_archive(archive, name):
    experiment = stored(archive, name)
    dataset = predict_study(experiment)
    if name in DERIVED and not experiment.study.receivers:
        DERIVED[name](dataset, experiment)
    found = compare({name: dataset}, archive)
    assert found.theory_values > 0
    assert not found.differences


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.exhaustive), 1])
@pytest.mark.slow
def test_simulation_with_this_and_another_seed_passes(archive, seed):
    ours = resimulated(archive, "ser_simulated", {"bits": [1, 3], "snr_db": [4.0, 10.0]}, 12, seed)
    found = compare({"ser_simulated": ours}, archive)
    assert found.simulated_values == 24
    assert not found.differences


@pytest.mark.slow
def test_an_snr_off_by_three_tenths_of_a_db_fails(archive):
    sweep = {"bits": ["unquantized"], "snr_db": [8.0]}
    ours = resimulated(archive, "ser_simulated", sweep, 24, seed=1, snr_error=0.3)
    assert any(
        "mse_h at receiver=jcd" in line for line in compare({"ser_simulated": ours}, archive).differences
    )

    experiment = stored(archive, "csir_gap").model_dump()
    grid = experiment["study"]["sweep"]["snr_db"]
    experiment["study"]["sweep"]["snr_db"] = [x + 0.3 for x in grid]
    shifted = predict_study(Experiment.model_validate(experiment))
    assert compare({"csir_gap": shifted}, archive).differences == [
        "csir_gap: no point in common with the reference"
    ]
    assert len(compare({"csir_gap": shifted.assign_coords(snr_db=grid)}, archive).differences) > 1000


def test_the_archived_verdicts_follow_from_the_archived_data(root, archive):
    def rows(name):
        with (root / "results/archive" / name).open(encoding="utf-8") as file:
            return [(row["ours"], row["verdict"]) for row in csv.DictReader(file)]

    findings = find_all(archive).values()
    assert rows("findings.csv") == [(finding.ours, finding.verdict) for finding in findings]
    checks = [check for finding in findings for check in finding.checks]
    assert rows("claims.csv") == [(check.ours, check.verdict) for check in checks]
    assert not [check.claim.name for check in checks if check.verdict == DOES_NOT_APPLY]
    assert not [finding.name for finding in findings if finding.limitation]


def test_the_readme_and_the_manual_quote_the_archive(root):
    pages = fresh_pages(root)
    assert {path.name for path in pages} >= {"README.md", "optimum.md", "errata.md"}
    assert pages == {path: path.read_text(encoding="utf-8") for path in pages}


def test_the_archive_is_small_and_names_no_machine(root):
    files = [path for top in ("results", "figures") for path in (root / top / "archive").rglob("*.*")]
    assert sum(path.stat().st_size for path in files) <= MAX_BYTES
    assert {path.suffix for path in files} == {
        ".nc",
        ".npz",
        ".txt",
        ".csv",
        ".md",
        ".tex",
        ".html",
        ".ipynb",
        ".png",
        ".pdf",
    }
    for path in files:
        assert not re.search(rb"[\s\"'=(]/(home|root|tmp|work|Users)/|site-packages", path.read_bytes()), path


def test_only_a_long_run_can_become_the_archive():
    with pytest.raises(ValueError, match="preset=precise"):
        refresh_archive("quick")
