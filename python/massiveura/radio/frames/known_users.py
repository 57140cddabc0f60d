"""Decoded messages as pilots."""

from __future__ import annotations

import numpy as np

import massiveura as mu
from massiveura.air.scheme import Scheme

_MAX_USERS = 32  # more cost time and add no precision that matters


class KnownUsers:
    """The strongest users of a frame, encoded again."""

    def __init__(self, scheme: Scheme, result: mu.DecodeResult) -> None:
        self.count = min(len(result.payloads), _MAX_USERS, scheme.slot_length // 2)
        self.dimensions = self.count * scheme.slots
        strongest = np.argsort(result.powers)[::-1][: self.count]
        sent = scheme.encode([result.payloads[user] for user in strongest])
        by_slot = sent.reshape(self.count, scheme.slots, scheme.slot_length).transpose(1, 0, 2)
        self._filters = np.ascontiguousarray(by_slot.conj())

    def energies(self, symbols: np.ndarray) -> np.ndarray:
        """Each user's matched-filter energy over the antennas, as (slots, users)."""
        return np.sum(abs(self._correlate(symbols)) ** 2, axis=2, dtype=float)

    def split_power(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each antenna's power a dimension along the users' columns, and beside them."""
        filters = self._filters.astype(complex)
        gram = filters @ filters.conj().transpose(0, 2, 1)
        gram *= 1 + 1e-5 * np.eye(self.count)  # users may share a column
        correlations = self._correlate(symbols)
        along = np.sum(correlations.conj() * np.linalg.solve(gram, correlations), axis=(0, 1)).real
        beside = np.maximum(np.sum(abs(symbols) ** 2, axis=0, dtype=float) - along, 0)
        return along / self.dimensions, beside / (len(symbols) - self.dimensions)

    def _correlate(self, symbols: np.ndarray) -> np.ndarray:
        slots, _, slot_length = self._filters.shape
        return self._filters @ np.ascontiguousarray(symbols).reshape(slots, slot_length, -1)
