"""What goes into the reading of one frame, and what comes out of it."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field, replace

import numpy as np

from massiveura.radio.frames.slot_search import SlotEvidence
from massiveura.radio.frames.squelch import BandLevel, Squelch
from massiveura.radio.frames.stage import Shortcut, expected_users
from massiveura.radio.frames.tracking import FrameTracker, SyncErrors
from massiveura.radio.frontend.window import Alignment
from massiveura.radio.health import Fault
from massiveura.receivers.result import DecodeResult

_CONVINCING_TOTAL, CONVINCING_BEST = 2.5, 0.9999  # chosen: more than a stray path or two give
_CONFIRMING = 0.5  # a confidence; derived: the message is more likely sent than not
_FLOOR_RISE = 10 ** (0.5 / 10)  # a frame; chosen: follows a gain control, but not a burst
_FOREIGN_FRAMES = 12  # chosen: bridges the gaps between bursts, and the frames read side by side


class Sync(enum.Enum):
    """What the expected place of the next frame rests on."""

    GUESSED = enum.auto()  # the start of the stream, or the shared grid
    FOUND = enum.auto()  # a search, whose frame is yet to be handed out
    LOCKED = enum.auto()  # frames that were handed out with users


@dataclass(frozen=True)
class FramePlan:
    """What earlier frames say about frame `index`: its place, deaf antennas and the noise.

    `floor` bounds the power of the noise, once that was measured, and `found_noise` is what the
    stage last made of it. `onset` is the frame that a search found, if the band grew louder with
    it. `is_heard` says whether the latest frame gave convincing users, and `is_fleeting` whether
    the fading of any did not last. `whole` says which of the frame's parts have their samples.
    `last_foreign` is the latest frame that held a signal of somebody else. `lasting_power` is that
    of the latest frame's users, if they all lasted, and `is_spoiled` is that frame's. If it
    `is_pressed`, so much waits behind it that a frame with the power of noise is not decoded.
    """

    index: int
    tracker: FrameTracker
    sync: Sync
    deaf: frozenset[int] = frozenset()
    floor: float | None = None
    found_noise: float = 0.0
    lasting_power: float = 0.0
    squelch: Squelch = field(default_factory=Squelch)
    onset: int = 0
    is_heard: bool = False
    is_fleeting: bool = False
    last_foreign: float = -math.inf
    is_spoiled: bool = False
    is_pressed: bool = False
    shortcut: Shortcut = Shortcut.NONE
    whole: tuple[bool, ...] = (True,)

    @property
    def at(self) -> Alignment:
        return self.tracker.alignment(self.index)

    @property
    def most_noise(self) -> float:
        return self.floor or math.inf

    @property
    def expects_foreign(self) -> bool:
        return self.index - self.last_foreign <= _FOREIGN_FRAMES

    @property
    def is_first_look(self) -> bool:
        """Whether nothing is known of the band, so that this frame will change the next plans."""
        return self.sync is not Sync.LOCKED and not (self.floor or self.squelch.frames)

    def is_convinced_by(self, result: DecodeResult) -> bool:
        """Whether to steer by a result. A misaligned frame looks overloaded, with strays."""
        format, best = (
            self.tracker.format,
            np.nan_to_num(result.confidences, nan=1.0).max(initial=0),
        )
        if self.sync is Sync.GUESSED and not (format.proves_alignment and best > _CONFIRMING):
            return False
        # Without parity, it looks like more noise and a few faint users.
        is_watched = not format.has_parity and self.sync is Sync.LOCKED and self.found_noise
        if is_watched and result.noise_variance - self.found_noise > result.powers.sum():
            return False
        if result.overloaded:
            return bool(expected_users(result) > _CONVINCING_TOTAL or best > CONVINCING_BEST)
        return bool(result.payloads)

    def after(self, reading: FrameReading) -> FramePlan:
        """What is known once this frame has been read."""
        tracker, floor, noise, is_fleeting = self.tracker, self.floor, self.found_noise, False
        lasting_power = 0.0
        if reading.errors is not None and reading.result is not None:
            tracker = tracker.corrected(self.index, reading.errors)
            noise, is_fleeting = (
                reading.result.noise_variance,
                np.isnan(reading.result.delays).any(),
            )
            lasting_power = 0.0 if is_fleeting else float(reading.result.powers.sum())
        if reading.floor:
            # Where nobody is found, a rise may be another system that fills the frame.
            is_clear = reading.is_convincing and not reading.is_spoiled
            floor = _FLOOR_RISE * min(reading.floor, math.inf if is_clear else self.most_noise)
        return replace(
            self,
            tracker=tracker,
            deaf=self.deaf if reading.deaf is None else reading.deaf,
            floor=floor,
            found_noise=noise,
            lasting_power=lasting_power,
            is_heard=reading.is_convincing,
            is_fleeting=bool(is_fleeting),
            last_foreign=self.index if reading.is_foreign else self.last_foreign,
            is_spoiled=reading.is_spoiled,
        )


@dataclass(frozen=True)
class FrameReading:
    """All that one frame period showed. What it did not show is None, or empty.

    Attributes:
        result: None if samples were missing.
        symbols: Aligned and conditioned, if they may be wanted and the timing is known.
        errors: Of the timing and the carrier, if the result is convincing.
        evidence: For slots at any other timing, from each half of the frame, if it is not.
        floor: The power of noise and undecoded users, in the units of the samples.
        is_spoiled: Whether interference may have cost messages.
        is_overloaded: Whether it holds users who were not decoded.
        is_foreign: Whether it holds a signal in which no user seems to be.
        is_hurried: Whether work was given up for the deadline.
        is_quiet: Whether the squelch spared it the search.
        stray_carrier: That of slots beyond the search, as a share of the symbol rate.
        whole: As in its plan.
    """

    powers: np.ndarray
    faults: dict[int, Fault] | None = None
    result: DecodeResult | None = None
    errors: SyncErrors | None = None
    symbols: np.ndarray | None = None
    evidence: tuple[SlotEvidence, ...] = ()
    deaf: frozenset[int] | None = None
    floor: float = 0.0
    interference_db: float = 0.0
    is_spoiled: bool = False
    is_overloaded: bool = False
    is_foreign: bool = False
    is_hurried: bool = False
    level: BandLevel | None = None
    is_quiet: bool = False
    stray_carrier: float | None = None
    whole: tuple[bool, ...] = (True,)

    @property
    def is_convincing(self) -> bool:
        return self.errors is not None
