"""The sample covariance of a slot: all that a detector needs of its samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from massiveura import backend as backends
from massiveura import checks
from massiveura.detectors import rules


def sample_covariance(samples: ArrayLike) -> np.ndarray:
    """`Y Y^H / M` for samples `Y` of shape (..., slot length, antennas)."""
    slots = checks.complex_array("samples", samples)
    if slots.ndim < 2 or not slots.shape[-1] or slots.shape[-2] > checks.MAX_SLOT_LENGTH:
        raise ValueError(
            f"samples must have shape (slot length of at most {checks.MAX_SLOT_LENGTH}, antennas), "
            f"not {slots.shape}"
        )
    with backends.single_threaded_blas():
        covariance = _mean_outer_product(slots)
    if not np.isfinite(covariance.diagonal(0, -2, -1)).all():
        raise ValueError(f"the power of samples does not fit {slots.dtype}: scale them down")
    return covariance


def _mean_outer_product(samples: np.ndarray) -> np.ndarray:
    slots = np.ascontiguousarray(samples)
    with np.errstate(all="ignore"):  # callers look at the diagonal
        covariance = slots @ slots.conj().swapaxes(-1, -2)
        covariance *= 1 / slots.shape[-1]
    return covariance


def sample_covariances(slots: np.ndarray, threads: int) -> np.ndarray:
    return np.stack(backends.parallel_map(_mean_outer_product, slots, threads))


def frame_covariances(slots: np.ndarray, backend: str, threads: int) -> tuple[np.ndarray, float]:
    """Single-precision covariances of unchecked (slots, L, M) samples, and their mean power."""
    with np.errstate(all="ignore"):
        single = slots.astype(np.complex64, copy=False)
        covariances = backends.kernels(backend).pick(sample_covariances)(single, threads)
        return covariances, float(covariances.diagonal(0, 1, 2).real.mean(dtype=float))


def check_shape(covariance: ArrayLike, length: int) -> np.ndarray:
    """Return `covariance` as a finite complex (length, length) array."""
    matrix = checks.complex_array("covariance", covariance)
    if matrix.shape != (length, length):
        raise ValueError(
            f"covariance must have shape ({length}, {length}), not {matrix.shape}: "
            "pass Y Y^H / M, with Y of shape (slot length, antennas)"
        )
    return matrix


def normalise(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """Split a valid covariance into one of unit mean power, and that power (0 for silence)."""
    matrix = covariance.astype(complex)
    peak = max(abs(matrix.real).max(), abs(matrix.imag).max())
    if peak < np.finfo(float).tiny:
        return matrix, 0.0
    matrix /= peak
    if abs(matrix - matrix.conj().T).max() > rules.ROUNDING:
        raise ValueError("covariance is not Hermitian: pass Y Y^H / M, with the conjugate")
    if lapack.zpotrf(matrix + rules.ROUNDING * np.eye(len(matrix)))[1]:
        raise ValueError("covariance is not positive semidefinite: pass Y Y^H / M, noise included")
    power = matrix.trace().real / len(matrix)
    return (matrix + matrix.conj().T) / (2 * power), power * peak
