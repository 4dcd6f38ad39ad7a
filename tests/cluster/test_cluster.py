"""An installed qmimo on a real one-node Slurm: .ci/slurm ./run pytest -m cluster -n 0"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif(
        "QMIMO_TEST_CLUSTER" not in os.environ, reason="submits only to the Slurm of .ci/slurm"
    ),
]
UV = Path(sys.executable).with_name("uv")
SMOKE = ("--config", "preset=smoke")


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def install(folder, requirement, root):
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    python = folder / "bin" / "python"
    call(UV, "pip", "install", "-q", "-p", python, "-c", root / "requirements.lock", requirement)
    return python


def submitted(partition):
    return call("squeue", "-h", "-t", "all", "-p", partition, "-o", "%T").split()


@pytest.fixture(scope="module")
def study(root, new_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    call(UV, "build", "-q", "--wheel", "--out-dir", folder, root)
    (wheel,) = folder.glob("*.whl")
    study = new_study(install(folder / "venv", f"{wheel}[workflow]", root))
    study.snakemake("datasets", "--cores", "2", *SMOKE, "run=local")
    return study


def test_the_plain_package_from_a_git_url(root, tmp_path):
    python = install(tmp_path / "venv", f"qmimo @ git+{root.as_uri()}", root)
    assert not {"snakemake", "matplotlib", "papermill"} & set(call(UV, "pip", "list", "-p", python).split())
    assert "0.00136" in call(
        python.with_name("qmimo"), "predict", "--snr-db", "7", "--bits", "2", "--step", "0.5", cwd=tmp_path
    )


def test_the_slurm_profile_makes_the_whole_paper_with_a_local_runs_numbers(study):
    study.snakemake(
        "--profile", "workflow/profiles/slurm", "--default-resources", "slurm_partition=other", *SMOKE
    )
    assert (
        submitted("other")
        == ["COMPLETED"] * len(list(study.folder.glob("results/smoke/work/*/*/*.npz")))
        != []
    )
    assert (study.folder / "results/smoke/report.html").exists()
    study.assert_same_data("smoke", study.folder / "results" / "local")


def test_the_generic_profile_through_sbatch(study):
    study.env |= {"QMIMO_SCHEDULER": "slurm", "QMIMO_QUEUE": "main"}
    profile = ("--profile", "workflow/profiles/cluster-generic", "--seconds-between-status-checks", "2")
    study.snakemake("results/generic/ser_simulated.nc", *profile, *SMOKE, "run=generic", "shard_seconds=0.1")
    assert submitted("main").count("COMPLETED") > 1
    study.assert_same_data("generic", study.folder / "results" / "local")
