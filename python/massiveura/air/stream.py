"""The pseudo-random stream behind the air interface: SplitMix64, with random access.

NumPy's generators do not promise the same numbers in every release, and firmware has no NumPy.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

# SplitMix64's own constants.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
_FACTORS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Purpose(IntEnum):
    """Each part of the air interface reads a stream of its own."""

    DENSE_ENTRIES = 0
    DFT_ROWS = 1
    DFT_MASK = 2
    PARITY = 3
    MIXING = 4
    ACTIVE_USERS = 5
    USER_GAINS = 6


def scramble(state: np.ndarray) -> np.ndarray:
    """SplitMix64's output function."""
    state = (state ^ (state >> _SHIFTS[0])) * _FACTORS[0]
    state = (state ^ (state >> _SHIFTS[1])) * _FACTORS[1]
    return state ^ (state >> _SHIFTS[2])


def splitmix(state: np.ndarray, positions: ArrayLike) -> np.ndarray:
    """The outputs at `positions` (from 0) of SplitMix64 started at `state`."""
    steps = np.atleast_1d(np.asarray(positions, dtype=np.uint64)) + np.uint64(1)
    return scramble(state + steps * _INCREMENT)


def words(seed: int, purpose: Purpose, positions: ArrayLike) -> np.ndarray:
    """The 64-bit words at `positions` of the stream for `purpose`."""
    return splitmix(splitmix(np.array([seed], dtype=np.uint64), int(purpose)), positions)


def shuffled_head(stream_words: np.ndarray, size: int) -> np.ndarray:
    """Different numbers below `size`, one for each word: the first steps of Fisher and Yates."""
    moved: dict[int, int] = {}
    for i, word in enumerate(stream_words.tolist()):
        j = i + word % (size - i)
        moved[i], moved[j] = moved.get(j, j), moved.get(i, i)
    return np.array([moved[i] for i in range(len(stream_words))], dtype=np.int64)


def phasors(stream_words: np.ndarray) -> np.ndarray:
    """Unit phasors from the low 32 bits of each word."""
    turns = (stream_words & np.uint64(0xFFFFFFFF)) / 2.0**32
    return np.exp(2j * np.pi * turns)
