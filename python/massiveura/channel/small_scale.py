"""Small-scale fading: unit-power coefficients between each user and each antenna."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky

from massiveura.channel.draws import complex_gaussian
from massiveura.phasors import phasors


def correlate(white: np.ndarray, correlation: float) -> np.ndarray:
    """Give independent antennas (columns) i and j the correlation `correlation ** |i - j|`."""
    antennas = white.T.copy()
    kept, fresh = np.float32(correlation), np.float32(np.sqrt(1 - correlation**2))
    for index in range(1, len(antennas)):
        antennas[index] = kept * antennas[index - 1] + fresh * antennas[index]
    return antennas.T.copy()


def doppler_shifts(doppler: float, symbols: int) -> np.ndarray:
    """Return the shifts of paths of equal power that make up Clarke's spectrum over `symbols`.

    These are Gauss-Chebyshev nodes, so the paths' mean phasor at a lag t is
    J0(2 pi doppler t) to within 1e-4. Shifts and `doppler` are in cycles a symbol.
    """
    if doppler == 0:
        return np.zeros(1)
    half_phase = np.pi * doppler * symbols
    paths = int(np.ceil(half_phase + 2.5 * np.cbrt(half_phase))) + 1
    return doppler * np.cos(np.pi * (np.arange(paths) + 0.5) / paths)


def scatter(
    rng: np.random.Generator, sent: np.ndarray, antennas: int, doppler: float
) -> np.ndarray:
    """Carry `sent` (users, symbols) through one draw of Rayleigh fading, to (symbols, antennas)."""
    users, symbols = sent.shape
    if doppler == 0:
        return sent.T @ complex_gaussian(rng, users, antennas)
    shifts = doppler_shifts(doppler, symbols)
    received = np.zeros((symbols, antennas), np.complex64)
    for shift, seed in zip(shifts, rng.integers(2**63, size=len(shifts)), strict=True):
        path = sent.T @ complex_gaussian(np.random.default_rng(seed), users, antennas)
        received += path * phasors(shift * np.arange(symbols))[:, None]
    return received / np.float32(np.sqrt(len(shifts)))


def line_of_sight(
    rng: np.random.Generator, sent: np.ndarray, antennas: int, doppler: float
) -> np.ndarray:
    """Carry each user along one plane wave to a linear array with half-wavelength spacing."""
    users, symbols = sent.shape
    bearing, phase, heading = rng.random((users, 3)).T[:, :, None]
    steering = phasors(phase + 0.5 * np.cos(np.pi * bearing) * np.arange(antennas))
    if doppler:
        sent = sent * phasors(doppler * np.cos(np.pi * heading) * np.arange(symbols))
    return sent.T @ steering


def draw_from_covariance(
    rng: np.random.Generator, sent: np.ndarray, antennas: int, noise_variance: float
) -> np.ndarray:
    """Draw Rayleigh fading plus noise in one step, as antennas of covariance A A^H + noise I.

    The distribution is exactly that of `scatter` plus noise, and the cost no longer grows as
    users times antennas.
    """
    symbols = sent.shape[1]
    covariance = sent.T @ sent.conj()
    covariance[np.diag_indices(symbols)] += noise_variance
    root = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    return root @ complex_gaussian(rng, symbols, antennas)
