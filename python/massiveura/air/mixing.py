"""The invertible mixing that makes any set of payloads look random to the tree code.

It is a Feistel network. A linear map would not do: payloads that count upward would still fill
a subspace, and the sum of any three of them would pass every parity check.
"""

from __future__ import annotations

import functools

import numpy as np

from massiveura.air import stream

_ROUNDS = 6


def _to_words(bits: np.ndarray) -> np.ndarray:
    """Each row of bits as 64-bit words, the first bit highest and the last word filled with 0."""
    padded = np.zeros((len(bits), -(-bits.shape[1] // 64) * 64), dtype=np.uint8)
    padded[:, : bits.shape[1]] = bits
    return np.packbits(padded, axis=1).view(">u8").astype(np.uint64)


@functools.lru_cache(maxsize=16)
def round_keys(seed: int) -> tuple[int, ...]:
    return tuple(stream.words(seed, stream.Purpose.MIXING, np.arange(_ROUNDS)).tolist())


@functools.lru_cache(maxsize=16)
def _schedule(seed: int, bits: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rounds' keys, and the mask of the bits in use for each half."""
    widths = bits // 2, bits - bits // 2
    masks = [_to_words(np.ones((1, width), np.uint8)) for width in widths]
    return np.array(round_keys(seed), np.uint64), masks


def _feistel(bits: np.ndarray, seed: int, rounds: range) -> np.ndarray:
    """Each round hashes one half under its key, and adds that to the other half."""
    keys, masks = _schedule(seed, bits.shape[1])
    parts = bits[:, : bits.shape[1] // 2], bits[:, bits.shape[1] // 2 :]
    halves = [_to_words(part) for part in parts]
    for index in rounds:
        source, target, mask = halves[index % 2], halves[1 - index % 2], masks[1 - index % 2]
        state = keys[index : index + 1]
        for word in source.T:
            state = stream.scramble(state ^ word)
        target ^= stream.splitmix(state[:, None], np.arange(target.shape[1])) & mask
    return np.hstack(
        [
            np.unpackbits(half.astype(">u8").view(np.uint8), axis=1)[:, : part.shape[1]]
            for half, part in zip(halves, parts, strict=True)
        ]
    )


def mix(bits: np.ndarray, seed: int) -> np.ndarray:
    """Mix each row of payload bits."""
    return _feistel(bits, seed, range(_ROUNDS))


def unmix(bits: np.ndarray, seed: int) -> np.ndarray:
    """Undo `mix`."""
    return _feistel(bits, seed, range(_ROUNDS)[::-1])
