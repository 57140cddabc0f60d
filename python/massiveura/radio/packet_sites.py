"""Packets at several sites: a whole packet branch for the array, and one more for each site.

The array's hears packets between the sites, and nulls others with all its antennas. A site's
hears its own with none of the other sites' noise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.radio.branch import BranchSetup
from massiveura.radio.event_log import EventLog
from massiveura.radio.events import Event, Frame, Report, ReportKind
from massiveura.radio.frontend.front_end import Flow, FrontEnd
from massiveura.radio.frontend.leakage import Leakage
from massiveura.radio.health import ClipWatch, Fault
from massiveura.radio.packets import rules
from massiveura.radio.packets.branch import PacketBranch
from massiveura.receivers.settings import ReceiverSettings
from massiveura.sites import site_antennas

_SAME_PACKET = 16  # symbols; chosen: as late as the latest echo that a branch allows for


class _Overlay:
    """Another object, with some attributes replaced."""

    def __init__(self, behind: object, **replaced: Any) -> None:
        vars(self).update(replaced, _behind=behind)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._behind, name)


class _Listener:
    """A packet branch on some `antennas` of the stream, whose packets wait in `frames`.

    Attributes:
        released: The place of the buffer before which it needs no samples.
        progress: What it last told its log.
    """

    def __init__(
        self, setup: BranchSetup, scheme: Scheme, antennas: np.ndarray, log: EventLog
    ) -> None:
        self.antennas, self.log, self._buffer = antennas, log, setup.front_end.buffer
        self.frames: list[Frame] = []
        self.released, self.progress = -math.inf, (0.0, 0.0)
        buffer = _Overlay(self._buffer, read=self._read, release=self._release)
        own = BranchSetup(
            setup.config.updated(antennas=len(antennas), sites=None),
            cast(FrontEnd, _Overlay(setup.front_end, buffer=buffer)),
            cast(EventLog, _Overlay(log, emit=self._emit, progress=self._note_progress)),
            setup.budget,
        )
        self.step = PacketBranch(own, scheme).step

    def _read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        samples, held = self._buffer.read(start, stop)
        return samples[self.antennas], held

    def _release(self, before: float) -> None:
        self.released = max(self.released, before)

    def _emit(self, event: Event) -> None:
        if isinstance(event, Frame):
            self.frames.append(event)
        else:
            self.log.emit(event)

    def _note_progress(self, reached: float, received: float) -> None:
        self.progress = reached, received


@dataclass
class _Packet:
    """The `first` copy of a transmission, which is the array's if it has one, and what all tell."""

    first: Frame
    channel: np.ndarray
    odds: list[float] = field(default_factory=list)
    is_delivered: bool = False


class PacketSites:
    """Delivers each packet once, in order of time. The array's branch makes the reports."""

    def __init__(self, setup: BranchSetup, scheme: Scheme) -> None:
        config = setup.config
        assert config.settings.sites is not None
        self._front_end, self._log = setup.front_end, setup.log
        self._groups = site_antennas(config.settings.sites, config.antennas)
        log = cast(EventLog, _Overlay(setup.log, antennas=self._note_faults))
        self._array = _Listener(setup, scheme, np.arange(config.antennas), log)
        self._sites = [
            _Listener(setup, scheme, group, _unread_log(setup))
            for group in (self._groups if len(self._groups) > 1 else [])
        ]
        self._same = _SAME_PACKET * config.waveform.samples_per_symbol
        self._same_carrier = 1 / scheme.frame_length
        self._packets: dict[bytes, list[_Packet]] = {}
        self._count = 0

    def step(self, settings: ReceiverSettings) -> bool:
        is_halted, listeners = self._front_end.flow is not Flow.RUNNING, [*self._sites, self._array]
        has_worked = any([listener.step(settings) for listener in listeners])  # noqa: C419 (all step)
        self._front_end.buffer.release(min(listener.released for listener in listeners))
        for listener in reversed(listeners):
            while listener.frames:
                self._add(listener.frames.pop(0), listener.antennas)
        events = [event for site in self._sites for event in site.log.take()]
        if any(isinstance(each, Report) and each.kind is ReportKind.HURRIED for each in events):
            self._log.hurried(None)
        reached, received = min(listener.progress for listener in listeners)
        self._deliver(math.inf if is_halted and not has_worked else reached - self._same, reached)
        if has_worked:
            self._log.progress(reached, received)
        return has_worked

    def _note_faults(self, faults: Mapping[int, Fault], count: int, frame: int | None) -> None:
        """A sound site may be far from all senders, so an antenna is deaf only beside its own."""
        dead = {n for site in self._sites for n in site.antennas[[*site.log.status.dead_antennas]]}
        kept = {n: fault for n, fault in faults.items() if fault is not Fault.DEAF or n in dead}
        self._log.antennas(kept if self._sites else faults, count, frame)

    def _add(self, frame: Frame, antennas: np.ndarray) -> None:
        packets = self._packets.setdefault(frame.result.payloads[0], [])
        same = (each for each in packets if abs(each.first.sample - frame.sample) < self._same)
        if (packet := next(same, None)) is None:
            packet = _Packet(frame, np.full(len(self._array.antennas), np.nan, np.complex64))
            packets.append(packet)
        if antennas is self._array.antennas:
            packet.first = frame
        if packet.first is frame or np.isnan(packet.channel[antennas]).any():
            packet.channel[antennas] = frame.result.channels[0]
        packet.odds.append(float(frame.result.scores[0]))

    def _deliver(self, before: float, reached: float) -> None:
        packets = [packet for same in self._packets.values() for packet in same]
        for packet in sorted(packets, key=lambda each: each.first.sample):
            if packet.is_delivered or packet.first.sample >= before:
                continue
            packet.is_delivered = self._convinces(packet, packets)
            if packet.is_delivered:
                self._log.emit(self._frame(packet))
        # A pause brings packets out early, and another branch may then still find them.
        self._packets = {}
        for packet in packets:
            if packet.first.sample >= reached - 2 * self._same:
                self._packets.setdefault(packet.first.result.payloads[0], []).append(packet)

    def _convinces(self, packet: _Packet, others: list[_Packet]) -> bool:
        """A site that hears a packet faintly may get its tail wrong, and another get it right."""
        odds, own = sum(packet.odds), packet.first
        return odds >= rules.SURE_ODDS or not any(
            sum(other.odds) > odds
            and abs(other.first.sample - own.sample) < self._same / _SAME_PACKET
            and abs(other.first.carrier_offset - own.carrier_offset) < self._same_carrier
            for other in others
        )

    def _frame(self, packet: _Packet) -> Frame:
        """Unless the array's branch decoded it, its power is 0 at the sites that did not."""
        gains = abs(np.nan_to_num(packet.channel).astype(complex)) ** 2
        result = replace(
            packet.first.result,
            powers=gains.mean(keepdims=True),
            channels=packet.channel[None],
            site_powers=np.array([[gains[group].mean() for group in self._groups]]),
        )
        self._count += 1
        return replace(packet.first, number=self._count - 1, result=result)


def _unread_log(setup: BranchSetup) -> EventLog:
    config, ratio = setup.config, setup.front_end.ratio
    clips = ClipWatch(1, config.waveform.samples_per_symbol)
    return EventLog(config, None, clips, Leakage(config.frame_samples, ratio))
