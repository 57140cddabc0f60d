"""The loudest columns of each slot: all that a search of a very large codebook can afford."""

from __future__ import annotations

import numpy as np

from massiveura.air.codebook import Codebook
from massiveura.detectors.operators import operator_for

_LEAST_COLUMNS = 8192  # chosen: up to this size, filtering all columns costs less than choosing
_OUTPUT_BYTES = 1 << 27  # bounds the memory of one slot's matched-filter outputs


def shortlists(book: Codebook, slots: np.ndarray, width: int) -> list[np.ndarray]:
    """Ascending columns for each of (slots, slot length, antennas), or none if all will do."""
    count = min(max(_LEAST_COLUMNS, width // 2), max(1, _OUTPUT_BYTES // slots[0, 0].nbytes))
    if count >= book.size:
        return []
    operator, columns = operator_for(book), np.arange(book.size)
    lists = []
    for slot in slots:
        energies = operator.quadratic_forms((slot @ slot.conj().T).astype(complex), columns)
        lists.append(np.sort(np.argpartition(-energies, count)[:count]))
    return lists
