"""The list of messages that a frame is believed to hold: how paths join it, and leave it.

A held message explains its power in each of its columns, so no other path earns from that power.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs
from massiveura.receivers.covariance.path_metric import ScoredPaths
from massiveura.receivers.covariance.steps import ListSteps

# In nats. Tuned on L100 and testbed near their limits.
_CROWD_OFFSET = 3.0  # the bar is the log of the undecoded users less this,
_HIGHEST_BAR = 2.0  # up to this
_FIT_ALLOWANCE = 5.0  # tuned on schemes of two and three slots
_TIE, _SURE = 3.0, 7.0  # derived: confidences of 0.95 and 0.999
_SUSPECTS = 8  # chosen: a crowd that decodes holds up to about four pieced paths


def extend(
    steps: ListSteps, code: TreeCode, beliefs: Beliefs, held: ScoredPaths, max_paths: int
) -> tuple[ScoredPaths, np.ndarray]:
    """`held` with the convincing paths among those that a search finds, and the other paths."""
    found = _without(steps.search(beliefs, max_paths), held)
    more = _admit(steps, code, beliefs, held, found)
    return held.joined(more), _without(found, more)


def exchange(
    steps: ListSteps, code: TreeCode, beliefs: Beliefs, held: ScoredPaths, refused: np.ndarray
) -> ScoredPaths:
    """Give up each held path in whose place `refused` ones would convince more than it does.

    In a crowd, a path pieced together from several users' columns can pass all parity. It fits as
    well as they do, so rounding decides who is held first. It then shuts out up to one user a slot,
    and no review can tell: only those users' claims on its columns give it away. At a tie
    between sure paths neither is held, so that the next search sees all that they shut out.
    """
    offsets = np.arange(code.slots) << code.section_bits
    claims = np.isin(held.paths + offsets, refused + offsets).sum(axis=1)
    suspects = np.argsort(-claims, kind="stable")[:_SUSPECTS]
    for path in held.paths[suspects[claims[suspects] > 0]]:
        is_own, rivals = (held.paths == path).all(axis=1), refused[(refused == path).any(axis=1)]
        heirs = _admit(steps, code, beliefs, held.select(~is_own), rivals)
        claim, own = heirs.log_odds.sum(), held.log_odds[is_own].sum()
        if len(heirs.paths) and claim > own:
            held, refused = held.select(~is_own).joined(heirs), _without(refused, heirs)
        elif claim > max(own - _TIE, _SURE):
            held = held.select(~is_own)
    return held


def review(steps: ListSteps, code: TreeCode, beliefs: Beliefs, held: ScoredPaths) -> ScoredPaths:
    """Score every held message again, and keep those that still convince."""
    scored = ScoredPaths(*steps.rescore(beliefs, held.users, _users(beliefs, held)))
    return scored.select(scored.log_odds >= _bar(code, beliefs))


def _admit(
    steps: ListSteps, code: TreeCode, beliefs: Beliefs, held: ScoredPaths, paths: np.ndarray
) -> ScoredPaths:
    users, bar = _users(beliefs, held), _bar(code, beliefs)
    return ScoredPaths(*steps.admit(beliefs, held.users, paths, users, bar))


def _without(paths: np.ndarray, held: ScoredPaths) -> np.ndarray:
    taken = set(map(bytes, held.paths))
    return paths[[bytes(path) not in taken for path in paths]]


def _users(beliefs: Beliefs, held: ScoredPaths) -> float:
    return max(len(held.paths) + beliefs.users(0, 0), 1)


def _bar(code: TreeCode, beliefs: Beliefs) -> float:
    """The log odds for holding a message: high in a crowd, where wrong ones feed each other."""
    crowd = min(math.log(max(beliefs.users(0, 0), 1)) - _CROWD_OFFSET, _HIGHEST_BAR)
    # A few slots cannot earn back what fitting a power costs, however clear they are.
    pieced = code.message_bits > code.section_bits
    return crowd - (_FIT_ALLOWANCE / code.slots if pieced else 0)
