"""Reading the next few frames side by side."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from massiveura.backend import single_threaded_blas
from massiveura.radio.frames.plan import FramePlan, FrameReading
from massiveura.receivers.settings import ReceiverSettings

DEPTH = 4  # frames; chosen: keeps two to four cores busy, while tracking lags only a little

# The reading of one frame, whose samples are copied already.
ReadingJob = Callable[[ReceiverSettings], FrameReading]


class FramePipeline:
    """Holds the plans of the next DEPTH frames, and reads those whose samples are there.

    A frame is planned when the one DEPTH before it is done, whether or not its samples have
    arrived. So neither the chunks of the stream nor the number of threads change any result.
    """

    def __init__(self, prepare: Callable[[FramePlan], ReadingJob | None]) -> None:
        self._prepare = prepare
        self._plans: deque[FramePlan] = deque()
        self._running: dict[int, Future[FrameReading]] = {}
        self._pool: ThreadPoolExecutor | None = None
        self._settings: ReceiverSettings | None = None

    @property
    def head(self) -> FramePlan:
        return self._plans[0]

    def restart(self, plans: Iterable[FramePlan]) -> None:
        """Throw away what was planned, as it rested on estimates that no longer hold."""
        self._plans = deque(plans)
        self._cancel()

    def advance(self, plan: FramePlan) -> None:
        """Go on to the next frame, and add the `plan` of the last."""
        self._running.pop(self._plans.popleft().index, None)
        self._plans.append(plan)

    def read_head(self, settings: ReceiverSettings) -> FrameReading | None:
        """The reading of the next frame, or None if its samples are not there."""
        if settings is not self._settings:
            self._cancel()
            if self._settings is None or settings.threads != self._settings.threads:
                self._pool = ThreadPoolExecutor(min(settings.thread_count, DEPTH), "frames")
            self._settings = settings
        assert self._pool is not None
        jobs = {}
        reads_ahead = settings.thread_count > 1 and not self.head.is_first_look
        for plan in self._plans if reads_ahead else [self.head]:
            if plan.index not in self._running:
                if (job := self._prepare(plan)) is None:
                    break
                jobs[plan.index] = job
        if not self._running and len(jobs) <= 1:
            return jobs[self.head.index](settings) if jobs else None
        share = max(1, settings.thread_count // (len(self._running) + len(jobs)))
        for index, job in jobs.items():
            work = functools.partial(job, replace(settings, threads=share))
            self._running[index] = self._pool.submit(_with_one_blas_thread, work)
        running = self._running.get(self.head.index)
        return None if running is None else running.result()

    def _cancel(self) -> None:
        for running in self._running.values():
            running.cancel()
        self._running.clear()


def _with_one_blas_thread(work: Callable[[], FrameReading]) -> FrameReading:
    with single_threaded_blas():
        return work()
