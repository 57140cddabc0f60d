"""Measured channel matrices, made ready for replay."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike


def measured_matrices(source: ArrayLike | os.PathLike[str], antennas: int) -> np.ndarray:
    """Return (snapshots, users, antennas) matrices of unit mean power."""
    matrices = np.array(source, np.complex64, ndmin=3)
    if matrices.ndim != 3 or matrices.shape[2] != antennas:
        raise ValueError(f"measured must have shape (snapshots, users, {antennas})")
    return matrices / np.sqrt(np.mean(np.abs(matrices) ** 2))
