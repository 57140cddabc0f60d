"""Where trials run: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import copy
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

from massiveura import backend
from massiveura.studies.experiments.base import Experiment, Record
from massiveura.studies.experiments.own_code import Plugin, Plugins
from massiveura.version import __version__

# Chosen, not measured: none of them changes a result.
_CLUSTER_BACKLOG = 1000
_CONNECT_SECONDS = 10
_PARENT_CHECK_SECONDS = 0.5

_inherited_plugins: dict[tuple[str, str], Plugin] = {}


class Workers(NamedTuple):
    """How to start a trial, and how many may be under way."""

    submit: Callable[[Experiment, int], Future[Record]]
    capacity: int


@contextmanager
def local_workers(count: int, plugins: Plugins) -> Iterator[Workers]:
    """`count` processes, which end at once with the block or with this process.

    On Linux they are forked, so a user's code may be any callable, and a script needs no main
    guard. Elsewhere they are spawned, and get that code by value.
    """
    forks = sys.platform == "linux" and "fork" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("fork" if forks else "spawn")
    listener, alarm = context.Pipe(duplex=False)
    inherited = plugins if forks else _by_value(plugins)
    pool = ProcessPoolExecutor(count, context, _start_worker, (os.getpid(), listener, inherited))

    def submit(experiment: Experiment, index: int) -> Future[Record]:
        travelling = copy.copy(experiment)
        travelling.plugins = {}  # they may not survive pickling, and the worker has them already
        return pool.submit(_run_inheriting, travelling, index)

    try:
        # The first job forks the workers. A Ctrl-C meanwhile must wait until they ignore it.
        with _interrupts_held(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            pool.submit(int)
        yield Workers(submit, 2 * count)
    except BrokenExecutor:
        raise RuntimeError(
            "a worker process died, perhaps out of memory: run again to resume, with fewer workers"
        ) from None
    finally:
        alarm.send(None)
        pool.shutdown()
        listener.close()
        alarm.close()


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """The workers of a Dask scheduler, which itself reruns the trials of one that dies."""
    try:
        import distributed
    except ImportError:
        raise RuntimeError("a scheduler needs Dask: pip install 'gr-massiveura[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet: waiting", stacklevel=1)
        executor = client.get_executor(pure=False)
        try:
            yield Workers(
                lambda experiment, index: executor.submit(_run, experiment, index, __version__),
                _CLUSTER_BACKLOG,
            )
        except distributed.KilledWorker:
            raise RuntimeError("a trial killed several workers, perhaps out of memory") from None
        except CancelledError:
            raise ConnectionError(f"lost the scheduler at {address}: run again to resume") from None


def _run(experiment: Experiment, index: int, version: str) -> Record:
    if version != __version__:
        raise RuntimeError(f"a worker has massiveura {__version__}: install {version} there too")
    with backend.single_threaded_blas():
        return experiment.trial(index)


def _run_inheriting(experiment: Experiment, index: int) -> Record:
    experiment.plugins = experiment.chosen_from(_inherited_plugins)
    return _run(experiment, index, __version__)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _by_value(plugins: Plugins) -> Plugins | bytes:
    if not plugins:
        return plugins
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(plugins))
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"your code cannot be sent to the worker processes: {error}") from error


def _start_worker(parent: int, listener: Connection, plugins: Plugins | bytes) -> None:
    def leave_with_parent() -> None:
        # A spawned worker sees the pipe break. Forked ones hold it open, but get another parent.
        with suppress(OSError):
            while os.getppid() == first_parent and not listener.poll(_PARENT_CHECK_SECONDS):
                pass
        os._exit(0)

    # On Windows a virtual environment's launcher stands between the two processes.
    first_parent = os.getppid() if sys.platform == "win32" else parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _inherited_plugins.update(pickle.loads(plugins) if isinstance(plugins, bytes) else plugins)
    threading.Thread(target=leave_with_parent, daemon=True).start()
