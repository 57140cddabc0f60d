"""What the tree code can carry, and how many paths its decoder must hold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from massiveura import checks

_TRIED_CAPS = 12  # chosen: path limits tried, in equal ratios up to the highest


class PathCounts(NamedTuple):
    """The expected paths that pass every parity check so far, after some slot."""

    sent: float
    false: float


def expected_paths(
    section_bits: int, parity_bits: Sequence[int], users: int, false_columns: float = 0
) -> list[PathCounts]:
    """The paths after each slot, if every slot lists the sent columns and `false_columns` others.

    The last entry's `false` is the expected number of false messages.
    """
    tree = _Tree(section_bits, users, false_columns)
    paths, bits = [_ROOT], 0
    for parity in parity_bits:
        fresh = section_bits - checks.integer("parity_bits", parity, 0, section_bits)
        bits += fresh
        paths.append(tree.grow(paths[-1], fresh, bits))
    return paths[1:]


def entropy_bound(section_bits: int, users: int) -> float:
    """The paper's limit on the outer rate: a slot tells no more than which columns are in use."""
    busy = _distinct(users, section_bits) / 2**section_bits
    entropy = float(special.entr([busy, 1 - busy]).sum()) / math.log(2)
    return 2**section_bits * entropy / (users * section_bits)


def shortest_profile(
    payload_bits: int,
    section_bits: int,
    users: int,
    false_columns: float,
    max_paths: float,
    max_false: float,
) -> tuple[int, ...] | None:
    """The parity profile of fewest slots that keeps both limits, or None if none was found."""
    tree = _Tree(section_bits, users, false_columns)
    caps = np.geomspace(min(users + false_columns, max_paths), max_paths, _TRIED_CAPS)
    found = filter(None, (_fill(tree, payload_bits, cap, max_false) for cap in caps))
    return min(found, key=len, default=None)  # of equals, the one under the lowest cap


_ROOT = PathCounts(1.0, 0.0)


class _Tree:
    def __init__(self, section_bits: int, users: int, false_columns: float) -> None:
        self.section_bits = checks.integer("section_bits", section_bits, 1, checks.MAX_SECTION_BITS)
        self._users = checks.integer("users", users, 1)
        listed = _distinct(users, section_bits) + checks.finite("false_columns", false_columns)
        self._listed_share = min(listed / 2**section_bits, 1.0)

    def grow(self, paths: PathCounts, fresh: int, bits: int) -> PathCounts:
        """Add a slot of `fresh` message bits, which makes `bits` in all.

        Each path has 2^fresh continuations of the right parity. Those that nobody sent are
        listed as often as any other column.
        """
        sent = _distinct(self._users, bits)
        if paths is _ROOT:  # here a column is a path, so the sent ones cannot be false too
            return PathCounts(sent, max(self._listed_share * 2**fresh - sent, 0.0))
        return PathCounts(sent, max(sum(paths) * 2**fresh - sent, 0.0) * self._listed_share)


def _fill(tree: _Tree, payload_bits: int, cap: float, max_false: float) -> tuple[int, ...] | None:
    """Give each slot as many message bits as `cap` paths allow, then add slots of parity alone."""
    bits = size = tree.section_bits
    paths, profile = tree.grow(_ROOT, size, size), [0]
    if sum(paths) > cap:
        return None
    while bits < payload_bits or paths.false > max_false:
        choices = range(min(size - 1, payload_bits - bits), -1, -1)
        fresh = next((n for n in choices if sum(tree.grow(paths, n, bits + n)) <= cap), None)
        if fresh is None or len(profile) == checks.MAX_SLOTS:
            return None
        bits += fresh
        paths = tree.grow(paths, fresh, bits)
        profile.append(size - fresh)
    return tuple(profile)


def _distinct(users: int, bits: int) -> float:
    """How many different values are expected among `users` random words of `bits` bits."""
    if bits > 64:
        return float(users)
    return -(2.0**bits) * math.expm1(users * math.log1p(-(2.0**-bits)))
