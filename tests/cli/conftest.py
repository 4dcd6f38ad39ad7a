import shlex
import sys
from typing import NamedTuple

import pytest

from qmimo.cli.app import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def qmimo_command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder. An exception, which a user would see as a traceback, fails."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line))
        return Outcome(ended.value.code, *capsys.readouterr())

    return run
