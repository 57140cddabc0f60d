"""The search for likely paths in the tree code. The twin is lib/core/covariance/tree_search.cc.

A path's metric is the log odds that some user's message starts with it. Wrong paths lose odds on
average, so few of them stay above any fixed level, and that level sets the effort. Each first
column has its own beam: the offshoots of a strong user cannot crowd out a weak one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.receivers.covariance import rules
from massiveura.receivers.paths import Paths, spread_out

_ROOTS_AT_A_TIME = 256  # tuned: bounds the memory


def search_tree(
    code: TreeCode,
    activity: Sequence[np.ndarray] | np.ndarray,
    share: float,
    users: float,
    max_paths: int,
) -> np.ndarray:
    """The best path from each first column, keeping about `max_paths` alive at a time.

    With K `users`, a `share` w0 of active columns, and each slot's `activity` w(k) of column k:

        metric = log K + sum over slots of (log(ERASURE + w(k) / w0) - fresh bits log 2)
    """
    users = max(users, 1)
    dip = min(
        max(math.log(max_paths / users) + rules.DIP_OFFSET, rules.SHALLOWEST_DIP), rules.DEEPEST_DIP
    )
    width = max(int(min(rules.WIDTH_FACTOR * max_paths / users, max_paths)), rules.NARROWEST_BEAM)
    roots, gains = _branches(code, activity[0] / share, 0, -dip - math.log(users), max_paths)
    later = [
        _branches(code, activity[slot] / share, slot, -rules.DEEPEST_DIP, rules.MOST_BRANCHES)
        for slot in range(1, code.slots)
    ]
    found = [np.empty((0, code.slots), dtype=np.int32)]
    for start in range(0, len(roots), _ROOTS_AT_A_TIME):
        some = slice(start, start + _ROOTS_AT_A_TIME)
        found.append(_grow(code, roots[some], gains[some] + math.log(users), later, dip, width))
    return np.concatenate(found)


def _best_of_groups(groups: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """The places of the `most` largest values of each group, by group and then best first."""
    order = np.lexsort((-values, groups))
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return order[ranks < most]


def _branches(
    code: TreeCode, ratios: np.ndarray, slot: int, least_gain: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """A slot's plausible columns, grouped by parity, and what each adds to the log odds."""
    fresh = int(code.fresh_bits[slot])
    gains = np.log(rules.ERASURE + ratios) - fresh * math.log(2)
    columns = np.flatnonzero(gains >= least_gain)
    columns = columns[_best_of_groups(columns >> fresh, gains[columns], most)]
    return columns, gains[columns]


def _grow(
    code: TreeCode,
    firsts: np.ndarray,
    odds: np.ndarray,
    later: list[tuple[np.ndarray, np.ndarray]],
    dip: float,
    width: int,
) -> np.ndarray:
    paths, roots = Paths(code), np.arange(len(odds))
    paths.extend(np.zeros_like(roots), firsts)
    for columns, gains in later:
        parents, places = spread_out(*paths.matches(columns))
        roots, odds = roots[parents], odds[parents] + gains[places]
        kept = _near_the_best(roots, odds, dip, width)
        roots, odds = roots[kept], odds[kept]
        paths.extend(parents[kept], columns[places[kept]])
    best = _best_of_groups(roots, odds, 1)
    return paths.columns(best[odds[best] >= rules.LEAST_FINAL_ODDS])


def _near_the_best(roots: np.ndarray, odds: np.ndarray, margin: float, most: int) -> np.ndarray:
    """The paths within `margin` of even odds and of their root's best; `roots` is sorted."""
    if not len(roots):
        return roots
    starts = np.flatnonzero(np.diff(roots, prepend=-1))
    best = np.repeat(np.maximum.reduceat(odds, starts), np.diff(starts, append=len(roots)))
    kept = np.flatnonzero(odds >= np.maximum(best, 0) - margin)
    if len(kept) and np.bincount(roots[kept]).max() > most:
        return kept[_best_of_groups(roots[kept], odds[kept], most)]
    return kept
