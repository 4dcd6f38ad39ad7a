"""Numba compilation with a disk cache that is never stale and is safe to share.

Numba's own cache misses edits to a callee in another file, and its index races between cold
processes. Here the folder is keyed on all the code that a kernel can call, and one process
compiles while the others wait for its result.
"""

import getpass
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import BaseFileLock, FileLock
from numba.core.compiler_lock import global_compiler_lock

from qmimo.fingerprint import code_hash


@cache
def _cache_root() -> Path | None:
    """The first folder that we can write to. It is never the install, which may be read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [os.environ.get("NUMBA_CACHE_DIR"), home]
    with suppress(KeyError, OSError):  # a container's user may have no name
        candidates.append(os.path.join(tempfile.gettempdir(), f"cache-{getpass.getuser()}"))
    for candidate in filter(None, candidates):
        root = Path(candidate, "qmimo")
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Numba unpickles what it finds there, so the folder must be our own.
            if not hasattr(os, "getuid") or root.stat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=root).close()
                return root
    return None


@cache
def _lock(folder: str) -> BaseFileLock:
    """One for each module. They nest as the imports do, so they cannot deadlock."""
    return FileLock(os.path.join(folder, "compile.lock"))


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit(**options)` with IEEE division, cached on disk where there is a writable folder."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = numba.njit(error_model="numpy", nogil=True, **options)(function)
        root = _cache_root()
        if root is None or dispatcher is function:  # the latter under NUMBA_DISABLE_JIT
            return dispatcher
        config: Any = numba.config
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = folder = str(root / f"{code_hash(function.__module__)}-{numba.__version__}")
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = users_folder
        compile_unlocked = dispatcher.compile

        def compile_locked(signature: Any) -> Any:
            with global_compiler_lock, ExitStack() as held:
                with suppress(OSError, NotImplementedError):  # some network file systems cannot lock
                    held.enter_context(_lock(folder))
                return compile_unlocked(signature)

        dispatcher.compile = compile_locked
        return dispatcher

    return decorate
