"""Tiles of the front end's samples, made fit for the kernels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.radio.frontend.cleaning import Cleaner
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.radio.packets.layout import RATE
from massiveura.radio.waveform import PULSE_SPAN

# Of a scaled sample. Derived: sums of squares, and their inverses, stay within single precision.
_LOUDEST, _FAINTEST = 1e12, 1e-12
_GAIN_RANGE = 1e9  # chosen: leaves a packet 60 dB within those
_GLANCE = 8  # chosen for speed: every so many samples show the level
_STRAY_SHARE = 0.01  # of a tile; chosen: fewer loud samples are a fault, and no new level


class Tile(NamedTuple):
    """(antennas, time) samples with zeros where they were lost, and each antenna's mean power.

    Both are scaled by the intake's `gain`. `broken` antennas gave samples that were not finite.
    """

    samples: np.ndarray
    powers: np.ndarray
    broken: np.ndarray


class Intake:
    """Reads at 2 samples a symbol, whatever the front end holds. Places count such samples.

    `gain` is a power of two, so that any scale of input will do. The branch sets it.
    """

    def __init__(self, front_end: FrontEnd, tile: int, cleaner: Cleaner | None) -> None:
        self.gain = 1.0
        self._buffer, self._waveform = front_end.buffer, front_end.waveform
        self._tile, self._cleaner = tile, cleaner
        # Bare symbols are given the pulse that the rest of the branch expects.
        self.stretch = 1 if self._waveform.shaped else RATE
        self.reach = 0 if self._waveform.shaped else PULSE_SPAN

    def has_tile(self, place: int, buffer_end: int) -> bool:
        """Whether all that the tile at `place` is made from has arrived."""
        return (place + self._tile) // self.stretch + self.reach <= buffer_end

    def next_held(self, place: int) -> int:
        """The first place from `place` on that may have a sample."""
        held = self._buffer.next_held(place // self.stretch - self.reach)
        return max(place, (int(held) - self.reach) * self.stretch)

    def release(self, place: int) -> None:
        self._buffer.release(place // self.stretch - self.reach)

    @staticmethod
    def is_in_range(tile: Tile) -> bool:
        """Whether the gain plainly suits the tile, which spares a look at `gain_for`."""
        return 1 / _GAIN_RANGE < max(tile.powers.tolist()) < _GAIN_RANGE and not tile.broken.any()

    def gain_for(self, place: int, is_free: bool) -> float:
        """That for the tile at `place`: the present one if it will do, unless it `is_free`."""
        first = place // self.stretch
        sizes = abs(self._buffer.read(first, first + self._tile // self.stretch)[0][:, ::_GLANCE])
        sizes = sizes[np.isfinite(sizes) & (sizes > np.finfo(np.float32).tiny)]
        rank = int((1 - _STRAY_SHARE) * len(sizes))
        level = float(np.partition(sizes, rank)[rank]) if len(sizes) else 1 / self.gain
        is_usable = 1 / _GAIN_RANGE < level * self.gain < _GAIN_RANGE
        return self.gain if is_usable and not is_free else 2.0 ** -round(math.log2(level))

    def read(self, place: int, backend: str) -> Tile:
        first, count = place // self.stretch - self.reach, self._tile // self.stretch
        samples, held = self._buffer.read(first, first + count + 2 * self.reach)
        with np.errstate(over="ignore", invalid="ignore"):
            samples.view(np.float32)[:] *= np.float32(self.gain)
            broken = ~(_energies(samples) < _LOUDEST**2)
            if broken.any():
                samples[~(abs(samples) < _LOUDEST)] = 0
        if self._cleaner is not None and held.any():
            held = self._cleaner.clean(samples, held, backend)
        if self.stretch > 1:
            samples = self._shaped(samples)
        powers = _energies(samples) / max(1, self.stretch * np.count_nonzero(held))
        if powers.max() < _FAINTEST**2:
            samples[:] = 0
        return Tile(samples, powers, broken)

    def _shaped(self, symbols: np.ndarray) -> np.ndarray:
        reach = RATE * PULSE_SPAN
        pulse = self._waveform.pulse(np.arange(-reach, reach + 1) / RATE).astype(np.float32)
        stuffed = np.zeros((len(symbols), RATE * symbols.shape[1]), np.complex64)
        stuffed[:, ::RATE] = symbols
        return np.array([np.convolve(row, pulse, "valid") for row in stuffed])


def _energies(samples: np.ndarray) -> np.ndarray:
    parts = samples.view(np.float32)
    return (parts[:, None] @ parts[..., None]).ravel().astype(float)
