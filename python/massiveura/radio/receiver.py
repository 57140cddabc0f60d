"""A stream of array samples in, frames and reports out."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.backend import single_threaded_blas
from massiveura.radio.branch import Branch, BranchSetup
from massiveura.radio.budget import Budget
from massiveura.radio.config import StreamConfig
from massiveura.radio.event_log import EventLog
from massiveura.radio.events import Event, Frame, Report, ReportKind
from massiveura.radio.frames.decoding import MessageStage
from massiveura.radio.frames.detecting import PilotStage
from massiveura.radio.frames.site_pilots import SitePilotStage
from massiveura.radio.frames.synchroniser import FRAMES_HELD, Synchroniser
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.clock import MAX_POSITION, SampleClock
from massiveura.radio.frontend.decimator import Decimator
from massiveura.radio.frontend.front_end import Flow, FrontEnd
from massiveura.radio.frontend.leakage import Leakage
from massiveura.radio.health import ClipWatch
from massiveura.radio.packet_sites import PacketSites
from massiveura.radio.packets.branch import PacketBranch
from massiveura.radio.waveform import Waveform, reserved_payload
from massiveura.receivers.settings import DEFAULT_RECEIVER, Receiver
from massiveura.receivers.table import configure
from massiveura.sites import Sites

_WORKING_COPIES = 8  # of a frame; estimated from the arrays that a search holds at once
_MOST_EARLY_VALUES = 1 << 25  # a limit on memory


class StreamReceiver:
    """Synchronises to and decodes a stream of any length, in flat memory.

    The results do not depend on how the stream is cut into chunks. Call `push`, and `flush` at
    the end. For a live source, `feed` from one thread and `step` from another.

    Args:
        scheme: What the users send. With a `Codebook` they send their pilots, each slot is a
            frame, and its result is an `ActiveUsers`.
        antennas: Channels of the stream.
        waveform: Samples a symbol, roll-off, and whether there is a beacon to look for.
        sample_rate: Samples a second on each channel; needed for times.
        timing: "acquire" finds frames in the signal and tracks their drift, trying the start of
            the stream first. "grid" expects frame n at n frame periods by `set_time`, and tracks
            a fixed delay. "aligned" takes frames from the first sample on, and estimates nothing.
        max_carrier_offset: How far to search, as a share of the symbol rate; 0 for no offset.
            None is 0.25 for packets, whose devices have cheap crystals, and otherwise 0.1.
        condition: Remove DC and tones, equalise the antennas' noise, leave dead ones out, and
            suppress interferers.
        frequency_offset: Where the signal lies in the stream, in hertz above its centre.
        max_backlog: Frames that may wait for `step`, or None for any number. Past it, the older
            half is dropped. With a `sample_rate`, hard frames are cut short before that.
        receiver, noise_variance, user_power, max_paths, backend, threads, sites: As in `decode`.
            Powers are those after the matched filter, on an antenna of median gain.
    """

    def __init__(
        self,
        scheme: Scheme | Codebook,
        antennas: int,
        waveform: Waveform | None = None,
        sample_rate: float | None = None,
        timing: str = StreamConfig.timing,
        max_carrier_offset: float | None = None,
        condition: bool = StreamConfig.condition,
        *,
        frequency_offset: float = StreamConfig.frequency_offset,
        max_backlog: int | None = None,
        receiver: str | Receiver = DEFAULT_RECEIVER,
        noise_variance: float | None = None,
        user_power: float | None = None,
        max_paths: int | None = None,
        backend: str = "auto",
        threads: int | None = None,
        sites: Sites | None = None,
    ) -> None:
        settings = configure(
            receiver=receiver,
            noise_variance=noise_variance,
            user_power=user_power,
            max_paths=max_paths,
            backend=backend,
            threads=threads,
            sites=sites,
        )
        sent = Pilots(scheme) if isinstance(scheme, Codebook) else scheme
        signal = sent, antennas, waveform or Waveform(), sample_rate, timing, max_carrier_offset
        self._open(StreamConfig(*signal, condition, frequency_offset, max_backlog, settings))

    @classmethod
    def from_config(cls, config: StreamConfig) -> StreamReceiver:
        """The receiver whose arguments `config` holds."""
        receiver = cls.__new__(cls)
        receiver._open(config)
        return receiver

    def _open(self, config: StreamConfig) -> None:
        self.config, self.antennas, waveform = config, config.antennas, config.waveform
        clock = None if config.sample_rate is None else SampleClock(config.sample_rate)
        carriers = config.centre_cycles, config.carrier_range
        decimator = Decimator(waveform, config.antennas, *carriers, config.settings.backend)
        clips = ClipWatch(config.antennas, waveform.samples_per_symbol)
        leakage = Leakage(config.frame_samples, decimator.ratio)
        buffer = _sized_buffer(config, decimator)
        self._front_end = FrontEnd(waveform, decimator, buffer, clock, clips, leakage)
        scheme = config.scheme
        reserved = None if isinstance(scheme, Pilots) else reserved_payload(scheme, waveform)
        self._log = EventLog(config, reserved, clips, leakage)
        self.status = self._log.status
        self._budget = Budget(config, self._front_end)
        with single_threaded_blas():  # whose first use is slow, and would delay the first lock
            self._branch = _branch(BranchSetup(config, self._front_end, self._log, self._budget))

    @property
    def position(self) -> int:
        """The samples so far, lost ones included."""
        return self._front_end.position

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

    def gap(self, count: int | None) -> None:
        """Say that `count` samples were lost before the next ones. None is an unknown number."""
        position = self._front_end.position
        if count is None:
            message = (
                f"samples were lost at sample {position}. The radio does not say how many, so "
                "later times are early"
            )
            self._log.emit(Report(ReportKind.GAP, message, None, 0))
            return
        count = checks.integer("count", count, 0, MAX_POSITION - position)
        if count:
            message = f"{count} samples were lost at sample {position}"
            self._log.emit(Report(ReportKind.GAP, message, None, count))
            self._front_end.skip(count)

    def follow(self, frame: Frame) -> None:
        """Take over the timing and the numbers of a frame that another receiver found.

        Call it after the `gap` that leads up to the first samples. Packets need no such help.
        """
        if isinstance(self._branch, Synchroniser):
            self._branch.follow(frame)

    def announce(self, count: int) -> None:
        """Say that `count` samples come now. Those ahead of their time wait beside the backlog."""
        front_end, early = self._front_end, self._budget.arrive(count)
        places = min(early / front_end.ratio, _MOST_EARLY_VALUES / self.antennas)
        front_end.buffer.extra, self._log.early = places, places * front_end.ratio

    def set_time(self, seconds: float | Fraction) -> None:
        """Give the time of the next sample. If it is later than expected, samples were lost."""
        clock, position = self._front_end.clock, self._front_end.position
        if clock is None:
            raise ValueError("set_time needs the receiver to be given a sample_rate")
        lost = clock.observe(position, seconds)
        if lost < 0:
            back = float(-lost / clock.rate)
            message = f"the clock went back by {back:.6g} s at sample {position}"
            self._log.emit(Report(ReportKind.CLOCK, message))
        else:
            self.gap(lost)

    def update(self, **changes: Any) -> None:
        """Change arguments of `decode`, from the next frame on."""
        settings = configure(self.config.settings, **changes)
        if settings.sites != self.config.settings.sites:
            raise ValueError("`sites` cannot change in a stream: make a new receiver")
        self.config = self.config.updated(settings=settings)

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
            return self._branch.step(self.config.settings)

    def take_events(self) -> list[Event]:
        """Return the frames and reports since the last call, in order."""
        return self._log.take()

    def drain(self) -> list[Event]:
        """Do all the work that the samples so far allow, and return the frames and reports."""
        with single_threaded_blas():
            while self.step():
                pass
        return self.take_events()


class FrameSync(StreamReceiver):
    """A `StreamReceiver` whose frames hold their aligned, conditioned (time, antennas) `symbols`.

    They are None until it has locked. An antenna that is left out has zeros. It still decodes or
    detects, since the users that it finds are what it steers by.
    """

    def _open(self, config: StreamConfig) -> None:
        super()._open(config.updated(keeps_symbols=True))


def _branch(setup: BranchSetup) -> Branch:
    config, scheme = setup.config, setup.config.scheme
    is_one_array = config.settings.sites is None
    if isinstance(scheme, Pilots):
        stage = PilotStage if is_one_array else SitePilotStage
        return Synchroniser(setup, stage(scheme, config.frames_at_once))
    if scheme.has_packets:
        return PacketBranch(setup, scheme) if is_one_array else PacketSites(setup, scheme)
    return Synchroniser(setup, MessageStage(scheme, config.waveform.beacon))


def _sized_buffer(config: StreamConfig, decimator: Decimator) -> SampleBuffer:
    antennas, backlog = config.antennas, config.max_backlog or 0
    frame = config.frame_samples / decimator.ratio
    held = frame * (FRAMES_HELD + backlog + _WORKING_COPIES) + _WORKING_COPIES * decimator.taps
    checks.fits_in_memory(
        f"a stream of {antennas} antennas",
        int(np.dtype(np.complex64).itemsize * antennas * held),
        "use fewer antennas" + ", or lower max_backlog" * bool(backlog),
    )
    return SampleBuffer(antennas, (FRAMES_HELD + backlog) * frame if backlog else math.inf)
