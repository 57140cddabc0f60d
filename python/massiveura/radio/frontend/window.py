"""From a stretch of samples to symbols: tone removal, matched filter and resampling."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from massiveura.phasors import phasors
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.tones import strongest_tone, subtract_tone
from massiveura.radio.waveform import PULSE_SPAN, Waveform

_MAX_TONES = 4  # beside DC
_MARGIN = PULSE_SPAN + 4  # symbols: the filter's reach, and room to correct the timing
_ANTENNAS_AT_ONCE = 16  # keeps the temporaries of a large array small


@dataclass(frozen=True)
class Alignment:
    """Symbol i peaks at sample `first + i * spacing`; the carrier is `offset` cycles a symbol."""

    first: float
    spacing: float
    offset: float

    def moved(self, symbols: float = 0, offset: float = 0) -> Alignment:
        return replace(self, first=self.place(symbols), offset=self.offset + offset)

    def place(self, symbol: float) -> float:
        return self.first + symbol * self.spacing


def margin(waveform: Waveform) -> int:
    """The samples that a window holds on each side of its symbols."""
    return math.ceil(_MARGIN * waveform.samples_per_symbol) if waveform.shaped else 0


def without_carrier(symbols: np.ndarray, offset: float) -> np.ndarray:
    """Turn (time, antennas) symbols back by `offset` cycles a symbol."""
    return symbols * phasors(-offset * np.arange(len(symbols)))[:, None]


class Window:
    """The samples around `count` symbols, ready to be read at any nearby alignment.

    Filtering happens in the frequency domain, where centring the filter on the carrier and
    sampling between samples are exact, whatever the ratio of the rates.
    """

    def __init__(
        self,
        buffer: SampleBuffer,
        waveform: Waveform,
        at: Alignment,
        count: int,
        remove_tones: bool,
    ) -> None:
        self.waveform = waveform
        self._start = round(at.first) - margin(waveform)
        stop = round(at.place(count)) + margin(waveform)
        samples, self._held = buffer.read(self._start, stop)
        largest = abs(samples.view(np.float32)).max(axis=1)
        self.broken = ~np.isfinite(largest)
        samples[self.broken] = 0
        # Symbols come out divided by this power of two, so that no square of theirs overflows.
        exponent = math.frexp(largest[~self.broken].max(initial=0))[1]
        self.scale = 2.0 ** min(max(exponent, -120), 120)
        samples *= np.float32(1 / self.scale)
        self._samples = samples
        if remove_tones:
            self._remove_tones()
        held = max(1, np.count_nonzero(self._held))
        parts = samples.view(np.float32)
        self.powers = np.einsum("mt,mt->m", parts, parts).astype(float) * self.scale**2 / held
        self.power = float(self.powers.mean())

    def missing(self, at: Alignment, count: int) -> float:
        """How many of the `count` symbols fall into holes or outside the stream."""
        start, stop = (round(at.place(symbol)) - self._start for symbol in (0, count))
        return (stop - start - np.count_nonzero(self._held[max(start, 0) : stop])) / at.spacing

    def symbols(self, at: Alignment, count: int, antennas: np.ndarray) -> np.ndarray:
        """Return the (count, antennas) matched-filter outputs with the carrier removed."""
        if self.waveform.shaped:
            return self._filtered(at, count, antennas)
        places = round(at.first) - self._start + np.arange(count)
        symbols = self._samples[antennas].take(places, axis=1, mode="clip").T
        return without_carrier(symbols, at.offset)

    def band_power(self, offset: float) -> float:
        """The power that the matched filter passes when it is centred on `offset`."""
        bins, response = self._band(offset)
        return float(self._periodogram.take(bins, mode="wrap") @ response**2)

    def _remove_tones(self) -> None:
        subtract_tone(self._samples, self._held, 0.0)
        for _ in range(_MAX_TONES):
            frequency = strongest_tone(self._samples, self._periodogram)
            if frequency is None:
                break
            subtract_tone(self._samples, self._held, frequency)
            del self._spectrum, self._periodogram

    @functools.cached_property
    def _spectrum(self) -> np.ndarray:
        size = scipy.fft.next_fast_len(self._samples.shape[1])
        return scipy.fft.fft(self._samples, size, norm="forward")

    @functools.cached_property
    def _periodogram(self) -> np.ndarray:
        parts = self._spectrum.view(np.float32)
        squares = np.einsum("mk,mk->k", parts, parts)
        return squares[0::2] + squares[1::2]

    def _band(self, offset: float) -> tuple[np.ndarray, np.ndarray]:
        bins_a_cycle = self._spectrum.shape[1] / self.waveform.samples_per_symbol
        edge = (1 + self.waveform.rolloff) / 2
        low, high = (round((offset + side) * bins_a_cycle) for side in (-edge, edge))
        bins = np.arange(low, high + 1)
        return bins, self.waveform.response(bins / bins_a_cycle - offset).astype(np.float32)

    def _filtered(self, at: Alignment, count: int, antennas: np.ndarray) -> np.ndarray:
        """Sum the band's tones at the symbols' peaks, as a chirp-z transform.

        SciPy's own takes several times as long, as it works in double precision.
        """
        size = self._spectrum.shape[1]
        bins, response = self._band(at.offset)
        first, step = (at.first - self._start) / size, at.spacing / size
        # tone * symbol = (tone^2 + symbol^2 - (symbol - tone)^2) / 2 makes it a convolution.
        chirp, kernel = _chirp(step, len(bins), count)
        before = response * phasors(bins * first) * chirp[: len(bins)]
        carrier = at.offset * at.spacing / self.waveform.samples_per_symbol
        after = phasors((bins[0] * step - carrier) * np.arange(count)) * chirp[:count]
        symbols = np.empty((len(antennas), count), np.complex64)
        for start in range(0, len(antennas), _ANTENNAS_AT_ONCE):
            some = slice(start, start + _ANTENNAS_AT_ONCE)
            band = self._spectrum[antennas[some]].take(bins, axis=1, mode="wrap") * before
            product = scipy.fft.fft(band, len(kernel)) * kernel
            symbols[some] = scipy.fft.ifft(product, overwrite_x=True)[:, :count] * after
        return symbols.T


@functools.lru_cache(maxsize=4)
def _chirp(step: float, tones: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The chirp of `step` cycles a tone and symbol, and the spectrum of its conjugate."""
    chirp = phasors(step / 2 * np.arange(max(tones, count)) ** 2)
    lags = np.zeros(scipy.fft.next_fast_len(tones + count - 1), np.complex64)
    lags[:count] = chirp[:count]
    lags[len(lags) - tones + 1 :] = chirp[tones - 1 : 0 : -1]
    return chirp, scipy.fft.fft(lags.conj())
