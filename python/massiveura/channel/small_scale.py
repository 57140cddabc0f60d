"""Small-scale fading: unit-power coefficients between each user and each antenna."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky

from massiveura.gaussians import complex_gaussian
from massiveura.phasors import phasors


class _Ray(NamedTuple):
    """(users, antennas) coefficients that hold during `block`, and turn by `shift` a sample."""

    block: slice
    shift: float
    coefficients: np.ndarray


@dataclass(frozen=True, eq=False)
class Fading:
    """One draw of the fading of one path of each user, over `length` samples.

    The scattered part is a Gauss-Markov process from block to block,

        h[b] = memory h[b - 1] + sqrt(1 - memory^2) w[b],    w[b] ~ CN(0, I),

    with Clarke's spectrum inside a block. With Rician factor K and a plane wave d, the whole is
    (h + sqrt(K) d) / sqrt(1 + K).

    Args:
        shares: (users, sites) powers, of mean 1 for each user. Each site is an array of its own.
        scatter_rng: Gives the random stream of a block, afresh at each call.
        direct_rng: Likewise for the line of sight.
        memory: One number a user, or None for independent blocks.
        doppler: The largest shift, in cycles a sample.
        horizon: The lag up to which Clarke's correlation holds, if less than a block.
        replayed: (blocks, users, antennas) coefficients to take in place of random ones.
    """

    shares: np.ndarray
    antennas: int
    length: int
    block_length: int
    scatter_rng: Callable[[int], np.random.Generator]
    direct_rng: Callable[[], np.random.Generator]
    memory: np.ndarray | None = None
    doppler: float = 0.0
    correlation: float = 0.0
    rician_factor: float = 0.0
    replayed: np.ndarray | None = None
    horizon: int | None = None

    @property
    def users(self) -> int:
        return len(self.shares)

    @property
    def _sites(self) -> int:
        return self.shares.shape[1]

    @functools.cached_property
    def _amplitudes(self) -> np.ndarray:
        return np.sqrt(self.shares, dtype=np.float32).repeat(self.antennas // self._sites, axis=1)

    def _at_sites(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients if self._sites == 1 else coefficients * self._amplitudes

    @property
    def _shifts(self) -> np.ndarray:
        return doppler_shifts(self.doppler, self.horizon or self.block_length)

    def carry(self, sent: np.ndarray) -> np.ndarray:
        """Take (users, length) samples to the (length, antennas) that the array receives."""
        received = np.zeros((self.length, self.antennas), np.complex64)
        for block, shift, coefficients in self._rays():
            faded = sent[:, block].T @ coefficients
            if self.doppler:
                faded = faded * phasors(shift * np.arange(self.block_length))[:, None]
            received[block] += faded
        received = self._shaped(received)
        if not self.rician_factor:
            return received
        steering, shifts = self._plane_waves()
        if self.doppler:
            sent = sent * phasors(shifts * np.arange(self.length))
        return self._with_direct(received, sent.T @ steering)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The (times, users, antennas) coefficients that `carry` applies at these samples."""
        values = np.zeros((len(times), self.users, self.antennas), np.complex64)
        for block, shift, coefficients in self._rays():
            inside = (block.start <= times) & (times < block.stop)
            turns = phasors(shift * (times[inside] - block.start))
            values[inside] += turns[:, None, None] * coefficients
        values = self._shaped(values.reshape(-1, self.antennas)).reshape(values.shape)
        if not self.rician_factor:
            return values
        steering, shifts = self._plane_waves()
        return self._with_direct(values, phasors(times[:, None, None] * shifts) * steering)

    def _rays(self) -> Iterator[_Ray]:
        shifts = self._shifts
        earlier: dict[int, np.ndarray] = {}
        for index, start in enumerate(range(0, self.length, self.block_length)):
            block = slice(start, start + self.block_length)
            if self.replayed is not None:
                yield _Ray(block, 0.0, self._at_sites(self.replayed[index]))
                continue
            rngs = [self.scatter_rng(index)]
            if self.doppler:
                rngs = list(map(np.random.default_rng, rngs[0].integers(2**63, size=len(shifts))))
            for ray, (shift, rng) in enumerate(zip(shifts, rngs, strict=True)):
                fresh = complex_gaussian(rng, self.users, self.antennas)
                if self.memory is not None:
                    if index:
                        kept = self.memory[:, None].astype(np.float32)
                        fresh = kept * earlier[ray] + np.sqrt(1 - kept**2) * fresh
                    # A ray goes on turning from where the block leaves it.
                    earlier[ray] = fresh * phasors(np.array([shift * self.block_length]))
                yield _Ray(block, shift, self._at_sites(fresh))

    def _shaped(self, summed: np.ndarray) -> np.ndarray:
        """Bring a sum over the rays to unit power, and correlate each site's antennas."""
        if self.doppler:
            summed /= np.float32(np.sqrt(len(self._shifts)))
        if not self.correlation:
            return summed
        by_site = summed.reshape(-1, self.antennas // self._sites)
        return correlate(by_site, self.correlation).reshape(summed.shape)

    def _plane_waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Each user's steering vector, on lines of half-wavelength spacing, and Doppler shift."""
        bearing, phase, heading = (
            self.direct_rng().random((self.users * self._sites, 3, 1)).swapaxes(0, 1)
        )
        line = np.arange(self.antennas // self._sites)
        steering = phasors(phase + 0.5 * np.cos(np.pi * bearing) * line)
        shifts = self.doppler * np.cos(np.pi * heading[:: self._sites])
        return self._at_sites(steering.reshape(self.users, self.antennas)), shifts

    def _with_direct(self, scattered: np.ndarray, direct: np.ndarray) -> np.ndarray:
        total = scattered + np.float32(np.sqrt(self.rician_factor)) * direct
        return total / np.float32(np.sqrt(1 + self.rician_factor))


def correlate(white: np.ndarray, correlation: float) -> np.ndarray:
    """Give independent antennas (columns) i and j the correlation `correlation ** |i - j|`."""
    antennas = white.T.copy()
    kept, fresh = np.float32(correlation), np.float32(np.sqrt(1 - correlation**2))
    for index in range(1, len(antennas)):
        antennas[index] = kept * antennas[index - 1] + fresh * antennas[index]
    return antennas.T.copy()


def doppler_shifts(doppler: float, symbols: int) -> np.ndarray:
    """Return the shifts of rays of equal power that make up Clarke's spectrum over `symbols`.

    These are Gauss-Chebyshev nodes, so the rays' mean phasor at a lag t is
    J0(2 pi doppler t) to within 1e-4. Shifts and `doppler` are in cycles a symbol.
    """
    if doppler == 0:
        return np.zeros(1)
    half_phase = np.pi * doppler * symbols
    rays = int(np.ceil(half_phase + 2.5 * np.cbrt(half_phase))) + 1
    return doppler * np.cos(np.pi * (np.arange(rays) + 0.5) / rays)


def draw_from_covariance(
    rng: np.random.Generator, sent: np.ndarray, antennas: int, noise_variance: float
) -> np.ndarray:
    """Draw Rayleigh fading plus noise in one step, as antennas of covariance A A^H + noise I.

    The distribution is exactly that of `Fading` plus noise, and the cost no longer grows as
    users times antennas.
    """
    symbols = sent.shape[1]
    covariance = sent.T @ sent.conj()
    covariance[np.diag_indices(symbols)] += noise_variance
    root = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    return root @ complex_gaussian(rng, symbols, antennas)
