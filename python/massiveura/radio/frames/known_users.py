"""The users that were found, as pilots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MAX_USERS = 32  # chosen: more cost time, and tracking is at its floor with far fewer
_LOADING = 1e-5  # derived: a hundred times single precision's rounding; users may share a column
# Of the users' power; derived: what a delay of a quarter of a symbol leaves, with room for echoes.
_UNCANCELLED = 0.25


@dataclass(frozen=True)
class UserFit:
    """What is left of a frame without its known users.

    Attributes:
        residual: As (time, antennas), scaled so that noise keeps its power.
        snrs: Each antenna's power along the users' columns over that beside them, less 1.
        leftover: The most power at one antenna that decoded users may still have in it.
    """

    residual: np.ndarray
    snrs: np.ndarray
    leftover: float


def strongest_users(powers: np.ndarray, slot_length: int) -> np.ndarray:
    """The indices of those that are worth knowing."""
    return np.argsort(powers)[::-1][: min(_MAX_USERS, slot_length // 2)]


class KnownUsers:
    """What the strongest users `sent`, as (slots, users, symbols). The `others` are weaker."""

    def __init__(self, sent: np.ndarray, others: int) -> None:
        self.count, self._others = sent.shape[1], others
        self._filters = np.ascontiguousarray(sent.conj())

    def energies(self, symbols: np.ndarray) -> np.ndarray:
        """Each user's matched-filter energy over the antennas, as (slots, users)."""
        parts = self._correlate(symbols).view(np.float32)
        return np.einsum("skm,skm->sk", parts, parts).astype(float)

    def fit(self, symbols: np.ndarray) -> UserFit:
        """Take the users' columns A out of each slot Y: Y - A inv(A^H A) A^H Y."""
        share = self.count / self._filters.shape[2]
        columns = self._filters.conj().transpose(0, 2, 1)
        gram = self._filters @ columns * (1 + _LOADING * np.eye(self.count, dtype=np.float32))
        fitted = (columns @ np.linalg.solve(gram, self._correlate(symbols))).reshape(symbols.shape)
        residual = (symbols - fitted) / np.float32(np.sqrt(1 - share))
        along, beside = _powers(fitted) / share, _powers(residual)
        snrs = np.divide(along, beside, out=np.full_like(along, np.nan), where=beside > 0) - 1
        power = max(share * float(np.mean(along - beside)), 0.0)
        return UserFit(residual, snrs, power * (_UNCANCELLED + self._others / self.count))

    def _correlate(self, symbols: np.ndarray) -> np.ndarray:
        slots, _, slot_length = self._filters.shape
        return np.asarray(self._filters @ symbols.reshape(slots, slot_length, -1))


def _powers(symbols: np.ndarray) -> np.ndarray:
    parts = symbols.view(np.float32)
    squares = np.einsum("tm,tm->m", parts, parts).astype(float)
    return np.asarray(squares[0::2] + squares[1::2]) / len(symbols)
