"""What the stream receiver hands out."""

from __future__ import annotations

from dataclasses import dataclass

import massiveura as mu


@dataclass(frozen=True)
class Frame:
    """One frame period of the stream, with or without messages.

    `sample` is where it starts, counting lost samples too; `time` is the same in seconds, or None
    without a sample rate. `carrier_offset` is a share of the symbol rate. `drift_ppm` is positive
    when a frame takes more samples than it should.
    """

    number: int
    sample: float
    time: float | None
    result: mu.DecodeResult
    carrier_offset: float
    drift_ppm: float


@dataclass(frozen=True)
class Report:
    """Something the user should know, in one line. `count` frames from `frame` on are concerned.

    The kinds are "locked", "revived", "gap" (whose count is of samples), "lost", "dropped",
    "dead", "cut" and "clock".
    """

    kind: str
    message: str
    frame: int | None = None
    count: int = 1

    @property
    def is_warning(self) -> bool:
        return self.kind not in ("locked", "revived")


@dataclass
class Status:
    """Totals, and the latest estimates.

    `power` is the mean power of the samples without DC and tones. `undecoded` counts the searches
    that found slots of the codebook, but no message in them.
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


Event = Frame | Report
