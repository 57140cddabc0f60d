"""Walking the tree code in NumPy, many paths at a time."""

from __future__ import annotations

import numpy as np

from massiveura.air.tree_code import TreeCode


class Paths:
    """Paths of equal length, with the parity that each owes in every later slot.

    At first there is one, which is empty.
    """

    def __init__(self, code: TreeCode) -> None:
        self._code = code
        self._steps: list[tuple[np.ndarray, np.ndarray]] = []
        self._owed: np.ndarray = np.zeros((1, code.slots), dtype=np.int32)

    def matches(self, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Look up each path's range in `candidates`, the next slot's columns ordered by parity."""
        slot = len(self._steps)
        parities = candidates >> self._code.fresh_bits[slot]
        counts = np.bincount(parities, minlength=1 << self._code.parity_bits[slot])
        return (np.cumsum(counts) - counts)[self._owed[:, 0]], counts[self._owed[:, 0]]

    def extend(self, parents: np.ndarray, columns: np.ndarray) -> None:
        """Replace the paths by these continuations of them."""
        code, slot = self._code, len(self._steps)
        fresh = code.fresh_bits[slot]
        values, places = np.unique(columns & ((1 << fresh) - 1), return_inverse=True)
        added = np.zeros((len(values), code.slots - slot - 1), dtype=np.int32)
        for bit in range(fresh):
            is_set = (values >> (fresh - 1 - bit) & 1).astype(bool)
            added[is_set] ^= code.generator[slot + 1 :, code.starts[slot] + bit].astype(np.int32)
        self._owed = self._owed[parents, 1:] ^ added[places]
        self._steps.append((parents.astype(np.int32), columns.astype(np.int32)))

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """The columns of the chosen paths, as (paths, slots so far)."""
        columns = []
        for parents, step in reversed(self._steps):
            columns.append(step[chosen])
            chosen = parents[chosen]
        return np.stack(columns[::-1], axis=1)


def spread_out(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (path, place) with `starts[path] <= place < starts[path] + counts[path]`."""
    paths = np.repeat(np.arange(len(counts)), counts)
    return paths, np.arange(len(paths)) + (starts - np.cumsum(counts) + counts)[paths]
