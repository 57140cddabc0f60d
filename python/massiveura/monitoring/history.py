"""The bounded record of a stream, which the console and the plot of a recording draw."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from massiveura.monitoring.observations import Bulletin, Notice, Sighting, StreamScale
from massiveura.radio.events import Event, Status

# All chosen to fill a screen: more could not be told apart on it.
MAX_MARKS = 20_000
MAX_READINGS = 1000
MAX_LOG_LINES = 2000
MAX_NOTICES = 200

_MARK = np.dtype([("time", float), ("carrier", float), ("snr_db", float)])


class Trends(NamedTuple):
    """The receiver's state over time, one entry a reading.

    The figures are those of `Status`. `levels_db` is (readings, antennas). It is NaN for an antenna
    that gives nothing, as `interference_db` is while there is none.
    """

    time: np.ndarray
    load: np.ndarray
    locked: np.ndarray
    interference_db: np.ndarray
    levels_db: np.ndarray


class AirHistory:
    """Messages, reports and readings of the status, in flat memory.

    Args:
        scale: The stream's units. Times count from its first sample.
        whole: When full, keep every second entry of the whole stream, and not only the latest.

    Attributes:
        status: The latest.
        log, notices: The latest messages and reports, oldest first.
        notice_counts: How many reports of each kind there have been.
        messages: How many there have been. `marks()` holds one in `mark_stride` of them.
    """

    def __init__(self, scale: StreamScale, whole: bool = False) -> None:
        self.scale = scale
        self.status = Status()
        self.log: deque[Sighting] = deque(maxlen=MAX_LOG_LINES)
        self.notices: deque[Notice] = deque(maxlen=MAX_NOTICES)
        self.notice_counts: Counter[str] = Counter()
        self.messages = 0
        self.mark_stride = 1
        self._whole = whole
        self._marks = np.empty(MAX_MARKS, _MARK)
        self._mark_count = 0
        self._readings: list[Status] = []
        self._reading_samples = scale.frame_samples

    def add(self, events: Iterable[Event], status: Status) -> None:
        """Take what a `StreamReceiver` has just handed out, even if nothing, and its status."""
        self.absorb(Bulletin.of(events, status))

    def absorb(self, observation: Bulletin) -> None:
        self.status = observation.status
        self.log += observation.sightings
        self.notices += observation.notices
        self.notice_counts.update(notice.kind for notice in observation.notices)
        for sighting in observation.sightings:
            self._mark(sighting)
        self._read(observation.status)

    def continues_with(self, observation: Bulletin, scale: StreamScale) -> bool:
        """Whether `observation` is of this stream, and not of one that has started since."""
        return scale == self.scale and observation.status.sample >= self.status.sample

    @property
    def now(self) -> float:
        """How far the stream has got."""
        last_end = self.log[-1].sample + self.scale.frame_samples if self.log else 0
        return max(self.status.sample, last_end) * self.scale.time_per_sample

    def marks(self) -> np.ndarray:
        """The messages for a map, in the scale's units: fields `time`, `carrier` and `snr_db`."""
        return self._marks[: self._mark_count].copy()

    def trends(self) -> Trends:
        readings = self._all_readings()
        samples = np.array([status.sample for status in readings], float)
        antennas = len(self.status.antenna_levels_db)
        levels = np.full((len(readings), antennas), math.nan)
        for row, status in zip(levels, readings, strict=True):
            if len(status.antenna_levels_db) == antennas:
                row[:] = status.antenna_levels_db
        return Trends(
            samples * self.scale.time_per_sample,
            np.array([status.load for status in readings]),
            np.array([status.locked for status in readings], bool),
            np.array([status.interference_db or math.nan for status in readings]),
            np.where(np.isfinite(levels), levels, math.nan),
        )

    def rises(self, *counts: str) -> np.ndarray:
        """For each entry of `trends`, whether any of these counts of `Status` had just grown."""
        totals = [sum(getattr(each, name) for name in counts) for each in self._all_readings()]
        return np.diff(totals, prepend=0) > 0

    def _all_readings(self) -> list[Status]:
        is_newer = self.status.sample > (self._readings[-1].sample if self._readings else 0)
        return self._readings + [self.status] * is_newer

    def _mark(self, sighting: Sighting) -> None:
        if self._mark_count == MAX_MARKS:
            half = MAX_MARKS // 2
            self._marks[:half] = (self._marks[::2] if self._whole else self._marks[half:]).copy()
            self._mark_count = half
            self.mark_stride *= 2 if self._whole else 1
        if self.messages % self.mark_stride == 0:
            self._marks[self._mark_count] = (
                sighting.sample * self.scale.time_per_sample,
                sighting.carrier * self.scale.symbol_rate,
                sighting.snr_db,
            )
            self._mark_count += 1
        self.messages += 1

    def _read(self, status: Status) -> None:
        previous = self._readings[-1].sample if self._readings else 0
        if status.sample < previous + self._reading_samples:
            return
        self._readings.append(status)
        if len(self._readings) > MAX_READINGS and self._whole:
            self._readings = self._readings[::2]
            self._reading_samples = status.sample / len(self._readings)
        del self._readings[:-MAX_READINGS]
