"""The time of day in a live stream whose radio tells none."""

from __future__ import annotations

import bisect
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from massiveura.radio.config import StreamConfig
from massiveura.records import NANOSECONDS

_REMEMBERED = 4096  # chosen: the arrivals of half a minute, even if none makes another needless


class _Arrival(NamedTuple):
    position: int
    origin: int  # the latest date that the first sample can have, if none was lost since


class ArrivalClock:
    """Dates a sample by when it, and those after it, reached this computer.

    No sample comes before it was taken. So an arrival at the time t, up to the position n, says
    that an earlier sample p was taken by t - (n - p) / rate. The least of these bounds is late only
    by the radio's shortest delay. It rests on nothing from before p, so no pause, unreported loss
    or error of the crystal adds up. Dates are in nanoseconds since 1970.
    """

    def __init__(self, config: StreamConfig, now: Callable[[], int] = time.time_ns) -> None:
        self._period, self._now = NANOSECONDS / config.rate, now
        # A frame goes by its middle, since its start may be estimated to lie just before a pause.
        self._middle = config.frame_samples / config.frames_at_once / 2
        self._arrivals: deque[_Arrival] = deque(maxlen=_REMEMBERED)  # their origins rise
        self._latest = 0
        self._lock = threading.Lock()

    def note(self, position: int) -> None:
        """Say that the samples up to `position` are here now."""
        arrivals, now = self._arrivals, self._now()
        origin = now - round(position * self._period)
        with self._lock:
            if now < self._latest:  # the computer's clock was set back
                self._latest = 0
            if arrivals and position <= arrivals[-1].position:
                return
            while arrivals and arrivals[-1].origin >= origin:
                arrivals.pop()
            arrivals.append(_Arrival(position, origin))

    def date(self, sample: float) -> int:
        """Of the next frame, which starts at `sample`. It is never before that of the last."""
        with self._lock:
            index = bisect.bisect_left(self._arrivals, (sample + self._middle,))
            origin = self._arrivals[min(index, len(self._arrivals) - 1)].origin
            self._latest = max(self._latest, origin + round(sample * self._period))
            return self._latest
