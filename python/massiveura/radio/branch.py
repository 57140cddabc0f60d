"""What the stream receiver gives to, and asks of, its branches for frames and for packets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from massiveura.air.scheme import Scheme
from massiveura.radio.event_log import EventLog
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.receivers.settings import ReceiverSettings

MAX_CARRIER_OFFSET = 0.25  # derived: the default pulse's band then nearly fills 2 samples a symbol


@dataclass(frozen=True)
class BranchSetup:
    """A branch reads `front_end` and tells `log`. The rest are arguments of `StreamReceiver`."""

    scheme: Scheme
    antennas: int
    front_end: FrontEnd
    log: EventLog
    timing: str
    max_carrier_offset: float
    condition: bool


class Branch(Protocol):
    def step(self, settings: ReceiverSettings) -> bool:
        """Do a short piece of work, if its samples are there. Returns whether there was any."""
