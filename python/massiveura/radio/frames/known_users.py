"""The users that were found, as pilots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_LOADING = 1e-5  # derived: a hundred times single precision's rounding; users may share a column
_SCATTER = 6.0  # tuned on 80 to 200 users and 64 antennas, whose crowds then pass for no interferer


@dataclass(frozen=True)
class UserFit:
    """What is left of a frame without its known users.

    Attributes:
        residual: As (time, antennas), scaled so that noise keeps its power.
        snrs: Each antenna's power along the users' columns over that beside them, less 1.
        leftover: The most power at one antenna that the users may still have in it.
    """

    residual: np.ndarray
    snrs: np.ndarray
    leftover: float


class KnownUsers:
    """What users `sent`, as (slots, users, symbols), with zeros for nobody.

    With A a slot's columns, the filters F = inv(chol(A^H A + N I)) A^H count no user's energy in
    another's. With N = `noise` and the columns at their amplitudes, F^H F is the Wiener filter.
    `uncancelled` is the share of their power that a fit may leave. `others` holds the columns of
    users who were found too, and are not fitted, as (users, slots).
    """

    def __init__(
        self,
        sent: np.ndarray,
        uncancelled: float,
        noise: float = 0.0,
        others: np.ndarray | None = None,
    ) -> None:
        self.others = others
        self.count, self._uncancelled, self._is_wiener = sent.shape[1], uncancelled, noise > 0
        gram = (sent.conj() @ sent.transpose(0, 2, 1)).astype(complex)
        gram += (noise + _LOADING * gram.real.max()) * np.eye(self.count)
        inverse_root = np.linalg.inv(np.linalg.cholesky(gram)).astype(np.complex64)
        self._filters = inverse_root @ sent.conj()

    def energies(self, symbols: np.ndarray) -> np.ndarray:
        """Each filter's energy over the antennas, as (slots, users)."""
        parts = self._correlate(symbols).view(np.float32)
        return np.einsum("skm,skm->sk", parts, parts).astype(float)

    def fit(self, symbols: np.ndarray) -> UserFit:
        """Take the users' columns out of each slot Y: Y - F^H F Y."""
        shares = np.mean(np.sum(abs(self._filters) ** 2, axis=1), axis=1, dtype=float)
        fitted = self._filters.conj().transpose(0, 2, 1) @ self._correlate(symbols)
        residual = symbols.reshape(fitted.shape) - fitted
        residual *= ((1 - shares) ** -0.5).astype(np.float32)[:, None, None]
        residual, share = residual.reshape(symbols.shape), shares.mean()
        along, beside = _powers(fitted.reshape(symbols.shape)) / share, _powers(residual)
        snrs = np.divide(along, beside, out=np.full_like(along, np.nan), where=beside > 0) - 1
        power, most = max(float(np.mean(along - beside)), 0.0), float(shares.max())
        leftover = most * power * self._uncancelled
        if self._is_wiener:  # a vast crowd leaves so few dimensions that noise scatters more
            leftover += _SCATTER * float(beside.mean()) * most / (1 - most) / fitted.shape[1]
        return UserFit(residual, snrs, leftover)

    def _correlate(self, symbols: np.ndarray) -> np.ndarray:
        slots, _, slot_length = self._filters.shape
        return np.asarray(self._filters @ symbols.reshape(slots, slot_length, -1))


def _powers(symbols: np.ndarray) -> np.ndarray:
    parts = symbols.view(np.float32)
    squares = np.einsum("tm,tm->m", parts, parts).astype(float)
    return np.asarray(squares[0::2] + squares[1::2]) / len(symbols)
