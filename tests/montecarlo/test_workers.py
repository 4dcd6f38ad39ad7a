"""Runs on several cores, as users start them."""

import io
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
import xarray as xr

from qmimo import System, simulate
from qmimo.montecarlo import progress, workers

SMALL = System(2, 8, 4, 20, 0)
SCRIPT = """
import os, pathlib, qmimo, xarray, detector
system, me = qmimo.System(2, 8, 4, 20, 0), os.getpid()
helped = pathlib.Path("helped").absolute()
helped.touch()
qmimo.simulate(system, "zf", blocks=1, seed=0)
qmimo.montecarlo.workers.HEAD_START = qmimo.montecarlo.workers.WORTH_STARTING = 0

def noting(received, pilots, system):
    if os.getpid() != me:
        helped.open("a").write("x")
    return detector.detect(received, pilots, system)

for receiver, goal in ((lambda *block: noting(*block), None), ("detector:detect", 0.1), ("zf", 0.1)):
    runs = [qmimo.simulate(system, receiver, blocks=400, seed=0, precision=goal, workers=n) for n in (2, 1)]
    xarray.testing.assert_identical(*runs)
    detector.SHRINK /= 2  # a worker that went by its own import of the module would now differ
print(helped.stat().st_size, flush=True)
qmimo.simulate(system, "lmmse", blocks=10**7, seed=0, workers=2)
"""
DETECTOR = """
import numpy as np
SHRINK = 1.0

def detect(received, pilots, system):
    channel = received[:, : system.pilots] @ np.linalg.pinv(pilots)
    return np.linalg.pinv(channel) @ received[:, system.pilots :] * SHRINK
"""


@pytest.mark.slow
def test_a_script_without_a_guard_gets_one_cores_numbers_and_ctrl_c_leaves_no_worker(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "detector.py").write_text(DETECTOR)
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
        text=True, start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:  # fmt: skip
        blocks_in_the_worker = script.stdout.readline()
        assert blocks_in_the_worker, script.stderr.read()
        time.sleep(0.3)
        children = psutil.Process(script.pid).children(recursive=True)
        os.killpg(script.pid, signal.SIGINT)
        errors = script.communicate(timeout=60)[1]
    assert int(blocks_in_the_worker) > 1
    assert errors.count("Traceback") == 1 and errors.endswith("KeyboardInterrupt\n")
    assert errors.startswith("Traceback")  # no bar, and no warning that one core had to do
    assert children and all(child.status() == "zombie" for child in psutil.wait_procs(children, 1)[1])


def test_a_function_that_keeps_state_sees_every_block():
    seen = []

    def recording(received, pilots, system):
        seen.append(received[0, 0])
        return received[:2, 4:]

    with pytest.warns(RuntimeWarning, match="one core, since it keeps state"):
        simulate(SMALL, recording, blocks=9, seed=0, workers=2)
    assert len(set(seen)) == len(seen) == 9


def test_a_function_that_cannot_be_pickled_runs_here():
    lock = threading.Lock()

    def locking(received, pilots, system):
        with lock:
            return received[:2, 4:]

    with pytest.warns(RuntimeWarning, match="cannot be pickled"):
        found = simulate(SMALL, locking, blocks=9, seed=0, workers=2)
    xr.testing.assert_identical(found, simulate(SMALL, locking, blocks=9, seed=0))


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(workers, "HEAD_START", 0)
    monkeypatch.setattr(workers, "WORTH_STARTING", 0)


def test_a_crashed_worker_loses_no_result(eager):
    me = os.getpid()

    def square(task):
        if os.getpid() != me and task == 50:
            os._exit(1)
        return task**2

    with pytest.warns(RuntimeWarning, match="TerminatedWorkerError"):
        assert list(workers.in_order(square, iter(range(999)), 999, 2)) == [(n, n**2) for n in range(999)]


def test_a_worker_that_answers_differently_is_not_used(eager):
    def process(task):
        return os.getpid()

    with pytest.warns(RuntimeWarning, match="another answer"):
        found = list(workers.in_order(process, iter(range(99)), 99, 2, [process]))
    assert found == [(task, os.getpid()) for task in range(99)]


def test_a_functions_own_option_named_workers_still_reaches_it():
    def mine(received, pilots, system, workers):
        assert workers == "many"
        return received[:2, 4:]

    assert simulate(SMALL, mine, blocks=2, seed=0, workers="many").blocks == 2


@pytest.mark.parametrize(
    ("environment", "cores"),
    [
        ({}, 16),
        ({"GOTO_NUM_THREADS": "3", "SLURM_CPUS_PER_TASK": "8"}, 3),  # Snakemake's threads, in a Slurm job
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8", "SLURM_STEP_NUM_TASKS": "2"}, 4),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_STEP_NUM_TASKS": "8"}, 1),
        ({"NSLOTS": "64"}, 16),
    ],
)
def test_a_job_takes_only_its_share(monkeypatch, environment, cores):
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(workers.joblib, "cpu_count", lambda: 16)
    assert workers.worker_count(None) == cores


@pytest.mark.parametrize(
    ("terminal", "home", "asked", "shown"),
    [
        (True, "io", None, True),
        (False, "ipykernel.iostream", None, True),
        (False, "io", None, False),
        (False, "io", True, True),
        (True, "io", False, False),
    ],
)
def test_progress_shows_where_someone_is_watching(monkeypatch, terminal, home, asked, shown):
    stream = type("Stream", (io.StringIO,), {"__module__": home, "isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    simulate(SMALL, "zf", blocks=3, seed=0, progress=asked)
    assert ("Blocks" in stream.getvalue()) == shown
