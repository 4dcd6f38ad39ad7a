"""The generic profile's script against stand-ins for the schedulers that we cannot run."""

import os
import subprocess

import pytest


@pytest.mark.parametrize(
    ("scheduler", "submit", "reply", "wanted", "query", "running"),
    [
        ("pbs", "qsub", "7", "mem=900mb,walltime=1:05:00|-A|my lab|job 1.sh|", "qstat", "job_state = R"),
        ("sge", "qsub", "7", "mem_free=900M,h_rt=1:05:00|-A|my lab|job 1.sh|", "qstat", "job_number: 7"),
        ("lsf", "bsub", "Job <7> is submitted", "-W|65|-R|rusage[mem=900MB]|-P|my lab|", "bjobs", "PEND"),
    ],
)
def test_submit_and_status(root, tmp_path, scheduler, submit, reply, wanted, query, running):
    def stand_in(name, body):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)

    def script(*arguments):
        env = {"PATH": f"{tmp_path}:{os.defpath}", "QMIMO_SCHEDULER": scheduler, "QMIMO_ACCOUNT": "my lab"}
        path = root / "workflow/profiles/cluster-generic/scheduler.sh"
        return subprocess.check_output(["sh", path, *arguments], cwd=tmp_path, env=env, text=True).strip()

    (tmp_path / "job 1.sh").touch()
    stand_in(submit, f"printf '%s|' \"$@\" >seen; echo '{reply}'")
    assert script("submit", "900", "65", "job 1.sh") == "7"
    assert (tmp_path / "seen").read_text().endswith(wanted)
    stand_in(query, f"echo '{running}'")
    assert script("status", "7") == "running"
    stand_in(query, "exit 1")
    assert script("status", "7") == "success"
