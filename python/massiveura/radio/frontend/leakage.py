"""How strong a copy of a signal on another channel can be in ours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

# Derived: a pulse that is cut off 8 symbols from its peak has copies 64 dB down or more, from two
# symbol rates away on. Those that pass the decimator's stopband are 82 dB down.
_LEAKED_SHARE = 6e-7
_SNAPSHOTS = 16  # a length; chosen: enough to show where the loudest signals come from
_KEPT_LENGTHS = 1024  # chosen: far more than a live receiver lags behind its input


@dataclass
class _Length:
    stopped: float = 0.0  # energy, at one antenna
    snapshots: list[np.ndarray] = field(default_factory=list)


class Leakage:
    """Notes, for each `length` of input samples, what a decimator by `ratio` stops.

    A neighbour's copy decodes like any message, unless noise hides it. Only its power and its
    direction give it away.
    """

    def __init__(self, length: float, ratio: float) -> None:
        self._stride, self._ratio = math.ceil(length / _SNAPSHOTS), ratio
        self._length = _SNAPSHOTS * self._stride
        self._lengths: dict[int, _Length] = {}

    def add_input(self, position: int, samples: np.ndarray) -> None:
        """Take the (time, antennas) samples from `position` on."""
        for place, part, length in self._parts(position, samples, 1):
            length.stopped += _energy(part)
            if len(snapshots := part[-place % self._stride :: self._stride]):
                length.snapshots.append(snapshots.copy())

    def add_output(self, place: int, samples: np.ndarray) -> None:
        """Take the (antennas, time) outputs from `place` on."""
        for _, part, length in self._parts(place, samples.T, self._ratio):
            length.stopped -= self._ratio * _energy(part)

    def copies_among(self, sample: float, powers: np.ndarray, channels: np.ndarray) -> list[int]:
        """The messages of a frame that starts at this input sample that may be such copies."""
        first = math.floor(sample / self._length)
        lengths = [each for index in (first, first + 1) if (each := self._lengths.get(index))]
        bound = _LEAKED_SHARE * sum(each.stopped for each in lengths) / self._length
        if not any(power < bound < math.inf for power in powers.tolist()):
            return []
        heard = np.concatenate([rows for each in lengths for rows in each.snapshots], dtype=complex)
        along = np.sum(abs(heard @ channels.conj().T) ** 2, axis=0)
        with np.errstate(all="ignore"):
            share = (
                along / np.sum(abs(heard) ** 2) / np.sum(abs(channels) ** 2, axis=1, dtype=float)
            )
        # A receiver that gives no channel leaves every direction possible.
        return np.flatnonzero((powers < bound) & ~(powers > bound * share)).tolist()

    def _parts(
        self, place: int, samples: np.ndarray, step: float
    ) -> Iterator[tuple[int, np.ndarray, _Length]]:
        """Cut samples that lie `step` inputs apart at the ends of the lengths."""
        while len(samples) and self._ratio > 1:
            index = int(place * step // self._length)
            count = max(1, math.ceil((index + 1) * self._length / step) - place)
            self._lengths.pop(index - _KEPT_LENGTHS, None)
            yield place, samples[:count], self._lengths.setdefault(index, _Length())
            samples, place = samples[count:], place + count


def _energy(samples: np.ndarray) -> float:
    values = samples.ravel("K")
    return float(np.vdot(values, values).real) / samples.shape[1]
