"""The packet branch of the stream receiver: which tile is next, and what to do at an end."""

from __future__ import annotations

import copy
import math

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.radio.branch import BranchSetup
from massiveura.radio.events import Report, ReportKind
from massiveura.radio.frontend.cleaning import Cleaner
from massiveura.radio.frontend.front_end import Flow
from massiveura.radio.packets.delivery import Arrival, Outbox, arrivals, explain
from massiveura.radio.packets.intake import Intake, Tile
from massiveura.radio.packets.kernels import PacketKernels, packet_kernels
from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.ledger import Departures
from massiveura.radio.packets.monitor import BandMonitor, noise_variance
from massiveura.radio.packets.residual import Residual
from massiveura.radio.waveform import PULSE_SPAN
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

MAX_ANTENNAS = 256  # a limit on input: the work a block grows with the cube of their number
_MOST_TONES = 8  # bounds the work; chosen: DC, a few transmitters' leakage and a few spurs
_REFINEMENT = 4  # samples; derived: the most by which a packet moves from where it was found


class PacketBranch:
    """Takes the stream a tile at a time, on a grid that starts at its first sample.

    So the results do not depend on how the stream was cut into chunks. Of the settings it uses
    `backend`, `threads` and `max_paths`.
    """

    def __init__(self, setup: BranchSetup, scheme: Scheme) -> None:
        self._front_end, self._log, self._budget = setup.front_end, setup.log, setup.budget
        antennas = checks.integer("antennas, for packets,", setup.config.antennas, 1, MAX_ANTENNAS)
        self._layout = layout = PacketLayout(
            scheme,
            antennas,
            setup.front_end.waveform.rolloff,
            setup.config.carrier_range,
        )
        checks.fits_in_memory(
            f"packets on {antennas} antennas", Residual.working_bytes(layout), "use fewer antennas"
        )
        # Not even DC goes unless it stands out: each tone takes a little of every packet along.
        cleaner = Cleaner(scheme.frame_length, _MOST_TONES, is_thorough=False)
        self._intake = Intake(
            setup.front_end, layout.tile, cleaner if setup.config.condition else None
        )
        self._residual = Residual(layout)
        self._monitor = BandMonitor(layout, setup.log, setup.config.carrier_range)
        self._outbox = Outbox(layout, setup.front_end)
        self._made: tuple[tuple[object, ...], PacketKernels] | None = None
        self._next = 0  # the place of the next tile, and so the end of the window
        self._signal_end = -math.inf  # the end of the last tile that had any samples
        self._paused_at = 0  # the buffer's end at the last pause
        self._dropped_until = -math.inf

    def step(self, settings: ReceiverSettings) -> bool:
        flow = self._front_end.flow
        end = self._front_end.buffer.end
        self._drop_backlog(end)
        self._skip_hole()
        is_drained = self._next >= end * self._intake.stretch and self._is_window_empty()
        if self._intake.has_tile(self._next, end) or (flow is Flow.ENDED and not is_drained):
            self._take_tile(settings)
        elif flow is Flow.PAUSED and end != self._paused_at:
            self._paused_at = end
            self._follow_level(settings)
            self._look_ahead(settings, end)
        else:
            return False
        return True

    def _take_tile(self, settings: ReceiverSettings) -> None:
        tile = self._intake.read(self._next, settings.backend)
        may_need_gain = self._is_window_empty() or not self._intake.is_in_range(tile)
        if may_need_gain and self._follow_level(settings):
            tile = self._intake.read(self._next, settings.backend)
        layout, residual = self._layout, self._residual
        self._next += layout.tile
        self._intake.release(self._next)
        if tile.powers.any():
            self._signal_end = self._next
        self._monitor.note_arrival(tile, self._intake.gain)
        departures = self._peel(settings, residual, tile, self._next)
        explain(departures, self._next - layout.window, self._input_sample)
        if self._front_end.flow is Flow.ENDED:
            end = self._front_end.buffer.end * self._intake.stretch
            self._monitor.note_end(residual, departures, end - (self._next - layout.window))
        is_overloaded = self._monitor.note_departure(residual, departures)
        for arrival in self._arrivals(settings, residual, departures, self._next, is_overloaded):
            self._outbox.add(arrival)
        settled = self._next - layout.window + layout.tile_start(1)
        self._deliver(settled - _REFINEMENT)
        self._outbox.forget(settled - layout.tile)
        # The window always holds some samples back, which is no lag.
        reached, received = self._input_sample(settled), self._front_end.position
        waiting = max(0.0, received - self._input_sample(self._next))
        self._log.progress(reached, min(received, reached + waiting))

    def _follow_level(self, settings: ReceiverSettings) -> bool:
        """Whether the gain changes. A window cannot hold two, so it first delivers what it has."""
        is_empty = self._is_window_empty()
        if (gain := self._intake.gain_for(self._next, is_empty)) == self._intake.gain:
            return False
        if not is_empty:
            self._look_ahead(settings, (self._next + self._layout.tile) // self._intake.stretch)
            self._residual, self._made = Residual(self._layout), None
        self._intake.gain = gain
        self._monitor.forget_levels()
        return True

    def _look_ahead(self, settings: ReceiverSettings, end: int) -> None:
        """Deliver the packets that are complete, by running a copy as if the stream had ended."""
        layout, place = self._layout, self._next
        residual, kernels = copy.deepcopy(self._residual), self._kernels(settings)
        ledger = kernels.copy_ledger()
        last = end * self._intake.stretch - RATE * (layout.scheme.frame_length - PULSE_SPAN)
        try:
            while place - layout.window + layout.tile_start(1) < last:
                tile = self._intake.read(place, settings.backend)
                place += layout.tile
                departures = self._peel(settings, residual, tile, place)
                for arrival in self._arrivals(settings, residual, departures, place, False):
                    if arrival.place < last:
                        self._outbox.add(arrival)
        finally:
            kernels.set_ledger(ledger)
        self._deliver(math.inf)

    def _peel(
        self, settings: ReceiverSettings, residual: Residual, tile: Tile, end: int
    ) -> Departures:
        """Work on the window, once it has moved on to the place `end`."""
        deadline = self._budget.deadline(*map(self._input_sample, (end - self._layout.tile, end)))
        residual.advance(tile.samples, tile.powers)
        kernels = self._kernels(settings)
        departures = kernels.peel(residual, settings.max_paths, deadline.seconds_left)
        if departures.is_hurried:
            self._log.hurried(None)
        return departures

    def _arrivals(
        self,
        settings: ReceiverSettings,
        residual: Residual,
        departures: Departures,
        window_end: int,
        is_overloaded: bool,
    ) -> list[Arrival]:
        if not len(departures.odds):
            return []
        gain, origin = self._intake.gain, window_end - self._layout.window
        noise = noise_variance(residual) / gain**2
        blank = DecodeResult(settings.backend, noise, overloaded=is_overloaded)
        return list(arrivals(self._layout, departures, origin, gain, blank))

    def _deliver(self, before: float) -> None:
        for frame in self._outbox.take(before):
            if self._log.without_leaks(frame).result.payloads:
                self._log.emit(frame)
                self._monitor.note_carrier(frame.carrier_offset)

    def _is_window_empty(self) -> bool:
        return self._next - self._layout.window >= self._signal_end

    def _skip_hole(self) -> None:
        """Pass over lost samples at once, however many they are."""
        if self._is_window_empty():
            tile = self._layout.tile
            self._next = self._intake.next_held(self._next) // tile * tile

    def _drop_backlog(self, end: int) -> None:
        """If the buffer has overflowed, give up half of it, so that the rest can be decoded."""
        buffer = self._front_end.buffer
        reached = max(self._next / self._intake.stretch, self._dropped_until)
        if buffer.evicted_until <= reached:
            return
        buffer.release(end - buffer.capacity / 2)
        self._dropped_until = buffer.next_held(buffer.evicted_until)
        symbols = (self._dropped_until - reached) / self._front_end.waveform.samples_per_symbol
        lengths = math.ceil(symbols / self._layout.scheme.frame_length)
        message = (
            f"{lengths} packet lengths from sample {reached * self._front_end.ratio:.0f} on were "
            "dropped, as the receiver is slower than the stream: lower the symbol rate"
        )
        self._log.emit(Report(ReportKind.DROPPED, message, None, lengths))

    def _input_sample(self, place: float) -> float:
        return place / self._intake.stretch * self._front_end.ratio

    def _kernels(self, settings: ReceiverSettings) -> PacketKernels:
        wanted = settings.backend, settings.thread_count
        if self._made is None or self._made[0] != wanted:
            kernels = packet_kernels(self._layout, *wanted)
            if self._made:
                kernels.set_ledger(self._made[1].copy_ledger())
            self._made = wanted, kernels
        return self._made[1]
