"""One workflow at a time in a run's folder.

Snakemake's own lock outlives a killed run, so the same command would not carry on. `flock` ends with its
process. A cluster's file system may lack it, or apply it to one host only, so the file also names its holder.
"""

import atexit
import os
import socket
import sys
from pathlib import Path
from typing import IO


def hold_run(folder: str) -> None:
    """Hold `folder` until this process ends, or exit if another workflow may hold it."""
    path, here = Path(folder, ".lock"), socket.gethostname()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        file = path.open("a+", encoding="utf-8")
        locked = _flock(file)
    except BlockingIOError:
        sys.exit(f"Another workflow is running in {folder}. Wait for it, or choose another `run`.")
    except PermissionError:
        sys.exit(f"{path} is another user's. Choose another `run` or, if theirs has ended, delete that file.")
    file.seek(0)
    pid, _, host = file.read().partition("@")
    if host and not (host == here and locked):
        sys.exit(
            f"Another workflow may be running in {folder}, as process {pid} on {host}. "
            f"If that has ended, delete {path}."
        )
    file.truncate(0)
    print(f"{os.getpid()}@{here}", end="", file=file, flush=True)
    atexit.register(file.truncate, 0)  # which also keeps the file open


def _flock(file: IO[str]) -> bool:
    """False where the system cannot lock."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):  # Windows; Lustre, NFS and FUSE mounts each have their own errno
        return False
    return True
