"""Activity decisions: from estimated powers to the sorted indices of the active columns."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks


def active_above(powers: ArrayLike, threshold: float) -> np.ndarray:
    """The columns whose power exceeds `threshold`."""
    estimates = checks.real_array("powers", powers, 1)
    if checks.finite("threshold", threshold) < 0:
        raise ValueError(f"threshold must not be negative (linear, not dB), not {threshold:g}")
    return np.flatnonzero(estimates > threshold)


def active_relative(powers: ArrayLike, gains: ArrayLike, fraction: float = 0.5) -> np.ndarray:
    """The columns whose power exceeds `fraction` of their known gain."""
    estimates = checks.real_array("powers", powers, 1)
    known = checks.one_or_each("gains", gains, len(estimates), "column")
    return np.flatnonzero(estimates > checks.positive("fraction", fraction) * known)


def active_largest(powers: ArrayLike, count: int, margin: int = 0) -> np.ndarray:
    """The `count + margin` strongest columns; a column of zero power is never active."""
    estimates = checks.real_array("powers", powers, 1)
    wanted = checks.integer("count", count) + checks.integer("margin", margin)
    strongest = np.argsort(-estimates, kind="stable")[:wanted]
    return np.sort(strongest[estimates[strongest] > 0])
