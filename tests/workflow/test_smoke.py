"""The whole workflow on the smoke preset, in a folder with spaces, braces and non-ASCII letters."""

import csv
import json
import os
import re
import shutil
from pathlib import Path

import pytest

from qmimo import open_dataset
from qmimo.config.load import load_config
from qmimo.paper.judge import DOES_NOT_APPLY, VERDICTS
from qmimo.paper.outputs import read_outputs
from qmimo.workflow.archive import refresh_archive
from qmimo.workflow.plan import plan_studies
from qmimo.workflow.stamps import require_planned

pytestmark = pytest.mark.slow
OUTPUTS = read_outputs(Path(__file__).parents[2] / "notebooks")
TITLE = """<script>alert(1)</script> $x^$ `touch pwned` $(touch pwned) {run} 50% & "it's" | *"""
STUDIES = {
    "pilot_budget": {"title": TITLE},
    "correlated_array": {
        "sweep": {"snr_db": [-5, 5]},
        "target": {"ser": 0.3},
        "notebook": "notebooks/extra_study_correlated_array.ipynb",
    },
}
LOOKS = """
import warnings
from matplotlib.figure import Figure

def draw(stem):
    warnings.warn("this figure is empty")
    Figure().savefig(f"{stem}.png")
"""
SMOKE = ("--cores", "2", "--configfile", "workflow/presets/smoke.yaml", "title.yaml")


@pytest.fixture(scope="module")
def study(new_study, tmp_path_factory):
    """With an experiment added as CONTRIBUTING.md says, and a TMPDIR too long for a socket's path."""
    study = new_study()
    with (study.folder / "config.yaml").open("a", encoding="utf-8") as file:
        file.write("\n  added: {sweep: {snr_db: [0, 5]}, receivers: zf, blocks: 500}\n")
    notebook = (study.folder / "notebooks/study.ipynb").read_text(encoding="utf-8")
    notebook = notebook.replace("extra_study_pilot_budget", "extra_added").replace("pilot_budget", "added")
    (study.folder / "notebooks/extra_added.ipynb").write_text(notebook, encoding="utf-8")
    (temporary := tmp_path_factory.mktemp("long") / ("t" * 120)).mkdir()
    study.env["TMPDIR"] = str(temporary)
    own = json.loads(notebook)
    own["cells"][-2]["source"] = "import looks\nlooks.draw(output)"
    (study.folder / "notebooks/extra_study_correlated_array.ipynb").write_text(json.dumps(own))
    (study.folder / "looks.py").write_text(LOOKS)
    (study.folder / "title.yaml").write_text(json.dumps({"studies": STUDIES}))
    study.said = study.snakemake(*SMOKE)
    return study


@pytest.fixture(scope="module")
def results(study):
    return study.folder / "results" / "smoke"


def test_every_figure_and_table_is_made(study, results):
    figures = study.folder / "figures" / "smoke"
    for number in range(1, 10):
        assert {path.suffix for path in figures.glob(f"fig{number}_*")} == {".csv", ".pdf", ".png", ".txt"}
    for name in OUTPUTS:
        assert "<img" in (page := (results / "notebooks" / f"{name}.html").read_text()) or "<table" in page
        assert '"stream"' not in (results / "notebooks" / f"{name}.ipynb").read_text(), f"{name} warned"
    for name, header in (
        ("table1", "bits,paper,c_b,c_b_captioned"),
        ("table2", "bits,a0,a1,paper_a0,paper_a1"),
        ("claims", "claim,paper,ours,tolerance,verdict,evidence,finding"),
        ("findings", "finding,paper,ours,verdict"),
    ):
        assert (results / f"{name}.csv").read_text().splitlines()[0] == header


def test_an_experiment_is_one_entry_and_one_notebook(study, results):
    assert open_dataset(results / "added.nc").blocks.values.tolist() == [[2, 2]]
    assert (study.folder / "figures/smoke/extra_added.pdf").exists()
    assert "extra_added.png" in (results / "beyond.md").read_text(encoding="utf-8")


