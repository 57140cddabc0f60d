"""The bounded record of a stream, which the console and the plot of a recording draw."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from massiveura.monitoring.observations import Notice, Observation, Sighting, StreamScale
from massiveura.radio.events import Event, Status

# All chosen to fill a screen: more could not be told apart on it.
MAX_MARKS = 20_000
MAX_READINGS = 1000
MAX_LOG_LINES = 2000
MAX_NOTICES = 200

# Chosen: twice the frames that a receiver may hold back and then hand out together.
_LOAD_FRAMES = 8
_MARK = np.dtype([("time", float), ("carrier", float), ("snr_db", float)])


class Trends(NamedTuple):
    """The receiver's state over time, one entry a reading.

    `load` is the messages decoded in a frame length, averaged over the last few: the mean number of
    users on the air. `levels_db` is (readings, antennas), against full scale. `interference_db` is
    over the noise, and NaN while nothing is nulled.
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
        self.absorb(Observation.of(events, status))

    def absorb(self, observation: Observation) -> None:
        self.status = observation.status
        self.log += observation.sightings
        self.notices += observation.notices
        self.notice_counts.update(notice.kind for notice in observation.notices)
        for sighting in observation.sightings:
            self._mark(sighting)
        self._read(observation.status)

    @property
    def now(self) -> float:
        """How far the stream has got."""
        last_end = self.log[-1].sample + self.scale.frame_samples if self.log else 0
        return max(_sample(self.status), last_end) * self.scale.time_per_sample

    def marks(self) -> np.ndarray:
        """The messages for a map, in the scale's units: fields `time`, `carrier` and `snr_db`."""
        return self._marks[: self._mark_count].copy()

    def trends(self) -> Trends:
        readings = self._readings
        if _sample(self.status) > (_sample(readings[-1]) if readings else 0):
            readings = [*readings, self.status]
        samples = np.array([_sample(status) for status in readings], float)
        antennas = len(getattr(self.status, "antenna_powers", ()))
        powers = [getattr(status, "antenna_powers", ()) for status in readings]
        levels = [row if len(row) == antennas else [math.nan] * antennas for row in powers]
        return Trends(
            samples * self.scale.time_per_sample,
            self._load(samples, np.array([status.messages for status in readings])),
            np.array([getattr(status, "locked", False) for status in readings], bool),
            np.array([_interference_db(status) for status in readings]),
            decibels(np.array(levels, float).reshape(len(readings), antennas)),
        )

    def _load(self, samples: np.ndarray, totals: np.ndarray) -> np.ndarray:
        samples, totals = np.append(0, samples), np.append(0, totals)
        window = _LOAD_FRAMES * self.scale.frame_samples
        earlier = np.maximum(np.searchsorted(samples, samples[1:] - window, "right") - 1, 0)
        frames = (samples[1:] - samples[earlier]) / self.scale.frame_samples
        return (totals[1:] - totals[earlier]) / np.maximum(frames, 1)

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
        previous = _sample(self._readings[-1]) if self._readings else 0
        if _sample(status) < previous + self._reading_samples:
            return
        self._readings.append(status)
        if len(self._readings) > MAX_READINGS and self._whole:
            self._readings = self._readings[::2]
            self._reading_samples = _sample(status) / len(self._readings)
        del self._readings[:-MAX_READINGS]


def decibels(power: np.ndarray) -> np.ndarray:
    """10 log10(power), with NaN where there is none."""
    return 10 * np.log10(np.where((power > 0) & np.isfinite(power), power, np.nan))


def _sample(status: Status) -> int:
    return getattr(status, "sample", 0)


def _interference_db(status: Status) -> float:
    nulled = getattr(status, "interferers", 0)
    return getattr(status, "interference_db", 0.0) if nulled else math.nan
