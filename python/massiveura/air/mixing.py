"""The invertible mixing that makes any set of payloads look random to the tree code.

It is a Feistel network. A linear map would not do: payloads that count upward would still fill
a subspace, and the sum of any three of them would pass every parity check.
"""

from __future__ import annotations

import numpy as np

from massiveura.air import stream

_ROUNDS = 6


def _word_count(bits: int) -> int:
    return -(-bits // 64)


def _pad(source: np.ndarray, key: np.ndarray, width: int) -> np.ndarray:
    """Hash each row of `source` bits into `width` bits."""
    padded = np.zeros((len(source), 64 * _word_count(source.shape[1])), dtype=np.uint8)
    padded[:, : source.shape[1]] = source
    state = np.full(len(source), key, dtype=np.uint64)
    for word in np.packbits(padded, axis=1).view(">u8").T:
        state = stream.scramble(state ^ word)
    output = stream.splitmix(state[:, None], np.arange(_word_count(width)))
    return np.unpackbits(output.astype(">u8").view(np.uint8), axis=1)[:, :width]


def _feistel(bits: np.ndarray, seed: int, rounds: range) -> np.ndarray:
    mixed = bits.copy()
    if not len(mixed):
        return mixed
    halves = np.split(mixed, [mixed.shape[1] // 2], axis=1)
    keys = stream.words(seed, stream.Purpose.MIXING, np.arange(_ROUNDS))
    for index in rounds:
        source, target = halves[index % 2], halves[1 - index % 2]
        if target.size:
            target ^= _pad(source, keys[index], target.shape[1])
    return mixed


def mix(bits: np.ndarray, seed: int) -> np.ndarray:
    """Mix each row of payload bits."""
    return _feistel(bits, seed, range(_ROUNDS))


def unmix(bits: np.ndarray, seed: int) -> np.ndarray:
    """Undo `mix`."""
    return _feistel(bits, seed, range(_ROUNDS)[::-1])
