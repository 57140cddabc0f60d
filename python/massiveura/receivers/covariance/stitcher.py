"""The list of messages that a frame is believed to hold: how paths join it, and leave it.

A held message explains its power in each of its columns, so no other path earns from that power.
"""

from __future__ import annotations

import math

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs
from massiveura.receivers.covariance.path_metric import ScoredPaths
from massiveura.receivers.covariance.steps import ListSteps

# In nats. Tuned on L100 and testbed near their limits.
_CROWD_OFFSET = 3.0  # the bar is the log of the undecoded users less this,
_HIGHEST_BAR = 2.0  # up to this
_FIT_ALLOWANCE = 5.0  # tuned on schemes of two and three slots


def extend(
    steps: ListSteps, code: TreeCode, beliefs: Beliefs, held: ScoredPaths, max_paths: int
) -> ScoredPaths:
    """`held`, and the convincing paths among those that a search finds."""
    found, taken = steps.search(beliefs, max_paths), set(map(bytes, held.paths))
    candidates = found[[bytes(path) not in taken for path in found]]
    more = steps.admit(beliefs, held.users, candidates, _users(beliefs, held), _bar(code, beliefs))
    return held.joined(ScoredPaths(*more))


def review(steps: ListSteps, code: TreeCode, beliefs: Beliefs, held: ScoredPaths) -> ScoredPaths:
    """Score every held message again, and keep those that still convince."""
    scored = ScoredPaths(*steps.rescore(beliefs, held.users, _users(beliefs, held)))
    return scored.select(scored.log_odds >= _bar(code, beliefs))


def _users(beliefs: Beliefs, held: ScoredPaths) -> float:
    return max(len(held.paths) + beliefs.users(0, 0), 1)


def _bar(code: TreeCode, beliefs: Beliefs) -> float:
    """The log odds for holding a message: high in a crowd, where wrong ones feed each other."""
    crowd = min(math.log(max(beliefs.users(0, 0), 1)) - _CROWD_OFFSET, _HIGHEST_BAR)
    # A few slots cannot earn back what fitting a power costs, however clear they are.
    pieced = code.message_bits > code.section_bits
    return crowd - (_FIT_ALLOWANCE / code.slots if pieced else 0)
