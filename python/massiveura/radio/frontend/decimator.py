"""Tuning and decimation of a stream to two samples a symbol, at any ratio of the rates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from massiveura import backend as backends
from massiveura.phasors import phasors
from massiveura.radio.frontend.rules import TAP_MULTIPLE
from massiveura.radio.waveform import Waveform

OUTPUT_RATE = 2  # samples a symbol; derived: the least whole number that holds any pulse's band

_STOPBAND_DB = 70.0  # chosen: about the range of the 12-bit converters of common radios
_PHASES_A_SYMBOL = 2048  # derived: rounding a time to this leaves an error 70 dB down
_WIDEST_PASSBAND = 0.9  # symbol rates; chosen: the filter's length grows as 1 / (1 - passband)
_VALUES_AT_ONCE = 1 << 16  # derived: half a megabyte of samples, which stays in the cache
_ANTENNAS_AT_ONCE = 16  # chosen: keeps NumPy's temporaries of a large array in the cache
_OSCILLATOR_BLOCK = 512  # derived: about the root of a piece, which makes for the fewest sines

# The place of the first output sample, and (antennas, time) samples from there on.
Piece = tuple[int, np.ndarray]


class Decimator:
    """Output k is the tuned and low-pass filtered input at input place k r, with no delay:

        y[k] = sum over n of h(k r - n) x[n] exp(-2 pi j f n),    r = samples a symbol / 2

    `frequency` f is in cycles an input sample. The filter h passes the pulse's band, at any
    carrier up to `max_offset` symbol rates away, and stops all that would alias onto it. At one
    or two samples a symbol, r is 1 and the samples are only tuned.

    A run is a stretch of input without a gap. Past its ends it is mirrored: zeros there would
    turn a radio's DC into a step, which no later stage could take out.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, frequency: float, max_offset: float, backend: str
    ) -> None:
        self.ratio = max(waveform.samples_per_symbol / OUTPUT_RATE, 1.0)
        bank = filter_bank(waveform, max_offset) if self.ratio > 1 else np.ones((1, 1), np.float32)
        self._phases, self.taps = bank.shape
        self._doubled_taps = np.repeat(bank, 2, axis=1)
        self._polyphase = backends.kernels(backend).pick(polyphase) if self.ratio > 1 else polyphase
        self._antennas, self._frequency = antennas, frequency
        self._lead = (self.taps - 1) // 2  # taps before the one at the output's own place
        self._piece = max(_VALUES_AT_ONCE // antennas, 2 * self.taps)
        self.restart(0)

    def restart(self, position: int) -> None:
        """Begin a new run at input place `position`."""
        self._run_start = position
        self._first_output = math.ceil(position / Fraction(self.ratio))
        self._first_place = float(self._first_output * Fraction(self.ratio) - position)
        self._first_phase = float(position * Fraction(self._frequency) % 1)
        # These three count from the start of the run.
        self._received = self._produced = self._kept_from = 0
        self._kept = np.empty((0, self._antennas), np.complex64)

    @property
    def next_output(self) -> int:
        """The place of the first output that is not final yet."""
        return self._first_output + self._produced

    def push(self, samples: np.ndarray) -> Iterator[Piece]:
        """Take (time, antennas) samples, and yield the outputs that they complete."""
        for start in range(0, len(samples), self._piece):
            piece = samples[start : start + self._piece]
            with np.errstate(over="ignore"):
                kept = np.empty((len(self._kept) + len(piece), self._antennas), np.complex64)
                self._kept = np.concatenate([self._kept, piece], out=kept)
            self._received += len(piece)
            ticks = self._ticks()
            reach = self.taps - self._lead
            ticks = ticks[: np.searchsorted(ticks, (self._received - reach + 1) * self._phases)]
            if len(ticks):
                yield self.next_output, self._filter(ticks)
                self._produced += len(ticks)
                spent = max(0, len(self._kept) - self.taps)
                self._kept, self._kept_from = self._kept[spent:], self._kept_from + spent

    def tail(self) -> Piece:
        """The run's last outputs, were it to end here. If it goes on, `push` gives them anew."""
        end = math.ceil((self._run_start + self._received) / Fraction(self.ratio))
        ticks = self._ticks()[: end - self.next_output]
        if not len(ticks):
            return self.next_output, np.empty((self._antennas, 0), np.complex64)
        return self.next_output, self._filter(ticks)

    def _ticks(self) -> np.ndarray:
        """The places in the run of the outputs to come, in steps of the filter bank."""
        outputs = np.arange(self._produced, int(self._received / self.ratio) + 2)
        return np.rint((self._first_place + outputs * self.ratio) * self._phases).astype(np.int64)

    def _filter(self, ticks: np.ndarray) -> np.ndarray:
        first, last = (int(ticks[end]) // self._phases - self._lead for end in (0, -1))
        before, after = max(0, self._kept_from - first), max(0, last + self.taps - self._received)
        samples, start = self._kept, self._kept_from - before
        if before or after:
            samples = np.pad(samples, ((before, after), (0, 0)), "symmetric")
        ticks = ticks - (start + self._lead) * self._phases
        oscillator = self._oscillator(start, len(samples) if self._frequency else 0)
        return np.asarray(self._polyphase(samples, oscillator, self._doubled_taps, ticks))

    def _oscillator(self, start: int, count: int) -> np.ndarray:
        """exp(-2 pi j f n) from place `start` of the run on, as a product of two short tables."""
        if not count:
            return np.empty(0, np.complex64)
        block, skipped = divmod(start, _OSCILLATOR_BLOCK)
        starts = np.arange(block * _OSCILLATOR_BLOCK, start + count, _OSCILLATOR_BLOCK)
        coarse = phasors(-self._first_phase - self._frequency * starts)
        fine = phasors(-self._frequency * np.arange(_OSCILLATOR_BLOCK))
        return np.outer(coarse, fine).ravel()[skipped : skipped + count]


def filter_bank(waveform: Waveform, max_offset: float) -> np.ndarray:
    """A Kaiser-windowed sinc at each fractional delay, as (phases, taps) of unit gain at DC.

    It passes |f| <= p symbol rates and stops |f| >= 2 - p, which is what aliases onto that band.
    By Kaiser's formulas, A dB over a transition of width w = 2 - 2 p take a window of shape
    0.1102 (A - 8.7), and of (A - 7.95) / (14.36 w) symbols.
    """
    ratio = waveform.samples_per_symbol
    passband = min((1 + waveform.rolloff) / 2 + max_offset, _WIDEST_PASSBAND)
    symbols = (_STOPBAND_DB - 7.95) / (14.36 * (OUTPUT_RATE - 2 * passband))
    taps = TAP_MULTIPLE * math.ceil(symbols * ratio / TAP_MULTIPLE)
    phases = 1 if (ratio / OUTPUT_RATE).is_integer() else math.ceil(_PHASES_A_SYMBOL / ratio)
    delays = np.arange(taps) - (taps - 1) // 2 - np.arange(phases)[:, None] / phases
    window = np.i0(0.1102 * (_STOPBAND_DB - 8.7) * np.sqrt(1 - (2 * delays / taps) ** 2))
    bank = np.sinc(OUTPUT_RATE * delays / ratio) * window
    return np.asarray(bank / bank.sum(axis=1, keepdims=True), np.float32)


def polyphase(
    samples: np.ndarray, oscillator: np.ndarray, doubled_taps: np.ndarray, ticks: np.ndarray
) -> np.ndarray:
    """The NumPy twin of the core's kernel: (time, antennas) samples to (antennas, ticks).

    Tick `start * phases + phase` asks for row `phase` of the bank on the samples from `start` on.
    """
    bank = doubled_taps[:, ::2]
    starts, phases = np.divmod(ticks, len(bank))
    with np.errstate(invalid="ignore", over="ignore"):
        tuned = samples * oscillator[:, None] if len(oscillator) else samples
        if bank.shape[1] == 1:
            return tuned[starts].T
        windows = sliding_window_view(tuned.view(np.float32), bank.shape[1], axis=0)
        filtered = np.einsum("kmi,ki->km", windows[starts], bank[phases], order="C")
    return np.asarray(filtered.view(np.complex64).T)


def polyphase_of_rows(
    samples: np.ndarray, oscillator: np.ndarray, doubled_taps: np.ndarray, ticks: np.ndarray
) -> np.ndarray:
    """The same, from (antennas, time) samples to (ticks, antennas)."""
    pieces = np.array_split(samples, -(-len(samples) // _ANTENNAS_AT_ONCE) or 1)
    by_time = (np.ascontiguousarray(piece.T) for piece in pieces)
    return np.hstack([polyphase(piece, oscillator, doubled_taps, ticks).T for piece in by_time])