def test_a_study_gets_its_caption_its_own_notebook_and_its_targets_table(study, results):
    assert "16QAM" in (study.folder / "figures/smoke/extra_study_pilot_budget.txt").read_text(
        encoding="utf-8"
    )
    assert "looks.draw" in (results / "notebooks/extra_study_correlated_array.ipynb").read_text()
    assert "this figure is empty" in study.said
    with (results / "correlated_array_target.csv").open(encoding="utf-8") as file:
        assert -5 < float(next(csv.DictReader(file))["required_snr_db"]) < 5
    assert "lmmse" in (results / "correlated_array_target.tex").read_text(encoding="utf-8")


@pytest.mark.exhaustive
def test_other_ways_to_run_snakemake_work_or_are_refused_by_name(study, root, tmp_path):
    assert "--no-hooks would skip the lock" in study.snakemake("--no-hooks", *SMOKE, fails=True)
    (tmp_path / "Snakefile").write_text(
        f"module m:\n    snakefile: {str(study.folder / 'Snakefile')!r}\nuse rule * from m as m_*"
    )
    assert "with `module`" in study.snakemake("-n", "-s", tmp_path / "Snakefile", fails=True)
    assert "misreads the braces" in study.snakemake("redraw", "-n", "-d", tmp_path, fails=True)
    redrawn = planned(study.snakemake("redraw", "-n", "-s", root / "Snakefile", "-d", tmp_path))
    assert redrawn["figure"] >= {name for name in OUTPUTS if name.startswith("fig")}
    lints = re.findall(r"^ +\* (.*)", study.snakemake("--lint", fails=True), re.MULTILINE)
    assert set(lints) == {"Specify a conda environment or container for each rule.:"}


def test_datasets_describe_themselves(results):
    for path in results.glob("*.nc"):
        dataset = open_dataset(path)
        assert {"config", "seed", "versions", "format_version"} <= set(dataset.attrs)
        for name, variable in dataset.variables.items():
            assert {"long_name", "units"} <= set(variable.attrs), (path.name, name)


def test_claims_about_the_papers_system_are_not_judged_on_this_one(results):
    with (results / "claims.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["verdict"] for row in rows} <= set(VERDICTS)
    assert {row["verdict"] for row in rows if row["claim"].startswith("Section V-A")} == {DOES_NOT_APPLY}


def test_a_users_text_stays_text(study, results):
    assert open_dataset(results / "pilot_budget.nc").title == TITLE
    assert not list(study.folder.rglob("pwned"))
    assert "<script>" not in (results / "studies.html").read_text()
    assert r"\<script\>" in (results / "studies.md").read_text()


def test_a_bad_config_is_refused_before_any_job(study):
    output = study.snakemake("--cores", "1", "--config", "run=bad", "system={snr: 3}", fails=True)
    assert "Did you mean 'snr_db'" in output
    assert "Traceback" not in output
    assert not (study.folder / "results" / "bad").exists()


def planned(output):
    """The studies and figures that each rule of a dry run would make."""
    jobs = {}
    for rule, details in re.findall(r"rule (\w+):\n((?: .*\n)*)", output):
        jobs.setdefault(rule, set()).update(re.findall(r"(?:wildcards:|,) (?:study|name)=(\w+)", details))
    return jobs


@pytest.fixture
def copy(study, new_study):
    """The finished study in another folder, without Snakemake's records and with all times alike."""
    copy = new_study()
    shutil.copytree(study.folder, copy.folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*"))
    for path in copy.folder.rglob("*"):
        os.utime(path, (1e9, 1e9))
    return copy


def test_a_second_run_has_nothing_to_do(study):
    assert "Nothing to be done" in study.snakemake(
        "all", "fig5", "table1", "extra_added", "extra_study_pilot_budget", *SMOKE
    )


def test_benchmarks_show_each_jobs_memory(results):
    for path in results.glob("benchmarks/*/*.tsv"):
        (row,) = csv.DictReader(path.read_text().splitlines(), delimiter="\t")
        assert float(row["max_rss"]) > 30, path  # megabytes: more than Python alone takes


def test_a_stored_notebook_runs_where_it_lies_on_its_own_runs_data(results, monkeypatch):
    monkeypatch.chdir(results / "notebooks")
    names = {}
    for cell in json.loads(Path("table1.ipynb").read_bytes())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]).replace("%matplotlib inline", ""), names)
    assert Path(names["datasets"][0]).resolve() == results / "pilot_error.nc"
    assert "quick" not in Path("table1.html").read_text(encoding="utf-8")


