"""The piece of a stream that is most likely to hold a signal."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

# Derived: wherever the loudest frame length lies, a whole frame and its pulses' tails are within
# a little more than one more on either side.
FRAMES_TO_TRY = 3.2

_PIECE_VALUES = 1 << 21  # chosen: 16 MiB, which holds frames at a much higher rate than was given
_STEP = 64  # samples; chosen: how finely the loudest stretch is placed
_HEADROOM = 1e6  # over the typical magnitude; chosen: more than any converter spans


class Piece(NamedTuple):
    """(time, antennas) samples, from the `start`th of those that were seen."""

    start: int
    samples: np.ndarray


class LoudestPiece:
    """Watches blocks go by, and keeps the stretch of them that has the most energy."""

    def __init__(self, antennas: int, frame_samples: float) -> None:
        self.length = max(_PIECE_VALUES // antennas, math.ceil(FRAMES_TO_TRY * frame_samples))
        self.seen = 0
        self._recent: deque[tuple[np.ndarray, float]] = deque()
        self._held, self._energy = 0, 0.0
        self._best: tuple[float, int, list[np.ndarray]] = (-1.0, 0, [])

    def observe(self, samples: np.ndarray) -> None:
        """Take the next samples, which are kept and not copied."""
        if not len(samples):
            return
        self._recent.append((samples, _energy(samples)))
        self.seen += len(samples)
        self._held += len(samples)
        self._energy += self._recent[-1][1]
        while self._held - len(self._recent[0][0]) >= self.length:
            oldest, energy = self._recent.popleft()
            self._held, self._energy = self._held - len(oldest), self._energy - energy
        if self._energy >= self._best[0]:
            blocks = [block for block, _ in self._recent]
            self._best = self._energy, self.seen - self._held, blocks

    @property
    def place(self) -> tuple[float, int]:
        """The energy and the start of what `take` would return."""
        return self._best[:2]

    def take(self) -> Piece | None:
        """Return the loudest piece since the last call, if any samples have come since."""
        (_, start, blocks), self._best = self._best, (-1.0, 0, [])
        return Piece(start, np.concatenate(blocks)) if blocks else None


def _energy(samples: np.ndarray) -> float:
    energy = float(np.vdot(samples, samples).real)
    if math.isfinite(energy):
        return energy
    return float(np.count_nonzero(samples[np.isfinite(samples)]))


def tamed(samples: np.ndarray) -> np.ndarray:
    """Return the samples in single precision, with a magnitude of about 1 and none wild."""
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    with np.errstate(all="ignore"):
        mean = np.vdot(parts, parts) / parts.size
        if not 1 / _HEADROOM**4 < mean < _HEADROOM**4:
            parts = np.nan_to_num(parts, posinf=0, neginf=0).astype(float)
            typical = np.median(np.abs(parts[parts != 0])) if parts.any() else 1.0
            parts, mean = np.clip(parts / typical, -_HEADROOM, _HEADROOM), 1.0
    return (parts * parts.dtype.type(mean**-0.5)).astype(np.float32, copy=False).view(np.complex64)


def loudest(samples: np.ndarray, length: float, margin: float = 0) -> np.ndarray:
    """Return the `length` samples with the most energy, with up to `margin` on each side."""
    if len(samples) <= max(length + margin, _STEP):
        return samples
    steps = len(samples) // _STEP
    parts = np.ascontiguousarray(samples[: steps * _STEP]).view(np.float32).reshape(steps, -1)
    return around_peak(samples, np.einsum("sv,sv->s", parts, parts), _STEP, length, margin)


def around_peak(
    samples: np.ndarray, energies: np.ndarray, step: int, length: float, margin: float
) -> np.ndarray:
    """`loudest`, by the given `energies` of each `step` samples."""
    totals = np.concatenate([[0], np.cumsum(energies, dtype=float)])
    span = min(max(int(length) // step, 1), len(energies))
    start = int(np.argmax(totals[span:] - totals[:-span])) * step
    return samples[max(start - int(margin), 0) : start + int(length + margin)]
