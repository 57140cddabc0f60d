"""Ctrl-C is how a live stream ends, so it must be prompt, and still let the results out."""

from __future__ import annotations

import math
import signal
import threading
import time
import warnings
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from massiveura.recordings.decoding import Batch, RecordingDecoder

_GRACE_SECONDS = 1.5  # chosen: clears the backlog of a receiver that keeps up, and feels prompt
_POLL_SECONDS = 0.05  # chosen: too short to notice


class Interruption:
    """Within it, a first SIGINT or SIGTERM ends `batches` soon, and is raised on leaving.

    A second one is raised at once.

    Attributes:
        done: The samples that the batches so far account for.
    """

    def __init__(self, decoder: RecordingDecoder) -> None:
        self.done = 0
        self._decoder = decoder
        self._number: int | None = None
        self._deadline = math.inf
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> Interruption:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) != signal.SIG_IGN:
                    self._earlier[number] = signal.signal(number, self._interrupt)
        return self

    def __exit__(self, kind: object, *_error: object) -> None:
        self._restore()
        if self._number is not None and kind is None:
            raise KeyboardInterrupt(self._number)

    def batches(self) -> Generator[Batch, None, None]:
        """The decoder's. Another thread works on them, so that a long step can be left behind."""
        batches, worker = self._decoder.batches(), ThreadPoolExecutor(1, "decoder")
        try:
            while self._waited_for(step := worker.submit(next, batches, None)):
                if (batch := step.result()) is None:
                    return
                self.done = self._decoder.receiver.status.sample
                yield batch
        except ValueError as error:
            if self._number is None:
                raise
            warnings.warn(str(error), stacklevel=1)  # as when the same Ctrl-C cut its writer off
        finally:
            closing = worker.submit(batches.close)
            worker.shutdown(wait=False)
            if self._number is None:
                self._waited_for(closing)

    def _waited_for(self, work: Future[Any]) -> bool:
        while time.monotonic() < self._deadline:
            if wait([work], _POLL_SECONDS).done:
                return True
        return False

    def _interrupt(self, number: int, _frame: object) -> None:
        self._restore()
        self._number, self._deadline = number, time.monotonic() + _GRACE_SECONDS
        self._decoder.stop()

    def _restore(self) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)