def test_exactly_the_stale_results_are_redone_whatever_their_times(copy):
    results, figures = copy.folder / "results/smoke", copy.folder / "figures/smoke"
    shutil.copy2(results / "csir_gap.nc", results / "step_sensitivity.nc")
    shutil.copy2(figures / "fig1_system.pdf", figures / "fig2_algorithm.pdf")
    shutil.rmtree(results / "work/finite_size")
    (results / "table1.tex").unlink()
    (results / "correlated_array_target.tex").write_text("")
    (copy.folder / "looks.py").write_text(LOOKS.replace("empty", "blank"))
    notebook = copy.folder / "notebooks/fig3_factor_graph.ipynb"
    notebook.write_bytes(notebook.read_bytes().replace(b'"# ', b'"# Our ', 1))
    os.utime(notebook, (1e9, 1e9))
    jobs = planned(copy.snakemake("-n", *SMOKE, "--config", "paper={added: {system: {bits: 3}}}"))
    assert jobs == {
        "simulate": {"added"},
        "merge": {"added"},
        "predict": {"step_sensitivity"},
        "figure": {"extra_added", "extra_step_sensitivity", "fig2_algorithm", "fig3_factor_graph"},
        "table": {"table1"},
        "own_figure": {"extra_study_correlated_array"},
        "target_table": {"correlated_array"},
    } | {rule: set() for rule in ("claims", "report", "all")}


def test_a_file_that_this_config_does_not_make_is_not_called_current(study, monkeypatch):
    assert "belongs to the run 'smoke'" in study.snakemake("results/smoke/added.nc", "-n", fails=True)
    monkeypatch.chdir(study.folder)
    require_planned(
        ["-n", "figures/smoke/extra_added.pdf", "results/smoke/claims.csv"], ["smoke"], ["extra_added"]
    )
    with pytest.raises(ValueError, match="this one has no 'extra_added'"):
        require_planned(["figures/smoke/extra_added.pdf"], ["smoke"], OUTPUTS)


def test_going_back_to_an_earlier_seed_without_snakemakes_records(copy):
    wanted, seeds = "results/smoke/added.nc", []
    for seed in (1, 0):
        copy.snakemake(wanted, *SMOKE, "--config", f"seed={seed}")
        shutil.rmtree(copy.folder / ".snakemake")
        seeds.append(open_dataset(copy.folder / wanted).seed)
    assert seeds == [1, 0]


def test_a_fresh_clone_refreshes_the_archive_with_only_what_changed(copy, monkeypatch):
    monkeypatch.chdir(copy.folder)
    for top in ("results", "figures"):
        Path(top, "smoke").rename(Path(top, "precise"))
    config = load_config(copy.folder, SMOKE[3:], {"run": "precise"})
    shutil.copy("results/precise/added.nc", "results/precise/removed.nc")
    refresh_archive("precise", {name: plan.shards for name, plan in plan_studies(config).items()}, OUTPUTS)
    assert not Path("results/archive/removed.nc").exists()
    for top in ("results", "figures"):
        shutil.rmtree(Path(top, "precise"))

    changes = "paper={added: {receivers: mrc}, mixed_adc: {title: New}}"
    output = copy.snakemake(
        "archive", "--until", "merge", "predict", *SMOKE, "--config", "run=precise", changes
    )
    assert planned(output)["simulate"] == {"added"}
    archived = list(Path("results/archive").glob("*.nc"))
    changed = {x.stem for x in archived if x.read_bytes() != Path("results/precise", x.name).read_bytes()}
    assert changed == {"added", "mixed_adc"}
    assert open_dataset("results/precise/mixed_adc.nc").equals(open_dataset("results/archive/mixed_adc.nc"))
