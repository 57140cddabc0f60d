"""Pulse shaping of a stream of symbols, and its place in the radio's band."""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import numpy as np
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.phasors import phasors
from massiveura.radio.waveform import PULSE_SPAN, Waveform

_MEMORY = 2 * PULSE_SPAN  # derived: the earlier symbols that reach a sample
_BLOCK_SAMPLES = 4096  # chosen so that a block's taps stay in the processor's cache
_TABLE_STEPS = 2048  # a symbol; derived: interpolating between them errs by about 1e-7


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
        if ratio.denominator == 1 and len(values):
            # Every symbol has the same taps, so one matrix product does it, several times faster.
            reach = np.concatenate([self._recent, values])
            self._recent = reach[-_MEMORY:]
            windows = sliding_window_view(reach, _MEMORY + 1, axis=0).reshape(-1, _MEMORY + 1)
            phases = np.ascontiguousarray(windows) @ _polyphase_taps(self.waveform)
            by_channel = phases.reshape(len(values), -1, ratio.numerator)
            return by_channel.transpose(0, 2, 1).reshape(-1, *values.shape[1:])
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

    def flush(self, multiple: int = 1) -> np.ndarray:
        """Return the last pulses' tails, filled up to a `multiple` of symbols, and start afresh."""
        if self._recent is None:
            return np.zeros(0, np.complex64)
        symbols = _MEMORY + -_MEMORY % multiple if self.waveform.shaped else 0
        tail = self.shape(np.zeros((symbols, *self._recent.shape[1:]), np.complex64))
        self._recent, self._phase = None, Fraction(0)
        return tail


def crest_factor(waveform: Waveform) -> float:
    """A bound on the largest sample that symbols of magnitude 1 can give."""
    if not waveform.shaped:
        return 1.0
    times = np.linspace(0, 1, 257)[:, None] + np.arange(-PULSE_SPAN, PULSE_SPAN + 1)
    return 1.001 * float(abs(waveform.pulse(times)).sum(axis=1).max())


def cycles_a_sample(
    frequency_offset: float, sample_rate: float, waveform: Waveform, scheme: Scheme | Pilots
) -> Fraction:
    """Convert a transmitter's offset from hertz, if the whole signal then fits the band."""
    symbol_rate = sample_rate / waveform.samples_per_symbol
    room = max(0, sample_rate - waveform.bandwidth(scheme) * symbol_rate) / 2
    if abs(checks.finite("frequency_offset", frequency_offset)) > room:
        raise ValueError(
            f"a frequency offset of {frequency_offset:g} Hz puts the signal past the edge of the "
            f"band: stay within +-{room:g} Hz, or use more samples a symbol"
        )
    return Fraction(float(frequency_offset)) / Fraction(sample_rate)


def tuned(samples: np.ndarray, frequency: float | Fraction, first: int | Fraction) -> np.ndarray:
    """Return (time, channels) samples times exp(2 pi j `frequency` n), with n from `first` on."""
    if not (frequency and samples.any()):
        return samples
    phase = float(Fraction(frequency) * first % 1)  # exact, as `first` may count from 1970
    return samples * phasors(phase + float(frequency) * np.arange(len(samples)))[:, None]


@functools.lru_cache(maxsize=8)
def _polyphase_taps(waveform: Waveform) -> np.ndarray:
    """For a whole ratio: from the symbols that reach a symbol's samples, to those samples."""
    ratio = int(waveform.samples_per_symbol)
    times = np.arange(ratio) / ratio + PULSE_SPAN - np.arange(_MEMORY + 1)[:, None]
    return waveform.pulse(times).astype(np.complex64)


@functools.lru_cache(maxsize=8)
def _pulse_table(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The taps at each step into a symbol, and their change to the next step."""
    times = np.arange(_TABLE_STEPS + 2)[:, None] / _TABLE_STEPS
    taps = waveform.pulse(times + PULSE_SPAN - np.arange(_MEMORY + 1))
    return taps[:-1].astype(np.float32), np.diff(taps, axis=0).astype(np.float32)


@functools.lru_cache(maxsize=8)
def _pulses(waveform: Waveform, phase: float, symbols: int, samples: int) -> scipy.sparse.spmatrix:
    """The matrix from a block of symbols, with the earlier ones in front, to its samples."""
    times = (phase + np.arange(samples)) / waveform.samples_per_symbol
    latest = np.minimum(times.astype(np.int32), symbols - 1)
    columns = latest[:, None] + np.arange(_MEMORY + 1, dtype=np.int32)
    steps = (times - latest) * _TABLE_STEPS
    rows, (values, slopes) = steps.astype(int), _pulse_table(waveform)
    taps = values[rows] + slopes[rows] * (steps - rows).astype(np.float32)[:, None]
    row_starts = np.arange(samples + 1, dtype=np.int32) * (_MEMORY + 1)
    return scipy.sparse.csr_matrix(
        (taps.astype(np.complex64).ravel(), columns.ravel(), row_starts),
        shape=(samples, symbols + _MEMORY),
    )
