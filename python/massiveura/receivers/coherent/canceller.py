"""A frame's residual, and the users that have been taken out of it.

Users are fitted a few at a time, each few to what all others leave. Repeated, that converges to
their joint fit, without the cubic cost of solving for all at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from massiveura import backend as backends
from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent import fading, rules, user_fit
from massiveura.receivers.coherent.search import native_bank
from massiveura.receivers.coherent.user_fit import FitContext, FittedUser

_FIGURES = ("turn", "delay", "memory", "snr", "evidence", "tail_odds", "dimensions", "uncertainty")


class UserTable(NamedTuple):
    """Fitted users, one row each; `FittedUser` explains the figures.

    `channels` are those of the direct rays in the middle slot. `powers` add up all rays.
    """

    columns: np.ndarray
    channels: np.ndarray
    turns: np.ndarray
    delays: np.ndarray
    memories: np.ndarray
    snrs: np.ndarray
    evidence: np.ndarray
    tail_odds: np.ndarray
    dimensions: np.ndarray
    uncertainties: np.ndarray
    powers: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray, channels: np.ndarray, figures: np.ndarray) -> UserTable:
        return cls(columns, channels, *figures.T)


_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


class Canceller:
    """Of (frame length, antennas) samples.

    A user is held while its evidence and tail odds pass `nats`, and its memory `memory`.
    """

    def __init__(
        self, scheme: Scheme, samples: np.ndarray, crowd_share: float, threads: int
    ) -> None:
        self._scheme, self._crowd_share = scheme, crowd_share
        self._slots = samples.astype(np.complex64).reshape(scheme.slots, scheme.slot_length, -1)
        self._weights = np.ones(scheme.slots)
        self._users: list[FittedUser] = []

    def residual(self) -> np.ndarray:
        """What is left, as (frame length, antennas)."""
        return self._slots.reshape(-1, self._slots.shape[2]).copy()

    def slot_powers(self) -> np.ndarray:
        """The residual's mean power in each slot."""
        return fading.row_energies(self._slots).mean(axis=1, dtype=float) / self._slots.shape[2]

    def set_weights(self, weights: np.ndarray) -> None:
        """Give 1 / the noise variance of each slot, or 0 for one that is to be left alone."""
        self._weights = np.array(weights, float)

    def gram(self) -> tuple[np.ndarray, float]:
        """The weighted sum of the slots' Gram matrices, and the sum of their squared norms."""
        total, norms = np.zeros((self._slots.shape[2],) * 2, np.complex64), 0.0
        for slot, weight in zip(self._slots, self._weights.tolist(), strict=True):
            gram = weight * (slot.conj().T @ slot)
            total += gram
            norms += float(np.vdot(gram, gram).real)
        return total, norms

    def transform(self, matrix: np.ndarray) -> None:
        """Multiply the residual and every channel from the right by `matrix`, an upper triangle."""
        self._slots = self._slots @ matrix.astype(np.complex64)
        self._users = [
            replace(user, rays={shift: ray @ matrix for shift, ray in user.rays.items()})
            for user in self._users
        ]

    def admit(self, paths: np.ndarray, nats: float, memory: float) -> _Arrays:
        """Fit each path, and cancel those that pass. Returns the fits of those that did not."""
        first = len(self._users)
        self._users += [FittedUser(path) for path in paths]
        return self._arrays(self._sweep(first, False, nats, memory))

    def refit(self, first: int, finds_echoes: bool, nats: float, memory: float) -> None:
        """Fit the users from `first` on again, and put back those that no longer pass."""
        self._sweep(first, finds_echoes, nats, memory)

    def users(self) -> _Arrays:
        """The users that are held, for `UserTable.of`."""
        return self._arrays(self._users)

    def _sweep(
        self, first: int, finds_echoes: bool, nats: float, memory: float
    ) -> list[FittedUser]:
        scheme, users = self._scheme, self._users
        together = min(max(scheme.slot_length // rules.SYMBOLS_A_USER, 1), rules.MOST_TOGETHER)
        used, passes = sum(user.dimensions for user in users), [True] * len(users)
        heard = (self._weights > 0).astype(np.float32)[:, None, None]
        for block in range(first, len(users), together):
            free = 1 - used / scheme.frame_length
            share = max(free, rules.LEAST_FREE_SHARE)
            context = FitContext(
                scheme, self._slots, self._weights, self._crowd_share, share, finds_echoes
            )
            change = np.zeros_like(self._slots)
            for index, old in enumerate(users[block : block + together], block):
                users[index] = new = user_fit.fit(context, old)
                convinces = min(new.evidence, new.tail_odds) > nats and new.memory >= memory
                has_room = free > rules.LEAST_FREE_SHARE or bool(old.rays)
                passes[index] = has_room and convinces
                used += new.dimensions * passes[index] - old.dimensions
                if old.rays:
                    change += user_fit.signal(scheme, old)
                if passes[index]:
                    change -= user_fit.signal(scheme, new)
            self._slots += change * heard
        self._users = [user for user, ok in zip(users, passes, strict=True) if ok]
        return [user for user, ok in zip(users, passes, strict=True) if not ok]

    def _arrays(self, users: Sequence[FittedUser]) -> _Arrays:
        slots, _, antennas = self._slots.shape
        columns = np.array([user.columns for user in users], np.int32).reshape(-1, slots)
        channels = np.array([user.rays[0][slots // 2] for user in users], np.complex64)
        figures = [
            [
                *(getattr(user, name) for name in _FIGURES),
                sum(np.mean(abs(ray) ** 2) for ray in user.rays.values()),
            ]
            for user in users
        ]
        return columns, channels.reshape(-1, antennas), np.reshape(figures, (-1, len(_FIGURES) + 1))


@backends.native_twin(Canceller)
def _native_canceller(
    scheme: Scheme, samples: np.ndarray, crowd_share: float, threads: int
) -> Canceller:
    code, bank = scheme.tree_code.native, native_bank(scheme.codebook)
    amplitudes = np.sqrt(scheme.slot_powers)
    return backends.native_core().Canceller(code, bank, amplitudes, samples, crowd_share, threads)
