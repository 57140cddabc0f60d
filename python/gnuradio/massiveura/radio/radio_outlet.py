"""The message ports of `radio_receiver`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from massiveura.monitoring import StreamScale
from massiveura.radio import Frame, Report, ReportKind, Status

from ..block import Block
from ..items import FRAME_TAG
from ..pdus import make_pdu
from ..results import ResultPorts
from .monitor_port import MONITOR_PORT, MonitorPort

PORTS = ("payloads", "frames", "status", MONITOR_PORT)
_LISTED_LOSSES = 64  # a limit on output: a longer run of lost frames is told on `status` alone


class radio_outlet(Block):
    """Holds the message ports, and ends only when it is told to.

    A block learns that its stream has ended only after its listeners were told to stop. So the
    last frames, which wait for that end, leave through this one.
    """

    placed_as = "radio_receiver"

    def __init__(self, scale: StreamScale) -> None:
        super().__init__()
        self._has_frames = not scale.has_packets
        self._results = ResultPorts(self, self._has_frames)
        self.monitor = MonitorPort(self, scale)
        self.offer("status")

    def start(self) -> bool:
        self.drain("system")
        return True

    def send(self, events: Sequence[Frame | Report], status: Status) -> None:
        """Publish and log what one step of the receiver gave."""
        for event in events:
            if isinstance(event, Frame):
                metadata = {
                    FRAME_TAG: event.number,
                    "sample": float(event.sample),
                    "time": event.time,
                    "carrier_offset": float(event.carrier_offset),
                    "drift_ppm": event.drift_ppm,
                }
                self._results.deliver(event.result, metadata)
            else:
                self._report(event, status)
        self.monitor.note(events, status)

    def _report(self, report: Report, status: Status) -> None:
        if (
            self._has_frames
            and report.kind in (ReportKind.LOST, ReportKind.DROPPED)
            and report.frame is not None
        ):
            for number in range(report.frame, report.frame + min(report.count, _LISTED_LOSSES)):
                self._results.lose({FRAME_TAG: number}, report.message)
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
