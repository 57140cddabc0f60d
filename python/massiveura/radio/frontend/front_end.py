"""The stream as both branches of the receiver see it: tuned, decimated and timed."""

from __future__ import annotations

import dataclasses
import enum
import threading

import numpy as np

from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.clock import SampleClock
from massiveura.radio.frontend.decimator import OUTPUT_RATE, Decimator
from massiveura.radio.frontend.leakage import Leakage
from massiveura.radio.health import ClipWatch
from massiveura.radio.waveform import Waveform


class Flow(enum.Enum):
    """Whether it is worth waiting for more samples."""

    RUNNING = enum.auto()
    PAUSED = enum.auto()  # more may come, but not soon
    ENDED = enum.auto()


class FrontEnd:
    """Writes the input into `buffer`, at the rate of `waveform`: 2 samples a symbol, or 1.

    Place p of the buffer is place `p * ratio` of the input, lost samples included, and `position`
    is the input's end. One thread may write while others read; a reader takes `flow` before it
    takes `buffer.end`.
    """

    def __init__(
        self,
        waveform: Waveform,
        decimator: Decimator,
        buffer: SampleBuffer,
        clock: SampleClock | None,
        clips: ClipWatch,
        leakage: Leakage,
    ) -> None:
        rate = OUTPUT_RATE if waveform.shaped else 1
        self.waveform = dataclasses.replace(waveform, samples_per_symbol=rate)
        self.buffer, self.clock, self.ratio = buffer, clock, decimator.ratio
        self.flow = Flow.RUNNING
        self.position = 0
        self._decimator, self._clips, self._leakage = decimator, clips, leakage
        self._lock = threading.Lock()

    def time(self, place: float) -> float | None:
        """The seconds at a place of the buffer, or None without a sample rate."""
        return None if self.clock is None else float(self.clock.time(place * self.ratio))

    def append(self, samples: np.ndarray) -> None:
        """Take (time, antennas) input samples."""
        with self._lock:
            if self.flow is Flow.ENDED:
                raise ValueError("the stream has ended: make a new StreamReceiver for another")
            if len(samples):
                self.flow = Flow.RUNNING
            self._clips.observe(self.position, samples)
            self._leakage.add_input(self.position, samples)
            for place, piece in self._decimator.push(samples):
                self._leakage.add_output(place, piece)
                self.buffer.write(place, piece)
            self.position += len(samples)

    def skip(self, count: int) -> None:
        """Leave a hole for `count` lost input samples."""
        with self._lock:
            self.buffer.write(*self._decimator.tail())
            self.position += count
            self._decimator.restart(self.position)
            self.buffer.skip(self._decimator.next_output - self.buffer.end)

    def halt(self, flow: Flow) -> None:
        """Pause or end: the samples that wait inside the filter reach the buffer."""
        with self._lock:
            if self.flow is Flow.RUNNING:
                self.buffer.write(*self._decimator.tail())
            if self.flow is not Flow.ENDED:
                self.flow = flow
