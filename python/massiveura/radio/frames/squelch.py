"""Telling from its power alone that a frame holds nothing that a search could find.

Over n symbols on M antennas, the mean log power of noise scatters by 1 / sqrt(n M). The weakest
frame that a search finds adds about five such deviations. So once a few frames have been searched
in vain, those of the same power need not be. One in six still is, by chance, which also catches a
signal that happens to take over at the same power.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_QUIET = (-3.0, 1.0)  # deviations; chosen: see above
_NEW_LEVEL = 4.0  # deviations; derived: noise strays that far once in 15,000 frames
_FAINT = 2.5  # deviations; chosen: noise passes it once in 80 frames
_FRAMES_TO_TRUST = 4  # derived: the longest stretch over which a search gathers evidence
_FRAMES_AVERAGED = 16  # chosen: the mean then adds 2 % to a frame's own scatter


@dataclass(frozen=True)
class BandLevel:
    """A frame's log power, averaged over the antennas, and the scatter of that in noise."""

    log_power: float
    deviation: float

    @classmethod
    def of(cls, powers: np.ndarray, symbols: int) -> BandLevel:
        """From the `powers` of the antennas in use, over so many `symbols`."""
        logs = np.log(np.maximum(powers, np.finfo(float).tiny))
        return cls(float(logs.mean()), 1 / math.sqrt(symbols * len(powers)))


@dataclass(frozen=True)
class Squelch:
    """The mean log power of the last `frames` in which nothing was found."""

    log_power: float = 0.0
    frames: int = 0

    def is_quiet(self, level: BandLevel) -> bool:
        return self.frames >= _FRAMES_TO_TRUST and _QUIET[0] < self._rise(level) < _QUIET[1]

    def is_faint(self, level: BandLevel) -> bool:
        """A wider bar than `is_quiet`, for a frame that has been searched in vain already."""
        return self.frames > 0 and abs(self._rise(level)) < _FAINT

    def is_louder(self, level: BandLevel) -> bool:
        return self.frames > 0 and self._rise(level) > _NEW_LEVEL

    def _rise(self, level: BandLevel) -> float:
        """In deviations."""
        return (level.log_power - self.log_power) / level.deviation

    def after_empty(self, level: BandLevel) -> Squelch:
        """The squelch after one more such frame."""
        rise = level.log_power - self.log_power
        is_new = abs(rise) > _NEW_LEVEL * level.deviation
        frames = 1 if is_new else min(self.frames + 1, _FRAMES_AVERAGED)
        return Squelch(self.log_power + rise / frames, frames)
