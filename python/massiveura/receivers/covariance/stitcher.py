"""The list of messages that a frame is believed to hold; the reference for `lib/core/stitcher.cc`.

A held message explains its power in each of its columns, so no other path earns from that power.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs
from massiveura.receivers.covariance.search import search_tree
from massiveura.receivers.covariance.verdict import Message, judge

_SETTLED_ODDS = 6.0  # a message below these must win its place again in each search


class Stitcher:
    def __init__(self, code: TreeCode, beliefs: Beliefs) -> None:
        self._messages: list[Message] = []
        self._code, self._beliefs = code, beliefs
        self._first_odds: dict[tuple[int, ...], float] = {}

    def extend(self, max_paths: int) -> int:
        """Search for messages and hold the convincing ones; count those never held before."""
        candidates = {
            message.path for message in self._messages if message.log_odds < _SETTLED_ODDS
        }
        self._hold_only([message for message in self._messages if message.path not in candidates])
        if candidates or not len(self._beliefs.prior.levels):
            self._beliefs.weigh()
        candidates.update(map(tuple, search_tree(self._code, self._beliefs, max_paths).tolist()))
        candidates -= {message.path for message in self._messages}

        users, bar, known = self._users(), self._bar(), len(self._first_odds)
        for first in sorted(
            self._judge(sorted(candidates), users), key=lambda verdict: -verdict.score
        ):
            # The messages held since the first verdict may have taken this one's columns.
            if (
                first.log_odds >= bar
                and (verdict := self._judge([first.path], users)[0]).log_odds >= bar
            ):
                self._hold(verdict)
                self._first_odds.setdefault(verdict.path, verdict.log_odds)
        return len(self._first_odds) - known

    def review(self) -> None:
        """Judge every held message again, and release those that no longer convince."""
        paths, bar = [message.path for message in self._messages], self._bar()
        verdicts = self._judge(paths, self._users(), self._messages)
        self._hold_only([verdict for verdict in verdicts if verdict.log_odds >= bar])

    def held(self) -> tuple[np.ndarray, np.ndarray]:
        """The held messages' columns, and the figures of `HeldMessages`, message by message."""
        figures = [
            (m.power, m.log_odds, m.evidence, self._first_odds[m.path]) for m in self._messages
        ]
        return np.array([m.path for m in self._messages], dtype=int), np.array(figures)

    def _judge(
        self, paths: list[tuple[int, ...]], users: float, held: list[Message] | None = None
    ) -> list[Message]:
        return judge(self._code, self._beliefs, np.array(paths), users, held) if paths else []

    def _users(self) -> float:
        return max(len(self._messages) + self._beliefs.users(), 1)

    def _bar(self) -> float:
        """The log odds for holding a message: high in a crowd, where wrong ones feed each other."""
        crowd = min(math.log(max(self._beliefs.users(), 1)) - 3, 2)
        # A few slots cannot earn back what fitting a power costs, however clear they are.
        pieced = self._code.message_bits > self._code.section_bits
        return crowd - (5 / self._code.slots if pieced else 0)

    def _hold(self, message: Message) -> None:
        places = np.arange(self._code.slots), message.path
        self._beliefs.held[places] += message.power
        self._beliefs.held_variance[places] += (message.power * message.spread) ** 2
        self._messages.append(message)

    def _hold_only(self, messages: list[Message]) -> None:
        self._beliefs.held[:] = self._beliefs.held_variance[:] = 0
        self._messages = []
        for message in messages:
            self._hold(message)
