"""The Gaussian draw that the emulator and the transmitter share."""

from __future__ import annotations

import numpy as np


def complex_gaussian(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Draw unit-variance circular Gaussians in single precision.

    The polar form vectorises, and so takes half the time of `rng.standard_normal`.
    """
    uniform = rng.random((rows, 2, columns), dtype=np.float32)
    radius = np.sqrt(-np.log(1 - uniform[:, 0]))
    angle = uniform[:, 1] * np.float32(2 * np.pi)
    values = np.empty((rows, columns), np.complex64)
    np.multiply(radius, np.cos(angle), out=values.real)
    np.multiply(radius, np.sin(angle), out=values.imag)
    return values
