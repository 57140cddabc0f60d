"""Where jobs run: in processes of this machine, or on a Dask cluster.

Either way, the job of a worker that dies is given to another.
"""

from __future__ import annotations

import atexit
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from massiveura import backend, checks
from massiveura.version import __version__

Job = Callable[[], Any]

# Chosen, not measured: none of them changes a result.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10
_ATTEMPTS = 3  # a job that so many workers die of is itself the cause


class Workers(NamedTuple):
    """How to start a job, how many can run at once for now, and how many may be under way."""

    submit: Callable[[Job], Future[Any]]
    size: int
    capacity: int
    are_local: bool


def open_workers(
    count: int | None, scheduler: str | None, prepare: Job | None = None
) -> AbstractContextManager[Workers]:
    """Those of a Dask `scheduler`, or else `count` processes: by default one for each core.

    The processes end at once with the block or with this process, and each first calls `prepare`.
    On Linux they are forked, so that may be any callable, and a script needs no main guard.
    """
    if scheduler is not None:
        if count is not None:
            raise ValueError("a scheduler brings its own workers: leave out the number of workers")
        return _cluster_workers(scheduler)
    if count is not None:
        count = checks.integer("workers", count, 1, checks.MAX_THREADS)
    return _local_workers(backend.thread_count(count), prepare)


def by_value(code: object) -> bytes:
    """Pickle it, with any functions and classes that a worker could not import."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(code))
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"your code cannot be sent to the worker processes: {error}") from error


@contextmanager
def _local_workers(count: int, prepare: Job | None) -> Iterator[Workers]:
    with closing(_ProcessPool(prepare)) as pool:
        pool.start(count)
        yield Workers(pool.submit, count, 2 * count, are_local=True)


class _ProcessPool:
    """Each process has a pipe of its own, and a thread that hands it one job after another.

    The standard library's pool shares its pipes. So it breaks when one process dies, and hangs if
    that was in the middle of a long result.
    """

    def __init__(self, prepare: Job | None) -> None:
        forks = sys.platform == "linux" and "fork" in multiprocessing.get_all_start_methods()
        self._context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        self._prepare = prepare if forks else by_value(prepare)
        self._jobs: queue.SimpleQueue[tuple[Future[Any], bytes] | None] = queue.SimpleQueue()
        self._processes: list[Any] = []
        self._lock = threading.Lock()  # no process may inherit another's end of a pipe
        self._is_closed = False

    def start(self, count: int) -> None:
        atexit.register(self.close)  # or Python would wait for those of an abandoned iterator
        for pipe in [self._new_process() for _ in range(count)]:
            threading.Thread(target=self._serve, args=(pipe,), name="worker", daemon=True).start()

    def submit(self, job: Job) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, by_value(job)))
        return future

    def close(self) -> None:
        atexit.unregister(self.close)
        with self._lock:
            self._is_closed = True
        for process in self._processes:
            process.terminate()
            self._jobs.put(None)
        for process in self._processes:
            process.join()

    def _new_process(self) -> Connection:
        # A signal meanwhile must wait until the process no longer has its parent's handlers.
        with self._lock, _signals_held(), warnings.catch_warnings():
            if self._is_closed:
                raise CancelledError
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            ours, theirs = self._context.Pipe()
            with theirs:
                process = self._context.Process(target=_work, args=(theirs, self._prepare))
                process.start()
            self._processes.append(process)
        return ours

    def _serve(self, pipe: Connection) -> None:
        def run(job: bytes) -> Any:
            nonlocal pipe
            for _ in range(_ATTEMPTS):
                if answer := _ask(pipe, job):
                    result, error = pickle.loads(answer)
                    if error:
                        raise error
                    return result
                pipe.close()
                pipe = self._new_process()
            raise RuntimeError(
                f"a worker process died {_ATTEMPTS} times at one job, perhaps out of memory: run "
                "again to resume, with fewer workers"
            )

        for future, job in iter(self._jobs.get, None):
            try:
                future.set_result(run(job))
            except BaseException as error:
                future.set_exception(error)
        pipe.close()


def _ask(pipe: Connection, job: bytes) -> bytes | None:
    """The answer of the process at the other end, unless it dies."""
    try:
        pipe.send_bytes(job)
        return pipe.recv_bytes()
    except (EOFError, OSError):
        return None


def _work(pipe: Connection, prepare: Job | bytes | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    if prepare := pickle.loads(prepare) if isinstance(prepare, bytes) else prepare:
        prepare()
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send_bytes(_answer(pipe.recv_bytes()))


def _answer(job: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(job)(), None))
    except BaseException as error:
        error.add_note(f"in a worker process:\n{traceback.format_exc()}")
        return by_value((None, error))


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(0)


@contextmanager
def _signals_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _cluster_workers(address: str) -> Iterator[Workers]:
    import asyncio

    try:
        import distributed
    except ImportError:
        raise RuntimeError("a scheduler needs Dask: pip install 'gr-massiveura[dask]'") from None
    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None

    # Dask sends a local function by value, so it also runs where the job could not be unpickled.
    def run(job: bytes, version: str) -> Any:
        try:
            from massiveura.version import __version__ as found
        except ImportError:
            raise RuntimeError(f"a worker has no massiveura: install {version} there") from None
        if found != version:
            raise RuntimeError(f"a worker has massiveura {found}: install {version} there too")
        return pickle.loads(job)()

    async def result_of(remote: Any) -> Any:
        return await remote

    # Not by Dask's own executor, whose future never ends if the scheduler dies during a result.
    def submit(job: Job) -> Future[Any]:
        remote = client.submit(run, by_value(job), __version__, pure=False)
        return asyncio.run_coroutine_threadsafe(result_of(remote), client.loop.asyncio_loop)

    with client:
        if not (threads := sum(client.nthreads().values())):
            warnings.warn(f"the scheduler at {address} has no workers yet: waiting", stacklevel=1)
        try:
            yield Workers(submit, max(threads, 1), _CLUSTER_BACKLOG, are_local=False)
        except distributed.KilledWorker:
            raise RuntimeError("one job killed several workers, perhaps out of memory") from None
        except Exception as error:
            is_cut_off = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if client.status == "running" and not is_cut_off:
                raise
            raise ConnectionError(f"lost the scheduler at {address}: run again to resume") from None
