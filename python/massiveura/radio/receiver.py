"""A stream of array samples in, frames and reports out."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.backend import single_threaded_blas
from massiveura.radio.branch import MAX_CARRIER_OFFSET, Branch, BranchSetup
from massiveura.radio.event_log import EventLog
from massiveura.radio.events import Event, Report
from massiveura.radio.frames.framing import FRAMES_HELD, Framer
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.clock import MAX_POSITION, SampleClock
from massiveura.radio.frontend.decimator import Decimator
from massiveura.radio.frontend.front_end import Flow, FrontEnd
from massiveura.radio.packets.branch import PacketBranch
from massiveura.radio.waveform import Waveform, reserved_payload
from massiveura.receivers.settings import DEFAULT_RECEIVER, Receiver
from massiveura.receivers.table import configure

TIMINGS = ("acquire", "grid", "aligned")
_WORKING_COPIES = 8  # of a frame; estimated from the arrays that a search holds at once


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
        condition: Remove DC and tones, equalise the antennas' noise, leave dead ones out, and
            suppress interferers.
        frequency_offset: Where the signal lies in the stream, in hertz above its centre.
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
        frequency_offset: float = 0.0,
        max_backlog: int | None = None,
        receiver: str | Receiver = DEFAULT_RECEIVER,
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
        self._settings = configure(
            receiver=receiver,
            noise_variance=noise_variance,
            user_power=user_power,
            max_paths=max_paths,
            backend=backend,
            threads=threads,
        )
        clock = None if sample_rate is None else SampleClock(sample_rate)
        frequency = _cycles_a_sample(frequency_offset, sample_rate)
        decimator = Decimator(waveform, self.antennas, frequency, max_carrier_offset, backend)
        frame_samples = waveform.frame_samples(scheme)
        buffer = _sized_buffer(frame_samples, decimator, self.antennas, max_backlog)
        self._front_end = front_end = FrontEnd(waveform, decimator, buffer, clock)
        is_live = max_backlog is not None
        self._log = log = EventLog(reserved_payload(scheme, waveform), frame_samples, is_live)
        self.status = log.status
        self._branch = _branch(
            BranchSetup(
                scheme, self.antennas, front_end, log, timing, max_carrier_offset, condition
            )
        )

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take (time, antennas) samples, and return the frames and reports that are now ready."""
        self.feed(samples)
        return self.drain()

    def flush(self) -> list[Event]:
        """End the stream, and return what was still to come."""
        self.end()
        return self.drain()

    def pause(self) -> None:
        """Say that no samples will come for now, so that `step` works through those that did.

        The stream may go on afterwards, from the next sample. `drain` returns what this frees.
        """
        self._front_end.halt(Flow.PAUSED)

    def gap(self, count: int) -> None:
        """Say that `count` samples were lost before the next ones."""
        position = self._front_end.position
        count = checks.integer("count", count, 0, MAX_POSITION - position)
        if count:
            message = f"{count} samples were lost at sample {position}"
            self._log.emit(Report("gap", message, None, count))
            self._front_end.skip(count)

    def set_time(self, seconds: float | Fraction) -> None:
        """Give the time of the next sample. If it is later than expected, samples were lost."""
        clock, position = self._front_end.clock, self._front_end.position
        if clock is None:
            raise ValueError("set_time needs the receiver to be given a sample_rate")
        lost = clock.observe(position, seconds)
        if lost < 0:
            back = float(-lost / clock.rate)
            message = f"the clock went back by {back:.6g} s at sample {position}"
            self._log.emit(Report("clock", message))
        else:
            self.gap(lost)

    def update(self, **changes: Any) -> None:
        """Change arguments of `decode`, from the next frame on."""
        self._settings = configure(self._settings, **changes)

    def feed(self, samples: ArrayLike) -> None:
        """Store (time, antennas) samples without working on them."""
        array = np.asarray(samples)
        if array.dtype.kind != "c":
            raise ValueError(f"samples must be complex (I and Q), not {array.dtype}")
        if array.ndim != 2 or array.shape[1] != self.antennas:
            raise ValueError(f"samples must have shape (time, {self.antennas}), not {array.shape}")
        self._front_end.append(array)

    def end(self) -> None:
        """Say that no more samples will come, so that `step` works through the last ones."""
        self._front_end.halt(Flow.ENDED)

    def step(self) -> bool:
        """Do a short piece of work, such as a frame. Returns whether there was any."""
        with single_threaded_blas():
            return self._branch.step(self._settings)

    def take_events(self) -> list[Event]:
        """Return the frames and reports since the last call, in order."""
        return self._log.take()

    def drain(self) -> list[Event]:
        """Do all the work that the samples so far allow, and return the frames and reports."""
        with single_threaded_blas():
            while self.step():
                pass
        return self.take_events()


def _branch(setup: BranchSetup) -> Branch:
    return PacketBranch(setup) if setup.scheme.preamble_length else Framer(setup)


def _cycles_a_sample(frequency_offset: float, sample_rate: float | None) -> float:
    if not checks.finite("frequency_offset", frequency_offset):
        return 0.0
    if sample_rate is None:
        raise ValueError("frequency_offset is in hertz, so it needs the sample_rate")
    if abs(frequency_offset) > sample_rate / 2:
        raise ValueError(
            f"frequency_offset must lie within the stream, +-{sample_rate / 2:g} Hz, not "
            f"{frequency_offset:g}: give the signal's frequency less the one tuned to"
        )
    return float(frequency_offset / sample_rate)


def _sized_buffer(
    frame_samples: float, decimator: Decimator, antennas: int, max_backlog: int | None
) -> SampleBuffer:
    backlog = 0 if max_backlog is None else checks.integer("max_backlog", max_backlog, 1)
    frame = frame_samples / decimator.ratio
    held = frame * (FRAMES_HELD + backlog + _WORKING_COPIES) + _WORKING_COPIES * decimator.taps
    checks.fits_in_memory(
        f"a stream of {antennas} antennas",
        int(np.dtype(np.complex64).itemsize * antennas * held),
        "use fewer antennas" + ", or lower max_backlog" * bool(backlog),
    )
    return SampleBuffer(antennas, (FRAMES_HELD + backlog) * frame if backlog else math.inf)
