"""Spreads work over as many threads as BLAS may use."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
# A tile of so many values, and its temporaries, stay in a core's cache.
TILE_VALUES = 2**17


def spans(count: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def in_tiles(work: Callable[[slice], Result], rows: np.ndarray) -> list[Result]:
    """Works through the rows in runs whose temporaries stay in a core's cache."""
    return in_threads(work, spans(len(rows), max(TILE_VALUES // max(rows.shape[1], 1), 64)))


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Does the tasks on as many threads as BLAS may use. The results do not depend on how many."""
    if len(tasks) < 2:
        return [work(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = enumerate(tasks)

    def drain() -> None:
        for index, task in waiting:
            results[index] = work(task)

    with one_blas_thread() as threads:
        helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


class _Pool:
    """Threads that keep off the caller's core.

    In a virtual machine, Linux often wakes a thread on the core that woke it. Tasks here are over
    before it moves one of the two away, so they would take turns while another core idles.
    """

    def __init__(self) -> None:
        self._threads: list[int] = []
        self._avoided: tuple[int, int] | None = None  # a core, and by how many threads
        self._executor = ThreadPoolExecutor(
            os.cpu_count(), "corestream", lambda: self._threads.append(threading.get_native_id())
        )
        self._core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None

    def submit(self, task: Callable[[], None]) -> Future[None]:
        if self._core and self._avoided != (now := (self._core(), len(self._threads))):
            self._avoided = now
            with suppress(OSError):  # there is no other core
                for thread in self._threads:
                    os.sched_setaffinity(thread, os.sched_getaffinity(os.getpid()) - {now[0]})
        return self._executor.submit(task)


@cache
def _pool(process: int) -> _Pool:
    """One pool for each process: threads do not survive a fork."""
    return _Pool()


def _blas_libraries() -> list[LibController]:
    """SciPy brings a BLAS of its own beside NumPy's, so they are listed again once it is there."""
    return _listed_blas_libraries("scipy.linalg.cython_blas" in sys.modules)


@cache
def _listed_blas_libraries(with_scipy: bool) -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def load_scipy_blas() -> None:
    """Loads the BLAS that numba calls, which is slow to import and not needed by every job."""
    import scipy.linalg  # noqa: F401

    with one_blas_thread():  # so that it is held to one thread too, if the others now are
        pass


def use_one_thread_by_default() -> None:
    """For the rest of this process, unless its environment sets a number."""
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"} & os.environ.keys():
        load_scipy_blas()
        for library in _blas_libraries():
            library.set_num_threads(1)


class _BlasThreads:
    """Holds BLAS to one thread, and says how many it was allowed, for `in_threads` to use.

    Loops over small products ask for this too. BLAS's threads wait for each other by spinning,
    which makes such a loop many times slower once another process wants a core.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._borrowers = 0
        self._held: dict[str, tuple[LibController, int]] = {}  # by path, with the threads allowed

    @contextmanager
    def lend_threads(self) -> Iterator[int]:
        with self._lock:
            # threadpoolctl's own `limit` takes longer than many of the tasks.
            for library in _blas_libraries():
                if library.filepath not in self._held:
                    self._held[library.filepath] = library, library.num_threads
                    library.set_num_threads(1)
            self._borrowers += 1
            allowed = min((threads for _, threads in self._held.values()), default=0)
        try:
            yield allowed or os.cpu_count() or 1
        finally:
            with self._lock:
                self._borrowers -= 1
                if not self._borrowers:
                    for library, threads in self._held.values():
                        library.set_num_threads(threads)
                    self._held.clear()


one_blas_thread = _BlasThreads().lend_threads
