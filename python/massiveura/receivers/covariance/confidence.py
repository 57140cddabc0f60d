"""The log odds of each message of a list, with the doubts that only the whole list reveals."""

from __future__ import annotations

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.receivers.covariance.path_metric import ScoredPaths
from massiveura.receivers.covariance.swaps import swap_doubts

# Tuned so that noise, tones, wrong timings and the distortion of strong users give no message.
PEER_RATIO = 3.0  # messages within this factor of power vouch for each other
_LONE_USERS = 1e-3  # the prior of a message that has no peer
LONE_PEERS = 0.02  # what such a message counts against the users that are left over
_IDLE_LEFT_OVER = 0.3  # users that the prior sees in mere noise
_CROWD_USERS, _CROWD_SHARE = 2, 0.25  # left over; also tuned on frames that decode in part
_SWAP_CAUTION = 2.0  # derived: at a coin toss, a missed message is better than a false one


def list_odds(
    code: TreeCode,
    messages: ScoredPaths,
    first_odds: np.ndarray,
    left_over: float,
    antennas: float,
) -> np.ndarray:
    """Each message's log odds of having been sent.

    `first_odds` are from when it was found, before any feedback. `left_over` is the number of users
    that seem to be there, but were not decoded. With n peers, the odds against a message add up:

        exp(-log_odds) (1 + left_over / n) + exp(-evidence) 2 / n + 2 swap_doubts
    """
    powers, own = messages.powers, messages.log_odds
    believed = np.ones(len(powers), dtype=bool)
    while True:
        # A message cannot vouch for itself, and neither can what is left over: that may be an
        # interferer, a wrong timing, or the distortion of stronger users.
        peers = _count_near(powers, np.sort(powers[believed])) - believed
        # Feedback lets a path through such leftovers explain them away, and so confirm itself.
        stitched = np.where(is_crowd(left_over, peers), np.minimum(own, first_odds), own)
        stitched -= np.log1p(max(left_over - _IDLE_LEFT_OVER, 0) / (peers + LONE_PEERS))
        exists = messages.evidence + np.log(peers / 2 + _LONE_USERS)
        odds = -np.logaddexp(-stitched, -exists)
        if (odds[believed] > 0).all():
            break
        believed &= odds > 0
    doubts = _SWAP_CAUTION * swap_doubts(code, messages.users, antennas)
    with np.errstate(divide="ignore"):
        return -np.logaddexp(-odds, np.log(doubts))


def is_crowd(left_over: float, messages: np.ndarray | int) -> np.ndarray:
    """Whether the users that are left over are many, beside this number of messages."""
    return np.asarray(left_over > _CROWD_USERS + _CROWD_SHARE * messages)


def _count_near(powers: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    low, high = np.searchsorted(ascending, [powers / PEER_RATIO, powers * PEER_RATIO])
    return high - low
