"""The processor time that a diagnosis may take."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import thread_time

SECONDS = 12.0  # chosen as what a person will wait

_SECONDS_A_TRIAL = 3.0  # chosen: a right guess decodes sooner, and others get their turn
_UNKNOWN_STEP_SECONDS = 1.0  # chosen: what is kept in hand for a step like none before


class Allowance:
    """Time of the thread that makes it, so that a busy machine gives the same diagnosis.

    A receiver's step cannot be cut short, and takes seconds with many columns and antennas. So
    none is begun unless the steps so far, scaled to its columns, say that it will end in time.
    """

    def __init__(self, seconds: float, cancelled: threading.Event | None = None) -> None:
        self._began, self._seconds, self._cancelled = thread_time(), seconds, cancelled
        self._longest_steps: dict[int, float] = {}  # by the columns of the codebook
        self._trial_ends = seconds

    @property
    def spent(self) -> float:
        return thread_time() - self._began

    @property
    def is_over(self) -> bool:
        return self.spent >= self._seconds or bool(self._cancelled and self._cancelled.is_set())

    def begin_trial(self) -> None:
        self._trial_ends = self.spent + _SECONDS_A_TRIAL

    def admits_step(self, columns: int) -> bool:
        known = max((size for size in self._longest_steps if size <= columns), default=0)
        estimate = self._longest_steps[known] * columns / known if known else _UNKNOWN_STEP_SECONDS
        fits = self.spent + estimate < self._seconds
        return fits and self.spent < self._trial_ends and not self.is_over

    @contextmanager
    def timing_step(self, columns: int) -> Iterator[None]:
        before = self.spent
        yield
        longest = max(self.spent - before, self._longest_steps.get(columns, 0))
        self._longest_steps[columns] = longest
