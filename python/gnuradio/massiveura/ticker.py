"""A timer for blocks, which GNU Radio calls only when something arrives."""

from __future__ import annotations

import threading
from collections.abc import Callable


class Ticker:
    """Calls `tick` every `seconds` in a thread of its own, and `fail` if that raises."""

    def __init__(
        self, seconds: float, tick: Callable[[], None], fail: Callable[[Exception], None]
    ) -> None:
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(seconds, tick, fail), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        """Return once the last call is over."""
        self._cancelled.set()
        self._thread.join()

    def _run(
        self, seconds: float, tick: Callable[[], None], fail: Callable[[Exception], None]
    ) -> None:
        try:
            while not self._cancelled.wait(seconds):
                tick()
        except Exception as error:
            fail(error)
