"""Unit phasors in single precision."""

from __future__ import annotations

import numpy as np


def phasors(cycles: np.ndarray) -> np.ndarray:
    """Return exp(2 pi j cycles) in single precision, without losing accuracy to whole turns."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)
