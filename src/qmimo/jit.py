"""Numba compilation with a disk cache that is never stale, is safe to share, and cannot fail a command.

The cache is our one private hook into Numba, and the reason for the cap on its version. With `cache=True`,
a kernel outlives an edit to a callee in another file, and a full quota or a damaged file ends every command.
Here the folder is keyed on all the code that a kernel can call, and each signature is one file written whole.
"""

import getpass
import hashlib
import logging
import multiprocessing
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from qmimo.files import atomic
from qmimo.fingerprint import code_hash, digest

_VERSIONS = f"{numba.__version__}-{np.__version__}-{sys.implementation.cache_tag}"
_BOUNDS_CHECKED = os.environ.get("NUMBA_BOUNDSCHECK")


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit(**options)` with IEEE division, cached on disk where there is a writable folder.

    Last digits must not depend on what a process ran or compiled before. So every kernel is inlined into its
    callers: each would otherwise reorder the sums in a copy of its own, and the copy that was loaded first
    would serve them all. And no kernel inherits `fastmath` from the caller that first compiles it.
    """
    options = {"fastmath": False, **options, "forceinline": True}

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = numba.njit(error_model="numpy", nogil=True, **options)(function)
        root = _cache_root()
        if root is None or dispatcher is function:  # the latter under NUMBA_DISABLE_JIT
            return dispatcher
        if not isinstance(getattr(dispatcher, "_cache", None), NullCache):
            raise ImportError(f"qmimo cannot cache its kernels in Numba {numba.__version__}; see `pip check`")
        dispatcher._cache = _Cache(
            root / f"{code_hash(function.__module__)}-{_VERSIONS}", dispatcher, options
        )
        return dispatcher

    return decorate


class _Notice(event.Listener):
    """Explains the wait of a first call. Workers leave that to the process that started them."""

    def on_start(self, event: Any) -> None:
        ours = str(event.data["dispatcher"].py_func.__module__).startswith("qmimo.")
        if ours and multiprocessing.parent_process() is None:
            _say_once("qmimo is compiling code for its first use, which can take up to a minute.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())


class _Cache(NullCache):
    """One kernel's machine code. A file holds a SHA-256 checksum, then the pickled signature and code."""

    def __init__(self, folder: Path, dispatcher: Any, options: dict[str, Any]) -> None:
        self.folder, self.dispatcher = folder, dispatcher
        self.options = {
            key: sorted(value) if isinstance(value, set) else repr(value) for key, value in options.items()
        }

    def path(self, signature: Any) -> Path:
        function = self.dispatcher.py_func
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()]).hex()
        processor = self.dispatcher.targetctx.codegen().magic_tuple()
        place = function.__module__, function.__code__.co_firstlineno
        key = digest([place, closure, self.options, repr(signature), processor, _BOUNDS_CHECKED])
        return self.folder / f"{function.__name__}-{key}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(OSError):
            content = self.path(sig).read_bytes()
            if content[:32] == hashlib.sha256(content[32:]).digest():
                signature, code = pickle.loads(content[32:])
                if signature == sig:
                    return CompileResult._rebuild(target_context, *code)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.lifted or cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        content = serialize.dumps((sig, cres._reduce()))
        try:
            with atomic(self.path(sig)) as partial:
                partial.write_bytes(hashlib.sha256(content).digest() + content)
        except OSError as error:
            _say_once(
                f"qmimo cannot keep compiled code in {self.folder.parent} ({error.strerror}), so each start "
                "is slow. Make room there, or set NUMBA_CACHE_DIR to another folder."
            )


@cache
def _say_once(message: str) -> None:
    logging.getLogger(__name__).warning(message)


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
            # What we find there is unpickled, so the folder must be our own.
            if not hasattr(os, "getuid") or root.stat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=root).close()
                return root
    return None
