"""A stream of array samples in, frames and reports out."""

from __future__ import annotations

import math
from collections import deque
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import massiveura as mu
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.backend import single_threaded_blas
from massiveura.radio.events import Event, Report
from massiveura.radio.frames.acquisition import Acquisition
from massiveura.radio.frames.frame_reader import FrameReader
from massiveura.radio.frames.framing import FRAMES_HELD, Framer
from massiveura.radio.frames.ledger import Ledger
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.clock import MAX_POSITION, SampleClock
from massiveura.radio.waveform import Waveform, reserved_payload

TIMINGS = ("acquire", "grid", "aligned")
MAX_CARRIER_OFFSET = 0.25


class StreamReceiver:
    """Synchronises to and decodes a stream of any length, in flat memory.

    The results do not depend on how the stream is cut into chunks. Call `push`, and `flush` at
    the end. For a live source, `feed` from one thread and `step` from another.

    Args:
        scheme: What the users send.
        antennas: Channels of the stream.
        waveform: Samples a symbol, roll-off, and whether there is a beacon to look for.
        sample_rate: Samples a second on each channel; needed for times.
        timing: "acquire" finds frames in the signal and tracks their drift, trying the start of
            the stream first. "grid" expects frame n at n frame periods by `set_time`, and tracks
            a fixed delay. "aligned" takes frames from the first sample on, and estimates nothing.
        max_carrier_offset: How far to search, as a share of the symbol rate; 0 for no offset.
        condition: Remove DC and tones, equalise the antennas' noise and leave dead ones out.
        max_backlog: Frames that may wait for `step`, or None for any number. Past it, the older
            half is dropped.
        receiver, noise_variance, user_power, max_paths, backend, threads: As in `decode`. Powers
            are those after the matched filter, on an antenna of median gain.
    """

    def __init__(
        self,
        scheme: Scheme,
        antennas: int,
        waveform: Waveform | None = None,
        sample_rate: float | None = None,
        timing: str = "acquire",
        max_carrier_offset: float = 0.1,
        condition: bool = True,
        *,
        max_backlog: int | None = None,
        receiver: str = "list",
        noise_variance: float | None = None,
        user_power: float | None = None,
        max_paths: int | None = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        waveform = waveform or Waveform()
        self.antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        timing = checks.choice("timing", timing, TIMINGS)
        if timing == "grid" and sample_rate is None:
            raise ValueError("timing 'grid' needs the sample_rate")
        if not 0 <= checks.finite("max_carrier_offset", max_carrier_offset) <= MAX_CARRIER_OFFSET:
            raise ValueError(
                f"max_carrier_offset must be from 0 to {MAX_CARRIER_OFFSET} (a share of the "
                f"symbol rate, not hertz), not {max_carrier_offset:g}"
            )
        self._scheme = scheme
        self._buffer = _sized_buffer(waveform.frame_samples(scheme), antennas, max_backlog)
        self._settings: dict[str, Any] = {}
        self.update(
            receiver=receiver,
            noise_variance=noise_variance,
            user_power=user_power,
            max_paths=max_paths,
            backend=backend,
            threads=threads,
        )
        self._clock = None if sample_rate is None else SampleClock(sample_rate)
        self._events: deque[Event] = deque()
        self._ledger = Ledger(self._events.append, reserved_payload(scheme, waveform))
        self._framer = Framer(
            scheme,
            waveform,
            self._buffer,
            self._clock,
            FrameReader(scheme, antennas, condition, self._decode),
            Acquisition(scheme, max_carrier_offset, waveform.beacon, backend, threads),
            self._ledger,
            timing,
            condition,
        )
        self.status = self._ledger.status

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take (time, antennas) samples, and return the frames and reports that are now ready."""
        self.feed(samples)
        return self._catch_up()

    def flush(self) -> list[Event]:
        """End the stream, and return what was still to come."""
        self.end()
        return self._catch_up()

    def gap(self, count: int) -> None:
        """Say that `count` samples were lost before the next ones."""
        count = checks.integer("count", count, 0, MAX_POSITION - self._buffer.end)
        if count:
            self._ledger.gap(self._buffer.end, count)
            self._buffer.skip(count)

    def set_time(self, seconds: float | Fraction) -> None:
        """Give the time of the next sample. If it is later than expected, samples were lost."""
        if self._clock is None:
            raise ValueError("set_time needs the receiver to be given a sample_rate")
        position = self._buffer.end
        lost = self._clock.observe(position, seconds)
        if lost < 0:
            back = float(-lost / self._clock.rate)
            message = f"the clock went back by {back:.6g} s at sample {position}"
            self._events.append(Report("clock", message))
        else:
            self.gap(lost)

    def update(self, **changes: Any) -> None:
        """Change arguments of `decode`, from the next frame on."""
        settings = {**self._settings, **changes}
        # Decoding silence refuses bad settings now, rather than at the next frame.
        mu.decode(self._scheme, np.zeros((self._scheme.frame_length, 1), np.complex64), **settings)
        self._settings = settings

    def feed(self, samples: ArrayLike) -> None:
        """Store (time, antennas) samples without working on them."""
        array = np.asarray(samples)
        if array.dtype.kind != "c":
            raise ValueError(f"samples must be complex (I and Q), not {array.dtype}")
        if array.ndim != 2 or array.shape[1] != self.antennas:
            raise ValueError(f"samples must have shape (time, {self.antennas}), not {array.shape}")
        if self._framer.ended:
            raise ValueError("the stream has ended: make a new StreamReceiver for another")
        self._buffer.append(array)

    def end(self) -> None:
        """Say that no more samples will come, so that `step` works through the last ones."""
        self._framer.ended = True

    def step(self) -> bool:
        """Work on one frame, or on a piece of a search. Returns whether there was work."""
        with single_threaded_blas():
            return self._framer.step()

    def take_events(self) -> list[Event]:
        """Return the frames and reports since the last call, in order."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def _decode(self, symbols: np.ndarray) -> mu.DecodeResult:
        return mu.decode(self._scheme, symbols, **self._settings)

    def _catch_up(self) -> list[Event]:
        while self.step():
            pass
        return self.take_events()


def _sized_buffer(frame_samples: float, antennas: int, max_backlog: int | None) -> SampleBuffer:
    backlog = 0 if max_backlog is None else checks.integer("max_backlog", max_backlog, 1)
    working_copies = 8
    checks.fits_in_memory(
        f"a stream of {antennas} antennas",
        int(8 * antennas * frame_samples * (FRAMES_HELD + backlog + working_copies)),
        "decimate to fewer samples a symbol first" + ", or lower max_backlog" * bool(backlog),
    )
    return SampleBuffer(antennas, (FRAMES_HELD + backlog) * frame_samples if backlog else math.inf)
