"""Installs of qmimo, and a real one-node Slurm: .ci/slurm ./run pytest -m cluster -n 0"""

import os
import re
import shutil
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
OFTEN = ("--seconds-between-status-checks", "2")
SLURM = ("--profile", "workflow/profiles/slurm", *OFTEN, "--slurm-init-seconds-before-status-checks", "2")
GENERIC = ("--profile", "workflow/profiles/cluster-generic", *OFTEN)

RECORD = """
import numpy as np
rng = np.random.default_rng(0)
normal = lambda *shape: (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5
sent = np.exp(0.5j * np.pi * (rng.integers(4, size=(4, 32)) + 0.5))
received = normal(24, 4) @ sent / 2 + 0.1 * normal(24, 32)
np.savez("block.npz", received=received, pilots=sent[:, :8], data=sent[:, 8:])
"""
TWO_WORKERS = """
import glob, os, time, qmimo

def waits_for_a_worker(received, pilots, system):
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(len(glob.glob("*.pid")) < 3)
    return received[: system.users, system.pilots :]

system = qmimo.System(users=2, antennas=8, pilots=4, data=8, snr_db=0)
qmimo.simulate(system, waits_for_a_worker, blocks=99, seed=0, workers=2)
assert len(glob.glob("*.pid")) == 3  # this process runs the first blocks
"""
COMPARE = """
import numpy as np, qmimo
assert np.allclose(qmimo.open_dataset("block.nc").symbols.squeeze(), np.load("block.npz")["data"])
"""
STUDY = """
studies:
  mine: {system: {users: 2, antennas: 8, pilots: 4, data: 20}, receivers: "detector:killed_once", blocks: 2}
"""
DETECTOR = """
import os, pathlib, time

def killed_once(received, pilots, system):
    if not os.path.exists("killed"):
        pathlib.Path("killed").touch()
        os.system("scancel $SLURM_JOB_ID")
        time.sleep(60)
    return received[: system.users, system.pilots :]
"""
# Slurm seems down for the first two calls, and for two just after the submission. It lists no finished job.
UNRELIABLE = """#!/bin/sh
calls=$(dirname "$0")/calls
echo >>"$calls"
case $(wc -l <"$calls") in 1 | 2 | 6 | 7)
    echo "error: Unable to contact slurm controller (connect failure)" >&2
    exit 1
esac
for word; do
    shift
    case $word in --states=all) ;; all) set -- "$@" PD,CF,R,CG ;; *) set -- "$@" "$word" ;; esac
done
exec {real} "$@"
"""


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def install(folder, *requirements):
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    python = folder / "bin" / "python"
    call(UV, "pip", "install", "-q", "-p", python, *requirements)
    return python


def states(partition):
    return sorted(call("squeue", "-h", "-t", "all", "-p", partition, "-o", "%T").split())


@pytest.fixture(scope="module")
def oldest(root, new_study, tmp_path_factory):
    """A study of the wheel, installed with the lowest version that it allows of each dependency."""
    folder = tmp_path_factory.mktemp("install")
    call(UV, "build", "-q", "--wheel", "--out-dir", folder, root)
    (wheel,) = folder.glob("*.whl")
    # To uv, a wheel's dependencies are not direct ones, but those of its pyproject.toml are.
    lowest = ("--resolution", "lowest-direct", "-r", root / "pyproject.toml", "--extra", "workflow")
    return new_study(install(folder / "venv", *lowest, wheel))


def test_the_plain_package_from_a_git_url(root, tmp_path):
    python = install(tmp_path / "venv", "-c", root / "requirements.lock", f"qmimo @ git+{root.as_uri()}")
    assert not {"snakemake", "matplotlib", "papermill"} & set(call(UV, "pip", "list", "-p", python).split())
    assert "0.00136" in call(
        python.with_name("qmimo"), "predict", "--snr-db", "7", "--bits", "2", "--step", "0.5", cwd=tmp_path
    )


def test_the_commands_at_the_lowest_versions(oldest):
    def qmimo(words):
        return call(oldest.python.with_name("qmimo"), *words.split(), cwd=oldest.folder)

    assert "simulate" in qmimo("--help")
    assert "--snr-db" in qmimo("estimate --help")
    with pytest.raises(subprocess.CalledProcessError) as missing_argument:
        qmimo("design")
    assert missing_argument.value.returncode == 2
    assert "jcd" in qmimo("simulate --users 4 --antennas 24 --pilots 8 --data 24 --bits 2 --blocks 4")
    call(oldest.python, "-W", "error::RuntimeWarning", "-c", TWO_WORKERS, cwd=oldest.folder)
    call(oldest.python, "-c", RECORD, cwd=oldest.folder)
    qmimo("estimate block.npz --snr-db 20 --output block.nc")
    call(oldest.python, "-c", COMPARE, cwd=oldest.folder)


def test_a_figure_and_both_profiles_at_the_lowest_versions(oldest):
    oldest.snakemake("fig5", "--cores", "2", *SMOKE)
    assert (oldest.folder / "figures/smoke/fig5_ser.png").exists()
    oldest.env |= {"QMIMO_SCHEDULER": "slurm", "QMIMO_QUEUE": "oldest"}
    for run, options in (
        ("slurm", (*SLURM, "--default-resources", "slurm_partition=oldest")),
        ("generic", GENERIC),
    ):
        oldest.snakemake(
            f"results/{run}/ser_simulated.nc", *options, *SMOKE, f"run={run}", "shard_seconds=0.2"
        )
        oldest.assert_same_data(run, oldest.folder / "results" / "smoke")
    shards = list(oldest.folder.glob("results/*/work/ser_simulated/*/*.npz"))
    assert states("oldest") == ["COMPLETED"] * sum("smoke" not in path.parts for path in shards) != []


@pytest.mark.exhaustive
def test_the_whole_paper_at_the_lowest_versions(oldest):
    oldest.snakemake("--cores", "2", *SMOKE)
    assert (oldest.folder / "results/smoke/report.html").exists()


def test_an_outage_a_killed_job_and_a_slurm_that_forgets_at_once(new_study, tmp_path):
    study = new_study()
    (study.folder / "mine.yaml").write_text(STUDY)
    (study.folder / "detector.py").write_text(DETECTOR)
    for command in ("sbatch", "squeue"):
        (tmp_path / command).write_text(UNRELIABLE.format(real=shutil.which(command)))
        (tmp_path / command).chmod(0o755)
    study.env |= {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "QMIMO_SCHEDULER": "slurm",
        "QMIMO_QUEUE": "generic",
        "SQUEUE_PARTITION": "main",  # with which squeue would hide our jobs
        "SQUEUE_USERS": "nobody",
    }
    output = study.snakemake("results/quick/mine.nc", *GENERIC, "--retries", "1", "--configfile", "mine.yaml")
    assert states("generic") == ["CANCELLED", "COMPLETED"]
    assert "does not answer" in output
    log = re.search(r"job \d+ failed: .* Its log is (.*)", output)[1]
    assert "CANCELLED" in (study.folder / log).read_text()
