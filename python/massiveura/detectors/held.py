"""The users that a receiver takes as decoded, and the power that they put on each column."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class HeldUsers(NamedTuple):
    """In slot s, user u has on column `paths[u, s]` a power of mean `powers[u]`.

    Its standard deviation from slot to slot is `spreads[u] * powers[u]`.
    """

    paths: np.ndarray
    powers: np.ndarray
    spreads: np.ndarray

    @classmethod
    def nobody(cls, slots: int) -> HeldUsers:
        return cls(np.empty((0, slots), dtype=np.int32), np.empty(0), np.empty(0))

    @property
    def variances(self) -> np.ndarray:
        return (self.spreads * self.powers) ** 2

    def on_columns(self, slot: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the held power on each column of a slot."""
        columns = self.paths[:, slot]
        return np.bincount(columns, self.powers, size), np.bincount(columns, self.variances, size)
