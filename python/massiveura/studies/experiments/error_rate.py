"""What the experiments that count wrong messages share."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from massiveura.metrics import MessageErrors, pooled_shares, rate_interval
from massiveura.studies.experiments.base import Experiment, Record, Row, with_limits

METRICS = {
    "pe": "message error rate Pe",
    "missed": "share of messages missed",
    "false": "share of false messages",
}


class ErrorRate(Experiment):
    """An experiment with an Eb/N0 and a Pe, so that `[search]` can run it."""

    @property
    @abstractmethod
    def messages_a_trial(self) -> float:
        """How many are sent, on average."""

    @abstractmethod
    def frames(self, records: Sequence[Record]) -> list[MessageErrors]:
        """The counts of each frame, or of each packet length."""

    def at(self, ebn0_db: float) -> Self:
        """The same point at another Eb/N0."""
        moved = copy.copy(self)
        moved.settings = self.settings | {"ebn0_db": ebn0_db}
        return moved

    def shares(self, frames: Sequence[MessageErrors]) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's part in the missed share and the false share, whose sum is Pe."""
        return pooled_shares(frames)

    def errors(self, records: Sequence[Record]) -> float:
        return sum(frame.missed + frame.false for frame in self.frames(records))

    def summarise(self, records: Sequence[Record]) -> list[Row]:
        frames = self.frames(records)
        missed, false = self.shares(frames)
        sent, decoded = sum(each.sent for each in frames), sum(each.decoded for each in frames)
        either = sum(max(each.sent, each.decoded) for each in frames)
        return [
            with_limits("pe", rate_interval(missed + false, decisions=either))
            | with_limits("missed", rate_interval(missed, decisions=sent))
            | with_limits("false", rate_interval(false, decisions=decoded))
        ]
