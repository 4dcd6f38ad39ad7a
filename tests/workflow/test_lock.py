"""The run's lock, between real processes, with `flock` as cluster file systems provide it."""

import errno
import subprocess
import sys

import pytest

WORKFLOW = """
import fcntl, os, socket, sys
from qmimo.workflow import lock

def flock(*_):
    if {errno}:
        raise OSError({errno}, os.strerror({errno}))

if {errno} != None:
    fcntl.flock = flock
socket.gethostname = lambda: {host!r}
lock.hold_run("results/mine")
print("holding", flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("errno", "host"),
    [
        pytest.param(None, "login1", id="flock works"),
        pytest.param(errno.ENOLCK, "login1", id="NFS without lockd"),
        pytest.param(0, "login2", id="Lustre with localflock, from another host"),
    ],
)
def test_a_run_is_refused_unless_the_last_has_surely_ended(tmp_path, errno, host):
    def start(host):
        code = WORKFLOW.format(errno=errno, host=host)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, text=True, **pipes)

    assert start(host).communicate() == ("holding\n", "")
    with start("login1") as first:
        assert first.stdout.readline() == "holding\n"
        output, error = start(host).communicate()
        assert "running in results/mine" in error
        assert not output
        first.kill()
    if errno is not None:
        assert f"{first.pid} on login1. If that has ended, delete results" in start(host).communicate()[1]
        (tmp_path / "results/mine/.lock").unlink()
    assert start(host).communicate() == ("holding\n", "")
