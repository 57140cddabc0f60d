"""The window of samples from which decoded packets have been taken out, and its noise."""

from __future__ import annotations

import functools
import sys

import numpy as np

from massiveura.radio.packets.layout import PIECE, PacketLayout

# Of an antenna's power, and of the mean power. Derived: single precision resolves no more, and a
# noiseless signal or a silent antenna must have a covariance that can be inverted.
_OWN_FLOOR, _COMMON_FLOOR = 1e-6, 1e-12
_CACHE_LINE = 64  # bytes; that of common processors


class Residual:
    """The kernels read these arrays; cancelling writes `samples`, and whitening the noise model.

    Attributes:
        held: (time,), 0 where samples were lost and 1 elsewhere.
        input_powers: (blocks,), the mean power that each block's tile came in with.
        floors: (blocks, antennas), the least noise power that is assumed.
        covariances: (blocks, antennas, antennas), R: all that is in the band, as noise.
        whiteners: The inverses of R's lower Cholesky factors; 0 for an empty block.
        inverses: Those of R; 0 for an empty block.
        levels: (blocks,), log det R / antennas. It falls as packets are cancelled.
        powers: (blocks, antennas), each antenna's power in the band.
        own_powers: The part of it that the other antennas do not hear.
    """

    def __init__(self, layout: PacketLayout) -> None:
        antennas, blocks = layout.antennas, layout.window // layout.block
        self._block, self._tile = layout.block, layout.tile
        self._shape = antennas, layout.window
        self._store, self._start = _aligned_zeros(2 * antennas * layout.window), 0
        self.held = np.zeros(layout.window, np.float32)
        self.input_powers = np.zeros(blocks)
        self.floors = np.zeros((blocks, antennas))
        self.covariances = np.zeros((blocks, antennas, antennas), complex)
        self.whiteners = np.zeros_like(self.covariances)
        self.inverses = np.zeros_like(self.covariances)
        self.levels = np.zeros(blocks)
        self.powers = np.zeros_like(self.floors)
        self.own_powers = np.zeros_like(self.floors)

    @property
    def samples(self) -> np.ndarray:
        """(antennas, time)."""
        return self._store[self._start :][: len(self._store) // 2].reshape(self._shape)

    @staticmethod
    def working_bytes(layout: PacketLayout) -> int:
        """About what it takes, with a copy for a pause and the kernels' own memory."""
        model = 3 * 16 * layout.antennas**2 * (layout.window // layout.block)
        return 2 * model + 8 * layout.antennas * (6 * layout.window + 16 * layout.fft_size)

    def advance(self, samples: np.ndarray, powers: np.ndarray) -> None:
        """Drop the oldest tile, and append (antennas, tile) samples of these mean `powers`."""
        tile, blocks = self._tile, self._tile // self._block
        if self._start + tile > len(self._store) // 2:
            self._store[: len(self._store) // 2], self._start = self.samples.ravel(), 0
        # Nothing moves: each row's new end lies where the next row's oldest tile did.
        self._start += tile
        self.samples[:, -tile:] = samples
        # Lost samples are zeros, and so is the silence of a noiseless signal, which is as useless.
        self.held[:-tile] = self.held[tile:]
        self.held[-tile:] = samples[0].all() or samples.any(axis=0)
        model = self.covariances, self.whiteners, self.inverses, self.levels
        for array in (*model, self.floors, self.powers, self.own_powers, self.input_powers):
            array[:-blocks] = array[blocks:]
        self.floors[-blocks:] = _OWN_FLOOR * powers + _COMMON_FLOOR * powers.mean()
        self.input_powers[-blocks:] = powers.mean()

    def levels_over(self, length: int) -> np.ndarray:
        """For each block, the mean level over the blocks that `length` samples from it touch."""
        return self._running_mean(self.levels, length)

    def loudness_over(self, length: int) -> np.ndarray:
        """Likewise the log of the mean power, which one strong direction is enough to raise."""
        return np.log(self._running_mean(self.powers.sum(axis=1), length) + sys.float_info.min)

    def _running_mean(self, values: np.ndarray, length: int) -> np.ndarray:
        return _averaging(len(values), -(-length // self._block) + 1) @ values

    def at_pieces(self, per_block: np.ndarray, origin: int, pieces: int) -> np.ndarray:
        """The entry of a per-block array for each piece from sample `origin` on."""
        return per_block[(origin + PIECE * np.arange(pieces)) // self._block]


def _aligned_zeros(count: int) -> np.ndarray:
    """Samples that begin on a cache line, so that no vector of them lies across two."""
    spare = np.zeros(8 * count + _CACHE_LINE, np.uint8)
    skipped = -spare.ctypes.data % _CACHE_LINE
    return spare[skipped : skipped - _CACHE_LINE].view(np.complex64)


@functools.lru_cache(maxsize=8)
def _averaging(size: int, count: int) -> np.ndarray:
    """Row i takes the mean of `count` values from i on, with zeros past the end."""
    return (np.tri(size, k=count - 1) - np.tri(size, k=-1)) / count
