"""Calls of a function on all cores, through joblib, with the results in order.

A run begins in this process, so a short one starts no worker. It comes back here if anything fails in a
worker, so that an error has its own traceback, and a crashed worker costs only time.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import cloudpickle
import joblib

from qmimo import checks
from qmimo.allocator import keep_freed_memory

Work = Callable[[Any], Any]
Results = Generator[tuple[Any, Any], None, None]

HEAD_START = 0.4  # seconds that a run must have taken, and have left, before it moves to workers
# Workers take about 2 s to start, and then serve later runs too. A process that needs less CPU time than
# this in all would not win that back.
WORTH_STARTING = 7.0
# The cores of a job: Snakemake's `threads`, then the allotments of Slurm, PBS, Torque, SGE and LSF.
_ALLOTMENTS = (
    "GOTO_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS",
    "LSB_DJOB_NUMPROC",
)  # fmt: skip


def worker_count(workers: int | None) -> int:
    """`workers`, or for None this process's share of the cores."""
    if workers is not None:
        return checks.whole("workers", workers, 1)
    if multiprocessing.current_process().name != "MainProcess" or not _in_main_thread():
        return 1  # the caller has already divided the cores
    shares = [int(text) for name in _ALLOTMENTS if (text := os.environ.get(name, "")).isdigit()]
    if "SLURM_STEP_NUM_TASKS" in os.environ and "SLURM_CPUS_PER_TASK" not in os.environ:
        shares += [1] * (os.environ["SLURM_STEP_NUM_TASKS"] != "1")  # one of several tasks of an srun
    return max(min([joblib.cpu_count(), *shares]), 1)


def in_order(
    work: Work, tasks: Iterator[Any], most: int, workers: int | None, foreign: Sequence[Any] = ()
) -> Results:
    """Each of at `most` so many tasks with `work(task)`. Workers take tasks a little ahead of the results.

    `foreign` lists the user's functions that `work` calls; the first tasks must call each in turn. They go
    to workers only if they keep no state between calls, and give there what they gave here.
    """
    size, unanswered = worker_count(workers), deque[Any]()
    with _interruptible(work) as here:
        # The first calls may compile, or fill caches. Any later change is state, which workers do not share.
        first = []
        for task in islice(tasks, max(len(foreign), 1)):
            first.append((task, here(task)))
            yield first[-1]
        obstacle = ""
        if size > 1:
            payload = _pickled(work, foreign)
            yield from _head_start(here, tasks, len(first), most - len(first))
            if not payload:
                obstacle = "it cannot be pickled"
            elif foreign and _pickled(work, foreign) != payload:
                obstacle = "it keeps state from one block to the next"
            else:
                obstacle = yield from _in_workers(payload, first if foreign else [], tasks, unanswered, size)
        for task in chain(unanswered, tasks):
            yield task, here(task)
    if obstacle and workers:
        warnings.warn(f"the receiver ran on one core, since {obstacle}", RuntimeWarning, stacklevel=4)


def _head_start(here: Work, tasks: Iterator[Any], least: int, most: int) -> Results:
    """Work here, on at `least` so many tasks, until what is left is worth sharing."""
    began = time.perf_counter()
    for done, task in enumerate(tasks, 1):
        yield task, here(task)
        spent = time.perf_counter() - began
        left = spent * (most / done - 1)
        if done >= least and min(spent, left) > HEAD_START and time.process_time() + left > WORTH_STARTING:
            return


def _in_workers(
    payload: bytes, known: list[tuple[Any, Any]], tasks: Iterator[Any], unanswered: deque[Any], size: int
) -> Generator[tuple[Any, Any], None, str]:
    """Returns why it gave up, if it did. The tasks that it has taken by then are left in `unanswered`."""
    unanswered += islice(tasks, 1)
    if not unanswered:
        return ""

    def noted(task: Any) -> Any:
        unanswered.append(task)
        return task

    sent = chain([task for task, _ in known], list(unanswered), map(noted, tasks))
    # joblib keeps its workers while their arguments stay the same. These change when an import would.
    files = [str(module.__file__) for module in _own_modules().values()]
    edited = max((os.path.getmtime(file) for file in files if os.path.exists(file)), default=0)
    start = {"initializer": _prepare_worker, "initargs": (repr([edited, os.getcwd(), sys.path]),)}
    with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
        team = joblib.Parallel(size, return_as="generator")
    results = team(joblib.delayed(_call)(payload, task) for task in sent)
    try:
        if any(repr(next(results)) != repr(expected) for _, expected in known):
            return "in a worker it gave another answer for the same block"
        for result in results:
            yield unanswered.popleft(), result
    except Exception as error:
        return f"in a worker {type(error).__name__}: {error}"
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib's, that tasks were cancelled
            results.close()
    return ""


def _prepare_worker(_imports: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()


def _call(payload: bytes, task: Any) -> Any:
    return _unpickled(payload)(task)


_unpickled = lru_cache(maxsize=1)(pickle.loads)


def _pickled(work: Work, functions: Sequence[Any]) -> bytes:
    """Empty if it cannot be. The modules of the user's `functions` travel by value, as they are now."""
    homes = {getattr(function, "__module__", None) for function in functions}
    homes -= cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in _own_modules().items() if homes else ():
            if name in homes:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(work))
        except Exception:  # whatever an object's own pickling raises
            return b""


def _own_modules() -> dict[str, ModuleType]:
    """The imported modules that are neither installed nor ours."""
    installed = (sys.prefix, sys.base_prefix, str(Path(__file__).parents[1]))
    return {
        name: module
        for name, module in sys.modules.copy().items()
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and not file.startswith(installed)
        and "site-packages" not in file
    }


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _interruptible(work: Work) -> Iterator[Work]:
    """`work`, made to end in KeyboardInterrupt after a Ctrl-C that compiled code swallowed or renamed."""
    interrupted = threading.Event()

    def handle(_: int, frame: FrameType | None) -> None:
        interrupted.set()
        # Numba calls ctypes from C when it takes a random generator, and crashes if that raises.
        if frame is None or frame.f_globals.get("__name__") != "ctypes":
            raise KeyboardInterrupt

    def here(task: Any) -> Any:
        try:
            return work(task)
        finally:
            if interrupted.is_set():
                raise KeyboardInterrupt from None

    with ExitStack() as stack:
        if _in_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, handle))
        yield here
