"""Undoing what went wrong in front of the file: swapped I and Q, and channels out of step."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from massiveura import checks

Block = tuple[int, np.ndarray]


def swapped(samples: np.ndarray) -> np.ndarray:
    """Exchange I and Q, which mirrors the spectrum."""
    exchanged = np.empty_like(samples)
    exchanged.real, exchanged.imag = samples.imag, samples.real
    return exchanged


def check_skew(skew: Sequence[int], antennas: int) -> None:
    if not skew:
        return
    if len(skew) != antennas:
        raise ValueError(
            f"`skew` needs one number for each of {antennas} antennas, not {len(skew)}"
        )
    held = np.dtype(np.complex128).itemsize * antennas * (max(skew) - min(skew))
    checks.fits_in_memory("so large a `skew`", held, "cut the files to a common start")


def in_step(blocks: Iterable[Block], skew: Sequence[int]) -> Iterator[Block]:
    """Advance each channel by its `skew`, in samples, less the least of them.

    Before a gap and at the end, the channels that have run out are filled with zeros.
    """
    lags = [lag - min(skew) for lag in skew]
    reach = max(lags)
    held = np.zeros((0, len(lags)), np.complex64)
    first = 0

    def rest() -> np.ndarray:
        return _advanced(np.pad(held, [(0, reach), (0, 0)]), lags)

    for index, samples in blocks:
        if index != first + len(held):
            if len(held):
                yield first, rest()
            first, held = index, held[:0]
        held = np.concatenate([held, samples])
        ready = max(len(held) - reach, 0)
        if ready or not len(samples):
            yield first, _advanced(held, lags)
        first, held = first + ready, held[ready:]
    if len(held):
        yield first, rest()


def _advanced(samples: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    count = max(len(samples) - max(lags), 0)
    return np.stack([samples[lag : lag + count, column] for column, lag in enumerate(lags)], 1)
