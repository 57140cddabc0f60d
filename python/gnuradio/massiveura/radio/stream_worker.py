"""The thread in which a stream receiver works, beside the one that feeds it."""

from __future__ import annotations

import threading
from collections.abc import Callable

from massiveura.radio import StreamReceiver

# Seconds without samples that make a pause. Chosen above the jitter of a USB radio's transfers;
# a pause that is none costs only a search.
PAUSE_SECONDS = 0.2


class StreamWorker:
    """Steps `receiver` whenever there is work, and tells it when its stream has gone quiet.

    `after_step(is_paused)` runs after each step, with True after the last one of a pause.
    `fail(error)` runs if anything raises.
    """

    def __init__(
        self,
        receiver: StreamReceiver,
        after_step: Callable[[bool], None],
        fail: Callable[[Exception], None],
    ) -> None:
        self._receiver, self._after_step, self._fail = receiver, after_step, fail
        self._change = threading.Condition()
        self._has_news = True  # since the latest step began
        self._is_idle = self._is_cancelled = False
        self._fed = self._worked = 0  # samples; `_worked` were all there when it was last idle
        self._thread = threading.Thread(target=self._run, name="radio_receiver", daemon=True)
        self._thread.start()

    def note_samples(self, count: int) -> None:
        """Say that the receiver was fed, or with 0 that it was paused or ended."""
        with self._change:
            self._fed += count
            self._has_news, self._is_idle = True, False
            self._change.notify_all()

    def wait_for_room(self, samples: float, timeout: float) -> bool:
        """Wait until fewer than `samples` have been fed since it last had nothing to do."""
        with self._change:
            return self._change.wait_for(lambda: self._fed - self._worked < samples, timeout)

    def wait_until_idle(self, timeout: float | None = None) -> bool:
        """Wait until all that was fed is worked through, or the thread has ended."""
        with self._change:
            return self._change.wait_for(lambda: self._is_idle or self._is_cancelled, timeout)

    def cancel(self) -> None:
        """End the thread after its current step."""
        self._mark_cancelled()
        self._thread.join()

    def _mark_cancelled(self) -> None:
        with self._change:
            self._is_cancelled = True
            self._change.notify_all()

    def _run(self) -> None:
        try:
            while not self._is_cancelled:
                self._work_through()
                if not self._wait_for_news(PAUSE_SECONDS):
                    self._pause()
        except Exception as error:
            self._fail(error)
        self._mark_cancelled()

    def _pause(self) -> None:
        fed = self._worked
        self._receiver.pause()
        self._work_through()
        self._after_step(True)
        if self._worked == fed:  # samples that came meanwhile need a pause of their own
            self._wait_for_news(None)

    def _work_through(self) -> None:
        with self._change:
            self._is_idle = False
        fed, has_worked = self._worked, True
        while has_worked and not self._is_cancelled:
            with self._change:
                fed, self._has_news = self._fed, False
            has_worked = self._receiver.step()
            self._after_step(False)
        with self._change:
            self._worked, self._is_idle = fed, not self._has_news
            self._change.notify_all()

    def _wait_for_news(self, timeout: float | None) -> bool:
        with self._change:
            return self._change.wait_for(lambda: self._has_news or self._is_cancelled, timeout)
