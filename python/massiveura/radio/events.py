"""What the stream receiver hands out."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field

import numpy as np

from massiveura.receivers.result import DecodeResult


@dataclass(frozen=True)
class Frame:
    """One frame period of the stream, with or without messages.

    `sample` is where it starts, counting lost samples too; `time` is the same in seconds, or None
    without a sample rate. `carrier_offset` is a share of the symbol rate. `drift_ppm` is positive
    when a frame takes more samples than it should. `symbols` come from a `FrameSync` alone.
    """

    number: int
    sample: float
    time: float | None
    result: DecodeResult
    carrier_offset: float
    drift_ppm: float
    symbols: np.ndarray | None = field(default=None, repr=False, compare=False)


class ReportKind(enum.StrEnum):
    """Each equals its name in lower case. docs/radio.md says what they mean."""

    LOCKED = "locked"
    GAP = "gap"
    LOST = "lost"
    LAG = "lag"
    HURRIED = "hurried"
    DROPPED = "dropped"
    RANGE = "range"
    UNDECODED = "undecoded"
    CLIPPING = "clipping"
    DEAD = "dead"
    REVIVED = "revived"
    INTERFERENCE = "interference"
    SPOILED = "spoiled"
    OVERLOAD = "overload"
    CLOCK = "clock"
    CUT = "cut"
    HINT = "hint"


@dataclass(frozen=True)
class Report:
    """Something the user should know, in one line. `count` frames from `frame` on are concerned.

    A gap's count is of samples, or 0 if unknown. Interference, overload and lag are reported when
    they begin; `Status` says whether they last.
    """

    kind: ReportKind
    message: str
    frame: int | None = None
    count: int = 1

    @property
    def is_warning(self) -> bool:
        return self.kind not in (ReportKind.LOCKED, ReportKind.REVIVED)


@dataclass
class Status:
    """Totals, and the latest estimates.

    Attributes:
        undecoded: The packets whose preamble was heard, or the frame periods in which slots were,
            that gave no message.
        out_of_range: The packets, or frame periods, that were heard at a carrier beyond the search.
        clipped_frames: The frame lengths in which a converter clipped.
        hurried_frames: The frame lengths in which a live receiver gave up work, to keep up.
        power: The mean power of the stream so far, after decimation and without DC and tones.
        antenna_levels_db: The same for each antenna, lately, in dB over a sample of magnitude 1.
        antenna_states: "ok", "silent", "deaf" (it hears only noise) or "broken" (NaN). Like the
            levels, it is empty until a frame's length has been worked on.
        locked: Whether the timing and carrier in use have lately given messages.
        load: Messages a frame length, over the last eight.
        interference_db: How far the latest frame's interferer was above the rest; 0 for none.
        spoiled_frames: Those of the `interfered_frames` that may have lost messages to it.
        lag: The frame lengths of samples that wait to be worked on.
        sample: How far the stream has been worked through, lost samples included.
    """

    frames: int = 0
    messages: int = 0
    lost_frames: int = 0
    dropped_frames: int = 0
    gaps: int = 0
    locks: int = 0
    undecoded: int = 0
    dead_antennas: tuple[int, ...] = ()
    carrier_offset: float = 0.0
    drift_ppm: float = 0.0
    power: float = 0.0
    antenna_levels_db: tuple[float, ...] = ()
    antenna_states: tuple[str, ...] = ()
    locked: bool = False
    load: float = 0.0
    interference_db: float = 0.0
    interfered_frames: int = 0
    spoiled_frames: int = 0
    overloaded_frames: int = 0
    lost_samples: int = 0
    lag: float = 0.0
    sample: int = 0
    out_of_range: int = 0
    clipped_frames: int = 0
    hurried_frames: int = 0

    @property
    def has_trouble(self) -> bool:
        """Whether any signal was heard that gave no message."""
        faults = self.undecoded, self.interfered_frames, self.overloaded_frames, self.out_of_range
        return any(faults)

    def count(self, event: Event) -> None:
        """Add what an event itself shows."""
        if isinstance(event, Frame):
            self.frames += 1
            self.messages += len(event.result.payloads)
            self.carrier_offset, self.drift_ppm = event.carrier_offset, event.drift_ppm
        elif event.kind == ReportKind.LOST:
            self.lost_frames += event.count
        elif event.kind == ReportKind.DROPPED:
            self.dropped_frames += event.count
        elif event.kind == ReportKind.GAP:
            self.gaps += 1
            self.lost_samples += event.count
        elif event.kind == ReportKind.LOCKED:
            self.locks += 1


Event = Frame | Report
