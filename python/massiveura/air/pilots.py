"""Known users who each send their own column of a codebook, in frames of one slot."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from massiveura import checks, files
from massiveura.air import scheme_file
from massiveura.air.codebook import Codebook
from massiveura.air.modems import MODEMS

_ID_BYTES = 4
_STORED_KEYS = ("codebook", "length", "users", "seed", "matrix")


@dataclass(frozen=True)
class Pilots:
    """Stands where a `Scheme` would. A user's payload is its id, in four bytes, high byte first."""

    codebook: Codebook
    slots = 1
    has_packets = False
    modem = MODEMS["linear"]
    slot_powers = (1.0,)
    crowd_fading = "slot"

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], where: str = "pilots") -> Pilots:
        """Undo `to_dict`; `where` names the source in errors."""
        if not isinstance(table, Mapping):
            raise ValueError(f"{where} must be a table of keys and values")
        stored = files.match_keys(table, _STORED_KEYS, where)
        try:
            kind, sizes = stored["codebook"], (stored["length"], stored["users"])
            if str(kind).strip().lower() == "matrix":
                return cls(scheme_file.matrix_codebook(stored["matrix"], *sizes))
            return cls(Codebook.generate(kind, *sizes, stored["seed"]))
        except KeyError as error:
            raise ValueError(f"{where}: the key {error} is missing") from None
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """The codebook as a recording stores it, in plain values that suit JSON."""
        book = self.codebook
        table = {"codebook": book.kind, "length": book.length, "users": book.size}
        if book.seed is None:
            return {**table, "matrix": scheme_file.matrix_text(book, "a recording")}
        return {**table, "seed": book.seed}

    @property
    def slot_length(self) -> int:
        return self.codebook.length

    @property
    def frame_length(self) -> int:
        return self.codebook.length

    @staticmethod
    def payloads(users: Iterable[int]) -> list[bytes]:
        return list(np.fromiter(users, ">u4").view(f"V{_ID_BYTES}").tolist())

    @staticmethod
    def users(payloads: Iterable[bytes]) -> np.ndarray:
        return np.frombuffer(b"".join(payloads), ">u4").astype(np.int64)

    def check_user(self, user: Any) -> int:
        return checks.integer("a user id", user, 0, self.codebook.size - 1)

    def check_payload(self, user: Any) -> bytes:
        """Return the payload of a user who is given by id, or by that payload."""
        if isinstance(user, bytes) and len(user) == _ID_BYTES:
            user = int.from_bytes(user)
        return self.check_user(user).to_bytes(_ID_BYTES)

    def encode(self, payloads: Iterable[bytes]) -> np.ndarray:
        """Each user's pilot, as complex64 (users, symbols). A given matrix keeps its norms."""
        return self.codebook.columns(self.users(payloads)).T.astype(np.complex64, order="C")
