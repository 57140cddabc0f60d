"""From a frame's place in the buffer to its sample, time and number in the stream."""

from __future__ import annotations

from fractions import Fraction

from massiveura.radio.events import Frame
from massiveura.radio.frames.stage import FrameFormat
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.radio.frontend.window import Alignment
from massiveura.receivers.result import DecodeResult


class FrameGrid:
    """If it `is_shared`, frame n starts at n frame periods of the clock. Else they are counted.

    Where a frame has several parts, each of them counts as a frame of the stream.
    """

    def __init__(self, format: FrameFormat, front_end: FrontEnd, is_shared: bool) -> None:
        self._front_end, self._waveform = front_end, front_end.waveform
        self._clock = front_end.clock if is_shared else None
        self._parts = format.parts
        self._ratio = Fraction(front_end.ratio)
        self._period = Fraction(format.part_length * self._waveform.samples_per_symbol)

    def sample(self, at: Alignment) -> float:
        """The input sample at which the frame starts."""
        return (at.first - self._waveform.delay) * self._front_end.ratio

    def number(self, index: int, at: Alignment) -> int:
        if self._clock is None:
            return index * self._parts
        since_zero = self._clock.time(self.sample(at)) * self._clock.rate / self._ratio
        return round(since_zero / self._period)

    def frame(self, number: int, at: Alignment, result: DecodeResult) -> Frame:
        time = self._front_end.time(at.first - self._waveform.delay)
        drift = at.spacing / self._waveform.samples_per_symbol - 1
        return Frame(number, self.sample(at), time, result, at.offset, 1e6 * drift)

    def alignment(self, frame: Frame) -> Alignment:
        """The inverse of `frame`."""
        first = frame.sample / self._front_end.ratio + self._waveform.delay
        spacing = self._waveform.samples_per_symbol * (1 + 1e-6 * frame.drift_ppm)
        return Alignment(first, spacing, frame.carrier_offset)

    def origin(self, at: Alignment) -> Fraction:
        """The place of time zero, by the setting of a shared clock that holds at a frame."""
        if self._clock is None:
            return Fraction(0)
        return self._clock.origin(at.first * self._front_end.ratio) / self._ratio

    def delay(self, moved: Fraction, tolerance: int) -> float:
        """The places by which the next frame is later, when time zero has `moved`.

        A frame may come up to `tolerance` symbols sooner instead of nearly a period later.
        """
        early = tolerance * Fraction(self._waveform.samples_per_symbol) + Fraction(1, 2)
        return float((moved + early) % self._period - early)
