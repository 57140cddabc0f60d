"""The spectrum of a stream over time, in flat memory."""

from __future__ import annotations

import numpy as np
from scipy import fft

# All chosen to fill a picture.
_BINS = 256
_MAX_COLUMNS = 1024
_ANTENNAS = 4


class Waterfall:
    """Mean periodograms of the first antennas. When it is full, neighbouring columns merge.

    Attributes:
        column_samples: How many samples a column stands for.
        end: The index after the last sample, lost ones included.
    """

    def __init__(self) -> None:
        self.column_samples, self.end = _BINS, 0
        self._sums = np.zeros((_MAX_COLUMNS, _BINS))
        self._counts = np.zeros(_MAX_COLUMNS)
        self._rest = np.zeros((0, 0), np.complex64)

    def add(self, index: int, samples: np.ndarray) -> None:
        """Take (time, antennas) samples, the first of which has that index."""
        samples = samples[:, :_ANTENNAS]
        if index == self.end and len(self._rest):
            index, samples = index - len(self._rest), np.concatenate([self._rest, samples])
        self.end, count = index + len(samples), len(samples) // _BINS
        self._rest = samples[count * _BINS :]
        while self.end > _MAX_COLUMNS * self.column_samples:
            self._sums, self._counts = _halved(self._sums), _halved(self._counts)
            self.column_samples *= 2
        segments = samples[: count * _BINS].reshape(count, _BINS, samples.shape[1])
        window = np.hanning(_BINS).astype(np.float32)
        with np.errstate(all="ignore"):
            power = np.abs(fft.fft(segments * (window / window.sum())[:, None], axis=1)) ** 2
        columns = (index + _BINS * np.arange(count)) // self.column_samples
        np.add.at(self._sums, columns, np.nan_to_num(power, posinf=0).mean(axis=2))
        np.add.at(self._counts, columns, 1)

    def power(self) -> np.ndarray:
        """(frequency, time) from the lowest frequency up; NaN where samples were lost.

        A tone of magnitude 1 has a power of 1.
        """
        used = np.flatnonzero(self._counts).max(initial=0) + 1
        with np.errstate(invalid="ignore"):
            return np.asarray(fft.fftshift(self._sums[:used].T / self._counts[:used], axes=0))


def _halved(columns: np.ndarray) -> np.ndarray:
    merged = columns[::2] + columns[1::2]
    return np.concatenate([merged, np.zeros_like(merged)])
