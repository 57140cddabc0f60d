"""From a stretch of the buffer to symbols: cleaning and the matched filter."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from massiveura import backend as backends
from massiveura.phasors import phasors
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.cleaning import Cleaner
from massiveura.radio.frontend.decimator import OUTPUT_RATE, polyphase_of_rows
from massiveura.radio.frontend.tones import periodogram_of
from massiveura.radio.waveform import PULSE_SPAN, Waveform

_MARGIN = PULSE_SPAN + 4  # symbols; derived: the filter's reach, and room to correct the timing
_TAPS = 2 * PULSE_SPAN * OUTPUT_RATE  # derived: the whole pulse
_LEAD = _TAPS // 2 - 1  # derived: the taps before a symbol's peak
_PHASES = 1024  # derived: rounding a time to this leaves an error 70 dB down
_EXPONENT_RANGE = 120  # derived: within single precision


@dataclass(frozen=True)
class Alignment:
    """Symbol i peaks at place `first + i * spacing`; the carrier is `offset` cycles a symbol."""

    first: float
    spacing: float
    offset: float

    def moved(self, symbols: float = 0, offset: float = 0) -> Alignment:
        return Alignment(self.place(symbols), self.spacing, self.offset + offset)

    def place(self, symbol: float) -> float:
        return self.first + symbol * self.spacing

    def symbol(self, place: float) -> float:
        return (place - self.first) / self.spacing


@dataclass(frozen=True)
class BufferExcerpt:
    """A copy of (antennas, time) samples from place `start` on, and which of them were held."""

    start: int
    samples: np.ndarray
    held: np.ndarray

    @classmethod
    def around(
        cls, buffer: SampleBuffer, waveform: Waveform, low: float, high: float
    ) -> BufferExcerpt:
        """What it takes to read symbols between two places."""
        start = round(low) - margin(waveform)
        return cls(start, *buffer.read(start, round(high) + margin(waveform)))

    def missing(self, at: Alignment, count: int) -> float:
        """How many of `count` symbols fall into holes or outside the stream."""
        start, stop = (round(at.place(symbol)) - self.start for symbol in (0, count))
        held = np.count_nonzero(self.held[max(start, 0) : max(stop, 0)])
        return (stop - start - held) / at.spacing


def margin(waveform: Waveform) -> int:
    """The samples that a stretch holds on each side of its symbols."""
    return _MARGIN * OUTPUT_RATE if waveform.shaped else 0


def without_carrier(symbols: np.ndarray, offset: float) -> np.ndarray:
    """Turn (time, antennas) symbols back by `offset` cycles a symbol."""
    return symbols * phasors(-offset * np.arange(len(symbols)))[:, None]


class SampleWindow:
    """A stretch that is cleaned, ready to be read at any alignment inside it.

    Symbols come out divided by `scale`, a power of two, so that no square of theirs overflows.
    `broken` marks the antennas that were not finite, and `powers` is each antenna's mean power.
    If all were, it `is_patched`: only the bad samples are left out, so that a search can go on.
    """

    def __init__(
        self, stretch: BufferExcerpt, waveform: Waveform, cleaner: Cleaner | None, backend: str
    ) -> None:
        self.waveform = waveform
        self._start, self._polyphase = (
            stretch.start,
            backends.kernels(backend).pick(polyphase_of_rows),
        )
        held, given = stretch.held, stretch.samples
        largest = abs(given.view(np.float32)).max(axis=1)
        self.is_patched = not np.isfinite(largest).any()
        if self.is_patched:
            held = held & np.isfinite(given).all(axis=0)
            given = np.where(held, given, 0)
            largest = abs(given.view(np.float32)).max(axis=1)
        self.broken = ~np.isfinite(largest)
        exponent = math.frexp(largest[~self.broken].max(initial=0))[1]
        self.scale = 2.0 ** min(max(exponent, -_EXPONENT_RANGE), _EXPONENT_RANGE)
        with np.errstate(invalid="ignore", over="ignore"):
            parts = given.view(np.float32) * np.float32(1 / self.scale)
        parts[self.broken] = 0
        self._samples = parts.view(np.complex64)
        if cleaner is not None:
            held = cleaner.clean(self._samples, held, backend)
        energies = np.einsum("mt,mt->m", parts, parts).astype(float)
        self.powers = energies * self.scale**2 / max(1, np.count_nonzero(held))

    def symbols(self, at: Alignment, count: int, antennas: np.ndarray) -> np.ndarray:
        """Ascending `antennas` through the filter matched to the pulse g and the carrier f:

        y[i] = 1/2 sum over n of x[n] exp(-2 pi j f n / 2) g((n - place of symbol i) / 2)
        """
        if not self.waveform.shaped:
            places = round(at.first) - self._start + np.arange(count)
            symbols = self._samples[antennas].take(places, axis=1, mode="clip").T
            return np.ascontiguousarray(without_carrier(symbols, at.offset))
        length = self._samples.shape[1]
        places = at.first - self._start - _LEAD + at.spacing * np.arange(count)
        ticks = np.rint(np.clip(places, 0, length - _TAPS) * _PHASES).astype(np.int64)
        oscillator = phasors(-at.offset / OUTPUT_RATE * np.arange(length if at.offset else 0))
        samples = self._samples if len(antennas) == len(self._samples) else self._samples[antennas]
        return self._polyphase(samples, oscillator, _matched_filters(self.waveform), ticks)

    def band_powers(self, offsets: np.ndarray) -> np.ndarray:
        """The power that the matched filter passes when it is centred on each of `offsets`."""
        periodogram = periodogram_of(self._samples)
        frequencies = OUTPUT_RATE * scipy.fft.fftfreq(len(periodogram))
        responses = (self.waveform.response(frequencies - offset) for offset in offsets)
        return np.array([periodogram @ response**2 for response in responses])


@functools.lru_cache(maxsize=4)
def _matched_filters(waveform: Waveform) -> np.ndarray:
    """The pulse at each fractional delay, as the polyphase kernel takes it."""
    delays = np.arange(_TAPS) - _LEAD - np.arange(_PHASES)[:, None] / _PHASES
    taps = waveform.pulse(delays / OUTPUT_RATE) / OUTPUT_RATE
    return np.repeat(taps.astype(np.float32), 2, axis=1)
