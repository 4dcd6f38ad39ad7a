"""Crashes, damaged files and changes of mind, on one small study with a user's own receiver."""

import os
import signal
import subprocess
import time

import pytest

from qmimo import open_dataset

pytestmark = pytest.mark.slow

CONFIG = """\
blocks: 3
shard_seconds: 1e-6
studies:
  pilot_budget: null
  correlated_array: null
  mine:
    system: {users: 2, antennas: 8, pilots: 4, data: 20}
    sweep: {snr_db: [0, 4]}
    receivers: [zf, "detector:matched_filter"]
"""
DETECTOR = """\
def matched_filter(received, pilots, system):
    channel = received[:, : system.pilots] @ pilots.conj().T
    return channel.conj().T @ received[:, system.pilots :]
"""


def arguments(run, *overrides, cores=1):
    return (
        "studies",
        "--cores",
        str(cores),
        "--configfile",
        "mine.yaml",
        "--config",
        f"run={run}",
        *overrides,
    )


def shards(study, run):
    return {
        path: path.stat().st_mtime_ns
        for path in sorted(study.folder.glob(f"results/{run}/work/mine/*/[0-9]*.npz"))
    }


@pytest.fixture(scope="module")
def study(new_study):
    study = new_study()
    (study.folder / "mine.yaml").write_text(CONFIG)
    (study.folder / "detector.py").write_text(DETECTOR)
    study.snakemake(*arguments("whole", "shard_seconds=100", cores=2))
    return study


def test_killed_in_a_simulation_a_merge_and_a_notebook(study):
    logs, kept = study.folder / "results" / "killed" / "logs", {}
    for stage, started in (
        ("simulate", lambda: len(list(logs.glob("simulate/*"))) == 2),
        ("merge", lambda: any(logs.glob("merge/*"))),
        ("notebook", lambda: any(logs.glob("notebooks/*"))),
    ):
        process = subprocess.Popen(
            study.command(*arguments("killed")), cwd=study.folder, start_new_session=True
        )
        while not started():
            assert process.poll() is None, f"the workflow ended before its {stage} job"
            time.sleep(0.02)
        if stage == "simulate":
            kept = shards(study, "killed")
        time.sleep(0.05)
        os.killpg(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    study.snakemake(*arguments("killed"))
    assert kept
    assert kept.items() <= shards(study, "killed").items()
    assert len(shards(study, "killed")) == 6
    assert len(shards(study, "whole")) == 2
    assert (study.folder / "figures/killed/extra_study_mine.png").exists()
    study.assert_same_data("killed", study.folder / "results" / "whole")


def test_more_blocks_a_missing_and_a_truncated_shard(study):
    def merge(*overrides, **expected):
        return study.snakemake(
            "results/grown/mine.nc", *arguments("grown", *overrides, cores=2)[1:], **expected
        )

    merge("blocks=2")
    first, second, _, _ = before = shards(study, "grown")
    second.unlink()
    merge()
    assert shards(study, "grown")[first] == before[first]
    assert open_dataset(study.folder / "results/grown/mine.nc").blocks.min() == 3

    second.write_bytes(second.read_bytes()[:100])
    assert "1-2.npz is damaged" in merge(fails=True)
    assert not (study.folder / "results/grown/mine.nc").exists()
    merge()
    study.assert_same_data("grown", study.folder / "results" / "whole")


@pytest.mark.exhaustive
def test_a_full_disk_leaves_no_half_file(study):
    """A limit on the size of a file fails a write just as a full disk does."""
    target = ("results/full/mine.nc", *arguments("full", "shard_seconds=100")[1:])
    script = 'ulimit -f 32 && PYTHONDONTWRITEBYTECODE=1 exec "$@"'  # Python would keep a cut .pyc file
    limited = ["sh", "-c", script, "sh", *study.command(*target)]
    assert subprocess.run(limited, cwd=study.folder, capture_output=True).returncode != 0
    assert "is that disk full" in (study.folder / "results/full/logs/merge/mine.log").read_text()
    assert not list((study.folder / "results" / "full").glob("*.nc"))
    study.snakemake(*target)
    study.assert_same_data("full", study.folder / "results" / "whole")


def test_redraw_simulates_nothing_and_leaves_the_archive_alone(study):
    archive = {path: path.stat().st_mtime_ns for path in study.folder.glob("results/archive/*")}
    plan = study.snakemake("redraw", "--dry-run")
    assert "rule figure" in plan
    assert not any(f"rule {rule}" in plan for rule in ("simulate", "predict", "merge"))
    study.snakemake("figures/redrawn/fig5_ser.png", "--cores", "1")
    assert "results/archive" not in study.snakemake("--dry-run")
    assert archive == {path: path.stat().st_mtime_ns for path in study.folder.glob("results/archive/*")} != {}
