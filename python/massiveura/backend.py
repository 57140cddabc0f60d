"""The choice between the C++ core and the NumPy fallback, and their threads."""

from __future__ import annotations

import functools
import importlib
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

from massiveura import checks

BACKENDS = ("auto", "native", "numpy")

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


@functools.cache
def _load() -> tuple[Any, str | None]:
    try:
        return importlib.import_module("massiveura._core"), None
    except ImportError as error:
        return None, str(error)


def native_core() -> Any:
    """The module `massiveura._core`, or None if it cannot be loaded."""
    return _load()[0]


def native_error() -> str | None:
    """Why the C++ core cannot be loaded, or None if it can."""
    return _load()[1]


@functools.cache
def _warn_of_fallback() -> None:
    warnings.warn(
        f"the C++ core is missing ({native_error()}), so the slower NumPy back end is in use; "
        "`massiveura info` prints the mend",
        RuntimeWarning,
        stacklevel=5,
    )


@dataclass(frozen=True)
class Kernels:
    """A back end. Callers name a kernel by its NumPy reference, which also gives its type."""

    name: str
    twins: dict[Callable[..., Any], Callable[..., Any]] = field(default_factory=dict, repr=False)

    def pick(self, reference: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """This back end's version of a NumPy function or class.

        The core's is its namesake, unless `native_twin` has named another.
        """
        if self is NUMPY:
            return reference
        return self.twins.get(reference) or getattr(native_core(), reference.__name__)


NATIVE, NUMPY = Kernels("native"), Kernels("numpy")


def native_twin(
    reference: Callable[Arguments, Result],
) -> Callable[[Callable[Arguments, Result]], None]:
    """Decorates the function that takes the arguments of `reference` to the core."""
    return functools.partial(NATIVE.twins.__setitem__, reference)


def kernels(backend: str) -> Kernels:
    """Turn "auto", "native" or "numpy" into the back end that will run."""
    backend = checks.choice("backend", backend, BACKENDS)
    if backend == "numpy":
        return NUMPY
    if native_core() is not None:
        return NATIVE
    if backend == "native":
        raise ValueError(
            f"backend 'native' is not available ({native_error()}): "
            "use backend='numpy', or run `massiveura info` for the mend"
        )
    _warn_of_fallback()
    return NUMPY


def resolve(backend: str) -> str:
    """The name of the back end that will run."""
    return kernels(backend).name


def thread_count(threads: int | None) -> int:
    """Turn None into the number of cores that this process may use."""
    if threads is not None:
        return checks.integer("threads", threads, 1, checks.MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _BlasLimit:
    """Counts its holders, since the BLAS thread count belongs to the whole process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limiter: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        importlib.import_module("scipy.linalg")  # SciPy may bring a BLAS of its own
        # Imported late, so that `massiveura info` can run without it and name it.
        return importlib.import_module("threadpoolctl").ThreadpoolController()

    def _disown(self) -> None:
        # threadpoolctl 3.8 lets only the thread that set a limit change it. The last holder may be
        # another, and the first a GNU Radio thread that has ended.
        for library in self._controller.lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._disown()
                self._limiter = self._controller.limit(limits=1, user_api="blas")
                self._disown()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limiter.restore_original_limits()


single_threaded_blas = _BlasLimit().hold


def parallel_map(
    job: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> list[Result]:
    """Run `job` on every item, in order, on at most `threads` threads, BLAS included."""
    queue = list(items)
    with single_threaded_blas():
        if threads == 1 or len(queue) <= 1:
            return [job(item) for item in queue]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(job, queue))
