"""What the stream receiver gives to, and asks of, its branches for frames and for packets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from massiveura.radio.budget import Budget
from massiveura.radio.config import StreamConfig
from massiveura.radio.event_log import EventLog
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.receivers.settings import ReceiverSettings


@dataclass(frozen=True)
class BranchSetup:
    """A branch reads `front_end`, tells `log`, and asks `budget` how long a step may take."""

    config: StreamConfig
    front_end: FrontEnd
    log: EventLog
    budget: Budget


class Branch(Protocol):
    def step(self, settings: ReceiverSettings) -> bool:
        """Do a short piece of work, if its samples are there. Returns whether there was any."""
