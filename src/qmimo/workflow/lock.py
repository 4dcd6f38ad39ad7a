"""One workflow at a time in a run's folder. The lock ends with its process, however that ends."""

import sys
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

_held: list[BaseFileLock] = []


def hold_run(folder: str) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    with suppress(OSError, NotImplementedError):  # some network file systems cannot lock
        lock = FileLock(Path(folder, ".lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            sys.exit(f"Another workflow is running in {folder}. Wait for it, or choose another `run`.")
        _held.append(lock)
