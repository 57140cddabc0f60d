"""Pulse shaping of a stream of symbols."""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.radio.waveform import PULSE_SPAN, Waveform

_MEMORY = 2 * PULSE_SPAN  # earlier symbols that reach a sample
_BLOCK_SAMPLES = 4096


class PulseShaper:
    """Turns symbols into samples of the same mean power, however the stream is cut."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self._recent: np.ndarray | None = None
        self._phase = Fraction(0)  # from the next symbol's start to the next sample, in samples

    def shape(self, symbols: ArrayLike) -> np.ndarray:
        """Return the next samples, for symbols of shape (time,) or (time, channels)."""
        values = checks.complex_array("symbols", symbols).astype(np.complex64, copy=False)
        if self._recent is None and values.ndim in (1, 2):
            self._recent = np.zeros((_MEMORY, *values.shape[1:]), np.complex64)
        if self._recent is None or not values.ndim or values.shape[1:] != self._recent.shape[1:]:
            raise ValueError(
                "symbols must have shape (time,) or (time, channels), with the same channels in "
                f"every call, not {values.shape}"
            )
        if not self.waveform.shaped:
            return values
        ratio = Fraction(self.waveform.samples_per_symbol)
        step = math.ceil(_BLOCK_SAMPLES / ratio)
        pieces = [values[:0]]
        for start in range(0, len(values), step):
            block = values[start : start + step]
            count = math.ceil(len(block) * ratio - self._phase)
            reach = np.concatenate([self._recent, block])
            pieces.append(_pulses(self.waveform, float(self._phase), len(block), count) @ reach)
            self._recent = reach[-_MEMORY:]
            self._phase += count - len(block) * ratio
        return np.concatenate(pieces)

    def flush(self) -> np.ndarray:
        """Return the tails of the last pulses, and start afresh."""
        if self._recent is None:
            return np.zeros(0, np.complex64)
        tail = self.shape(np.zeros_like(self._recent[: _MEMORY if self.waveform.shaped else 0]))
        self._recent, self._phase = None, Fraction(0)
        return tail


def crest_factor(waveform: Waveform) -> float:
    """A bound on the largest sample that symbols of magnitude 1 can give."""
    if not waveform.shaped:
        return 1.0
    times = np.linspace(0, 1, 257)[:, None] + np.arange(-PULSE_SPAN, PULSE_SPAN + 1)
    return 1.001 * float(abs(waveform.pulse(times)).sum(axis=1).max())


@functools.lru_cache(maxsize=8)
def _pulses(waveform: Waveform, phase: float, symbols: int, samples: int) -> scipy.sparse.spmatrix:
    """The matrix from a block of symbols, with the earlier ones in front, to its samples."""
    times = (phase + np.arange(samples)) / waveform.samples_per_symbol
    columns = np.minimum(times.astype(int), symbols - 1)[:, None] + np.arange(_MEMORY + 1)
    taps = waveform.pulse(times[:, None] + PULSE_SPAN - columns).astype(np.complex64)
    row_starts = np.arange(samples + 1) * (_MEMORY + 1)
    return scipy.sparse.csr_matrix(
        (taps.ravel(), columns.ravel(), row_starts), shape=(samples, symbols + _MEMORY)
    )
