"""Messages that could trade their tails: the one doubt that no amount of power removes.

If the heads of two messages owe the same parity in all later slots, each head fits either tail.
Both pairings explain the same columns, and only a difference of power tells them apart.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.held import HeldUsers

_MOST_PARITY = 40  # derived: two of 1000 heads agree in more bits once in 2 million frames


def swap_doubts(code: TreeCode, held: HeldUsers, antennas: float) -> np.ndarray:
    """For each path, the odds that its head belongs to another path's tail.

    With the larger spread s of the two, a log power has the variance `v = 1 / M + s^2` a slot. So a
    trade of n slots between powers p and p' has the odds `exp(-n log(p / p')^2 / 2 v)`.
    """
    paths, powers, spreads = held
    doubts = np.zeros(len(paths))
    for slot, debts in _debts(code, paths):
        values, counts = np.unique(debts, return_counts=True)
        for shared in values[counts > 1]:
            group = np.flatnonzero(debts == shared)
            for path in group:
                differs = paths[group] != paths[path]
                # A trade counts at the slot where the two tails part, and needs two heads.
                rivals = differs[:, slot] & differs[:, :slot].any(axis=1)
                contrast = np.log(powers[group] / powers[path]) ** 2 * differs[:, slot:].sum(axis=1)
                contrast /= 1 / antennas + np.maximum(spreads[group], spreads[path]) ** 2
                doubts[path] += np.exp(-contrast[rivals] / 2).sum()
    return doubts


def _debts(code: TreeCode, paths: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """From the last slot back: the parity that each head before it owes, as one integer."""
    debts, width = np.zeros(len(paths), dtype=np.int64), 0
    owed_by_bit = np.zeros(code.message_bits, dtype=np.int64)
    for slot in range(code.slots - 1, 0, -1):
        fresh = int(code.fresh_bits[slot])
        for bit in range(fresh):
            debts ^= (paths[:, slot] >> (fresh - 1 - bit) & 1) * owed_by_bit[
                code.starts[slot] + bit
            ]
        debts |= paths[:, slot] >> fresh << width
        owed_by_bit |= code.generator[slot] << width
        width += int(code.parity_bits[slot])
        if width > _MOST_PARITY:
            return
        if fresh:
            yield slot, debts
