"""The matched-filter energy of every column, in batches of slots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.sparse

from massiveura.air.codebook import Codebook, DftCodebook

_PEAK_DEVIATIONS = 2.5  # chosen: about 1 % of the columns of noise pass it
_GONE = 1e-3  # of the mean energy; derived: noise on one antenna is seldom so faint
_ENERGIES_AT_ONCE = 1 << 16  # chosen: stays in the cache


class ColumnEnergies:
    """Column a of a slot Y has the energy |a^H Y|^2, summed over the antennas.

    A search scores hundreds of slots, so this works on batches in single precision, where the
    detectors' operators take one slot in double.
    """

    def __init__(self, book: Codebook) -> None:
        self.book = book
        if isinstance(book, DftCodebook):
            spacings = ((book.rows[:, None] - book.rows) % book.period).ravel()
            masks = np.outer(book.mask.conj(), book.mask).ravel().astype(np.complex64)
            binning = scipy.sparse.csr_matrix(
                (masks, (spacings, np.arange(len(masks)))), shape=(book.period, len(masks))
            )
            self._binning = binning[: book.period // 2 + 1]

    def work(self, antennas: int) -> int:
        """About the multiplications that one slot takes."""
        book = self.book
        if isinstance(book, DftCodebook):
            return 128 * book.size + book.length**2 * antennas
        return book.size * book.length * min(book.length, antennas)

    def scores(self, slots: np.ndarray, as_gaussian: bool = False) -> np.ndarray:
        """The energies of (slots, time, antennas), in deviations from each slot's mean.

        `as_gaussian` takes their fourth roots, which in noise have about a Gaussian's tail. A
        column that was projected out then counts as a usual one.
        """
        return np.concatenate(list(self._batches(slots, as_gaussian)))

    def peakiness(self, slots: np.ndarray) -> np.ndarray:
        """How far a few columns stand out of each slot: the sum of max(score - 2.5, 0)^2."""
        excesses = (np.maximum(scores - _PEAK_DEVIATIONS, 0) for scores in self._batches(slots))
        return np.concatenate([np.sum(excess**2, axis=1) for excess in excesses])

    def _batches(self, slots: np.ndarray, as_gaussian: bool = False) -> Iterator[np.ndarray]:
        step = max(1, _ENERGIES_AT_ONCE // self.book.size)
        for start in range(0, len(slots), step):
            energies = self._energies(np.ascontiguousarray(slots[start : start + step]))
            if as_gaussian:
                usual = energies.mean(axis=1, keepdims=True)
                energies = np.sqrt(np.sqrt(np.where(energies > _GONE * usual, energies, usual)))
            energies -= energies.mean(axis=1, keepdims=True)
            spread = np.sqrt(np.mean(energies**2, axis=1, keepdims=True, dtype=float))
            yield energies / np.where(spread, spread, 1).astype(np.float32)

    def _energies(self, slots: np.ndarray) -> np.ndarray:
        book = self.book
        if isinstance(book, DftCodebook):
            covariances = slots @ slots.conj().transpose(0, 2, 1)
            bins = np.array([self._binning @ covariance.ravel() for covariance in covariances])
            return scipy.fft.hfft(bins, book.period)[:, : book.size]
        factors = slots.conj()
        if slots.shape[2] > book.length:  # a square factor of the covariance serves as well
            triangles = np.asarray(np.linalg.qr(slots.transpose(0, 2, 1), mode="r"))
            factors = triangles.conj().transpose(0, 2, 1)
        products = (book.unit_columns @ factors).view(np.float32)
        return np.einsum("skm,skm->sk", products, products)
