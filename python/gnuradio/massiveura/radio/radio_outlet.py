"""Where the frames and reports of a block for a radio's samples leave it."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from massiveura.air.kinds import Kind
from massiveura.monitoring import StreamScale
from massiveura.radio import Frame, Report, ReportKind, Status, StreamConfig
from massiveura.radio.arrivals import ArrivalClock
from massiveura.radio.frontend.clock import is_date

from ..items import FRAME_TAG, SAMPLE_TAG, STREAM_TAG
from ..pdus import make_pdu
from ..stream_block import StreamBlock
from .monitor_port import MONITOR_PORT, MonitorPort


class RadioOutlet(StreamBlock):
    """Holds the outputs, and ends only when it is told to. Subclasses implement `pass_on`.

    A block learns that its stream has ended only after its listeners were told to stop. So the
    last frames, which wait for that end, leave through this one.

    Attributes:
        takes, instead: The kinds of first argument that it serves, and the mend for another.
        is_deserted: Whether the blocks behind it have ended.
        stream: Unlike a name or an alias, no other block on any computer has the same.
        arrivals: Dates a live stream, unless its radio does.
    """

    ports: tuple[str, ...] = ("status", MONITOR_PORT)
    takes: Kind
    instead = ""
    keeps_symbols = is_deserted = False
    arrivals: ArrivalClock | None = None

    def __init__(
        self, config: StreamConfig, name: str, out_sig: Any = None, buffered: int = 0
    ) -> None:
        super().__init__(None, out_sig, buffered)
        self._name, self.stream = name, secrets.token_hex(8)
        self.can_wait = not config.is_live
        self._has_frames = not config.scheme.has_packets
        scale = StreamScale.of(config.scheme, config.waveform, config.sample_rate)
        self.monitor = MonitorPort(self, scale)
        self.offer("status")

    def pass_on(self, frame: Frame) -> None:
        raise NotImplementedError

    def tell_loss(self, first: int, report: Report) -> None:
        """Say that `report.count` frames from `first` on will not come."""
        self.warn(report.message)

    def wait_for_room(self) -> None:
        """Return when it can take another step's frames."""

    def let_go(self) -> None:
        """Before a stop: let nobody wait for room any more."""

    def start(self) -> bool:
        self.drain("system")
        return super().start()

    def send(self, events: Sequence[Frame | Report], status: Status) -> None:
        """Pass on and log what one step of the receiver gave."""
        for event in events:
            if isinstance(event, Frame):
                self.pass_on(event)
            else:
                self._report(event, status)
        self.monitor.note(events, status)

    def frame_metadata(self, frame: Frame) -> dict[str, Any]:
        """The keys of a frame's PDUs, or the tags of its symbols."""
        metadata = {
            FRAME_TAG: frame.number,
            SAMPLE_TAG: float(frame.sample),
            "time": frame.time,
            "receiver": self._name,
            STREAM_TAG: self.stream,
            "carrier_offset": float(frame.carrier_offset),
            "drift_ppm": frame.drift_ppm,
        }
        if frame.time is not None and is_date(frame.time):
            metadata["datetime"] = 1000 * round(1e6 * frame.time)  # a float holds no more digits
        elif self.arrivals:
            metadata["datetime"] = self.arrivals.date(frame.sample)
        return metadata

    def _report(self, report: Report, status: Status) -> None:
        is_loss = report.kind in (ReportKind.LOST, ReportKind.DROPPED)
        if is_loss and self._has_frames and report.frame is not None:
            self.tell_loss(report.frame, report)
        elif report.kind == ReportKind.HINT:
            self.logger.warn(report.message)  # rare, and never to be lost in a flood
        elif report.is_warning:
            self.warn(report.message)
        else:
            self.logger.info(report.message)
        own = {"kind": str(report.kind), FRAME_TAG: report.frame, "count": report.count}
        self.publish("status", make_pdu({**_totals(status), **own}, report.message.encode()))


def _totals(status: Status) -> dict[str, Any]:
    return vars(status) | {
        "dead_antennas": np.array(status.dead_antennas, np.uint32),
        "antenna_levels_db": np.array(status.antenna_levels_db, np.float32),
        "antenna_states": " ".join(status.antenna_states),
    }
