"""What goes into the reading of one frame, and what comes out of it."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field

import numpy as np

from massiveura.radio.frames.slot_search import SlotEvidence
from massiveura.radio.frames.squelch import BandLevel, Squelch
from massiveura.radio.frames.tracking import FrameTracker, SyncErrors
from massiveura.radio.frontend.window import Alignment
from massiveura.radio.health import Fault
from massiveura.receivers.result import DecodeResult


class Sync(enum.Enum):
    """What the expected place of the next frame rests on."""

    GUESSED = enum.auto()  # the start of the stream, or the shared grid
    FOUND = enum.auto()  # a search, whose frame is yet to be handed out
    LOCKED = enum.auto()  # frames that were handed out with messages


@dataclass(frozen=True)
class FramePlan:
    """What earlier frames say about frame `index`: its place, deaf antennas and the noise.

    `onset` is the frame that a search found, if the band grew louder with it. `is_heard` says
    whether the latest frame gave convincing messages.
    """

    index: int
    tracker: FrameTracker
    sync: Sync
    deaf: frozenset[int] = frozenset()
    floor: float = math.inf
    squelch: Squelch = field(default_factory=Squelch)
    onset: int = 0
    is_heard: bool = False

    @property
    def at(self) -> Alignment:
        return self.tracker.alignment(self.index)


@dataclass(frozen=True)
class FrameReading:
    """All that one frame period showed. What it did not show is None, or empty.

    Attributes:
        result: None if it was not decoded.
        errors: Of the timing and the carrier, if the result is convincing.
        evidence: For slots at any other timing, from each half of the frame, if it is not.
        floor: The power of noise and undecoded users, in the units of the samples.
        is_spoiled: Whether interference may have cost messages.
        is_overloaded: Whether it holds users who were not decoded.
        is_quiet: Whether the squelch spared it the search.
    """

    powers: np.ndarray
    faults: dict[int, Fault] | None = None
    result: DecodeResult | None = None
    errors: SyncErrors | None = None
    evidence: tuple[SlotEvidence, ...] = ()
    deaf: frozenset[int] | None = None
    floor: float = 0.0
    interference_db: float = 0.0
    is_spoiled: bool = False
    is_overloaded: bool = False
    level: BandLevel | None = None
    is_quiet: bool = False
