"""The outer tree code: message bits to one column a slot, and back."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from massiveura import backend
from massiveura.air import stream


def _to_integers(bits: np.ndarray) -> np.ndarray:
    return bits.astype(np.int64) @ (1 << np.arange(bits.shape[-1], dtype=np.int64)[::-1])


class TreeCode:
    """Each slot sends parity over all earlier message bits, then some fresh message bits.

    The parity sits in the high bits of the column number, so the columns that can continue a
    path are neighbours.
    """

    def __init__(self, section_bits: int, parity_bits: Sequence[int], seed: int) -> None:
        self.section_bits = section_bits
        self.parity_bits = np.array(parity_bits, dtype=np.int64)
        self.fresh_bits = section_bits - self.parity_bits
        self.starts = np.cumsum(self.fresh_bits) - self.fresh_bits
        self.message_bits = int(self.fresh_bits.sum())
        self.slots = len(parity_bits)
        # generator[slot, bit] is what a set message bit adds to the parity of that slot.
        slot, bit = np.indices((self.slots, self.message_bits), dtype=np.int64)
        words = stream.words(seed, stream.Purpose.PARITY, (slot << 32) + bit)
        masks = (1 << self.parity_bits.astype(np.uint64)) - np.uint64(1)
        earlier = bit < self.starts[:, None]
        self.generator = np.where(earlier, (words & masks[:, None]).astype(np.int64), 0)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Message bits (users, B) to column numbers (users, S)."""
        columns = np.empty((len(bits), self.slots), dtype=np.int64)
        for slot, (start, fresh) in enumerate(zip(self.starts, self.fresh_bits, strict=True)):
            parity = np.bitwise_xor.reduce(bits * self.generator[slot], axis=1)
            columns[:, slot] = parity << fresh | _to_integers(bits[:, start : start + fresh])
        return columns

    def message(self, columns: np.ndarray) -> np.ndarray:
        """Column numbers (users, S) to message bits (users, B); the parity is not checked."""
        slots = np.repeat(np.arange(self.slots), self.fresh_bits)
        shifts = (self.starts + self.fresh_bits)[slots] - 1 - np.arange(self.message_bits)
        return ((columns[:, slots] >> shifts) & 1).astype(np.uint8)

    @functools.cached_property
    def native(self) -> Any:
        """The same code as a C++ object."""
        return backend.native_core().TreeCode(self.section_bits, self.parity_bits, self.generator)
