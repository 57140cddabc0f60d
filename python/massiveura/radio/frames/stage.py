"""What the synchroniser knows of the signal, and what it asks of the stage behind it."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from massiveura.air.codebook import Codebook
from massiveura.air.tree_code import TreeCode
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

_PROVING_PARITY = 48  # bits; chosen: a million paths pass them by chance in under 1e-8 of frames


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """`tree_code` tells a frame's first slot, and `beacon` is a frame that is always sent.

    Without a tree code, a frame is any run of slots, and each is a part that counts by itself.
    """

    codebook: Codebook
    slots: int
    tree_code: TreeCode | None
    beacon: np.ndarray | None = None

    @property
    def slot_length(self) -> int:
        return self.codebook.length

    @property
    def frame_length(self) -> int:
        return self.slots * self.codebook.length

    @property
    def has_parity(self) -> bool:
        return self.tree_code is not None

    @property
    def parts(self) -> int:
        return 1 if self.has_parity else self.slots

    @property
    def part_length(self) -> int:
        return self.frame_length // self.parts

    @property
    def proves_alignment(self) -> bool:
        """Whether the parity is so strong that a frame hardly ever decodes from the wrong place."""
        return self.tree_code is not None and sum(self.tree_code.parity_bits) >= _PROVING_PARITY


class Shortcut(enum.Flag):
    """What a stage may spare itself, since a frame at a wrong place is slow and gives nothing."""

    NONE = 0
    QUIET = enum.auto()  # the frame has the power of noise alone
    BOUNDED = enum.auto()  # it may lie elsewhere
    BRIEF = enum.auto()  # only users who stand out of the noise are wanted
    NARROW = enum.auto()  # and only by the one method that a misplaced crowd does not slow
    BESIDE_FOREIGN = enum.auto()  # what looks like a crowd is most likely a foreign signal
    TRIAL = enum.auto()  # a search needs one sure user, whatever the settings ask for


class Stage(Protocol):
    """The users that it finds are the synchroniser's pilots. Several threads call it at once."""

    format: FrameFormat

    def find(
        self, symbols: np.ndarray, settings: ReceiverSettings, shortcut: Shortcut
    ) -> DecodeResult:
        """The users in (time, antennas) symbols, which may yet be read again at a better place."""

    def known_users(self, result: DecodeResult) -> KnownUsers:
        """What those users sent."""

    def is_plain(self, result: DecodeResult) -> bool:
        """Whether the stage itself saw nothing but those users and noise."""

    def parts(self, result: DecodeResult) -> Sequence[DecodeResult]:
        """The users of each part of the frame."""


def expected_users(result: DecodeResult) -> float:
    """The sum of the confidences, where one that is not given counts in full."""
    return float(np.nan_to_num(result.confidences, nan=1.0).sum())
