"""The samples that the receiver still needs, by their place in the stream."""

from __future__ import annotations

import itertools
import math
import threading
from collections import deque
from dataclasses import dataclass

import numpy as np

_PAGE = 1024  # samples; chosen below a frame, so that a read or an eviction touches few pages


@dataclass
class _Page:
    start: int
    samples: np.ndarray
    filled: int = 0

    @property
    def stop(self) -> int:
        return self.start + self.filled


class SampleBuffer:
    """Lost samples leave holes. One thread may write while another reads.

    Past `capacity` samples, which `extra` adds to, the oldest are evicted.
    """

    def __init__(self, antennas: int, capacity: float = math.inf) -> None:
        self._capacity, self.extra = capacity, 0.0
        self.end = 0
        self.evicted_until: float = -math.inf
        self._antennas = antennas
        self._pages: deque[_Page] = deque()
        self._lock = threading.Lock()

    @property
    def capacity(self) -> float:
        return self._capacity + self.extra

    def write(self, place: int, samples: np.ndarray) -> None:
        """Copy in (antennas, time) samples. Those before `end` replace the last ones held."""
        with self._lock:
            again = min(self.end - place, samples.shape[1])
            for page in reversed(self._pages):
                low, high = max(place, page.start), min(place + again, page.stop)
                if page.stop <= place:
                    break
                if low < high:
                    newer = samples[:, low - place : high - place]
                    page.samples[:, low - page.start : high - page.start] = newer
            samples = samples[:, again:]
            while samples.shape[1]:
                page = self._open_page()
                count = min(samples.shape[1], _PAGE - page.filled)
                page.samples[:, page.filled : page.filled + count] = samples[:, :count]
                page.filled += count
                self.end += count
                samples = samples[:, count:]

    def skip(self, count: int) -> None:
        """Leave a hole of `count` samples."""
        with self._lock:
            self.end += count

    def release(self, before: float) -> None:
        """Let go of samples that will not be read again."""
        with self._lock:
            while self._pages and self._pages[0].stop <= before:
                self._pages.popleft()

    def next_held(self, position: float) -> float:
        """The place of the first sample held at or after `position`, or else the end."""
        with self._lock:
            later = (max(page.start, position) for page in self._pages if page.stop > position)
            return next(later, self.end)

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (antennas, time) samples with zeros in the holes, and which of them are held."""
        samples = np.zeros((self._antennas, stop - start), np.complex64)
        held = np.zeros(stop - start, bool)
        with self._lock:
            for page in itertools.takewhile(lambda page: page.start < stop, self._pages):
                low, high = max(start, page.start), min(stop, page.stop)
                if low < high:
                    place = slice(low - start, high - start)
                    samples[:, place] = page.samples[:, low - page.start : high - page.start]
                    held[place] = True
        return samples, held

    def _open_page(self) -> _Page:
        last = self._pages[-1] if self._pages else None
        if last is None or last.filled == _PAGE or last.stop != self.end:
            self._pages.append(_Page(self.end, np.empty((self._antennas, _PAGE), np.complex64)))
            if len(self._pages) > self.capacity / _PAGE + 2:
                self.evicted_until = self._pages.popleft().stop
        return self._pages[-1]
