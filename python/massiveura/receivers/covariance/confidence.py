"""The log odds of each message of a list, with the doubts that only the whole list reveals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.receivers.covariance.swaps import swap_doubts

_PEER_RATIO = 3.0  # messages within this factor of power vouch for each other
_SWAP_CAUTION = 2.0  # at a coin toss, a missed message is better than a false one
_LONE_USERS = 1e-3  # the prior of a message that has no peer


class HeldMessages(NamedTuple):
    """A stitcher's list as arrays. `Message` explains the figures."""

    paths: np.ndarray
    powers: np.ndarray
    log_odds: np.ndarray
    evidence: np.ndarray
    first_odds: np.ndarray  # when the message was found, before any feedback


def list_odds(
    code: TreeCode, messages: HeldMessages, left_over: float, antennas: float
) -> np.ndarray:
    """`left_over` is the number of users that seem to be there, but were not decoded."""
    paths, powers, own, evidence, first_odds = messages
    believed = np.ones(len(paths), dtype=bool)
    while True:
        # A message cannot vouch for itself, and neither can what is left over: that may be an
        # interferer, a wrong timing, or the distortion of stronger users.
        peers = _count_near(powers, np.sort(powers[believed])) - believed
        # Feedback lets a path through such leftovers explain them away, and so confirm itself.
        alone = (peers == 0) & (left_over > 2)
        stitched = np.where(alone, np.minimum(own, first_odds), own)
        stitched -= np.log1p(max(left_over - 0.3, 0) / (peers + 0.02))
        exists = evidence + np.log(peers / 2 + _LONE_USERS)
        odds = -np.logaddexp(-stitched, -exists)
        if (odds[believed] > 0).all():
            break
        believed &= odds > 0
    doubts = _SWAP_CAUTION * swap_doubts(code, paths, powers, antennas)
    with np.errstate(divide="ignore"):
        return -np.logaddexp(-odds, np.log(doubts))


def _count_near(powers: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    low, high = np.searchsorted(ascending, [powers / _PEER_RATIO, powers * _PEER_RATIO])
    return high - low
