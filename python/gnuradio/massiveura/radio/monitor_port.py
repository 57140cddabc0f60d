"""The output of a receiver block that feeds the console."""

from __future__ import annotations

import time
from collections.abc import Iterable

from massiveura.monitoring import Bulletin, Notice, Sighting, StreamScale
from massiveura.radio.events import Event, Status

from ..block import Block
from ..pdus import make_pdu

MONITOR_PORT = "monitor"
_PERIOD_SECONDS = 0.1  # the console draws no more often


class MonitorPort:
    """Gathers events into a few PDUs a second, since a PDU costs far more than a message in it.

    A PDU's bytes are the JSON of a `Bulletin`.
    """

    def __init__(self, block: Block, scale: StreamScale) -> None:
        self._block = block
        self._scale = scale
        self._sightings: list[Sighting] = []
        self._notices: list[Notice] = []
        self._due = 0.0
        block.offer(MONITOR_PORT)

    def note(self, events: Iterable[Event], status: Status) -> None:
        """Take the events of one step of the receiver, even if there are none."""
        if not self._block.is_heard(MONITOR_PORT):
            return
        observation = Bulletin.of(events, status)
        self._sightings += observation.sightings
        self._notices += observation.notices
        if time.monotonic() >= self._due:
            self.flush(status)

    def flush(self, status: Status) -> None:
        """Send what has been gathered."""
        if not self._block.is_heard(MONITOR_PORT):
            return
        observation = Bulletin(self._sightings, self._notices, status)
        self._sightings, self._notices = [], []
        self._due = time.monotonic() + _PERIOD_SECONDS
        pdu = make_pdu({"kind": MONITOR_PORT}, observation.to_json(self._scale))
        self._block.publish(MONITOR_PORT, pdu)
