"""Known users who each send their own column of a codebook, in frames of one slot."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from massiveura import checks
from massiveura.air.codebook import Codebook

_ID_BYTES = 4


@dataclass(frozen=True)
class Pilots:
    """Stands where a `Scheme` would. A user's payload is its id, in four bytes, high byte first."""

    codebook: Codebook
    slots = 1
    has_packets = False

    @property
    def slot_length(self) -> int:
        return self.codebook.length

    @property
    def frame_length(self) -> int:
        return self.codebook.length

    @staticmethod
    def payloads(users: Iterable[int]) -> list[bytes]:
        return [int(user).to_bytes(_ID_BYTES) for user in users]

    @staticmethod
    def users(payloads: Iterable[bytes]) -> np.ndarray:
        return np.frombuffer(b"".join(payloads), ">u4").astype(np.int64)

    def check_user(self, user: int) -> int:
        return checks.integer("a user id", user, 0, self.codebook.size - 1)

    def encode(self, payloads: Iterable[bytes]) -> np.ndarray:
        """Each user's pilot, as complex64 (users, symbols). A given matrix keeps its norms."""
        return self.codebook.columns(self.users(payloads)).T.astype(np.complex64, order="C")
