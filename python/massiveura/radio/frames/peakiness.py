"""How much a slot looks like a few columns of the codebook, as it does only when aligned."""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.sparse

from massiveura.air.codebook import Codebook, DftCodebook

_PEAK_DEVIATIONS = 2.5
_ENERGIES_AT_ONCE = 1 << 16


class Peakiness:
    """Scores the matched-filter energies that stand out from the rest.

    An idle receiver scores hundreds of slots a frame, so this works on batches in single
    precision, where the detectors' operators take one slot in double.
    """

    def __init__(self, book: Codebook) -> None:
        self._book = book
        if isinstance(book, DftCodebook):
            spacings = ((book.rows[:, None] - book.rows) % book.period).ravel()
            masks = np.outer(book.mask.conj(), book.mask).ravel().astype(np.complex64)
            binning = scipy.sparse.csr_matrix(
                (masks, (spacings, np.arange(len(masks)))), shape=(book.period, len(masks))
            )
            self._binning = binning[: book.period // 2 + 1]

    def work(self, antennas: int) -> int:
        """About the multiplications that one slot takes."""
        book = self._book
        if isinstance(book, DftCodebook):
            return 128 * book.size + book.length**2 * antennas
        return book.size * book.length * min(book.length, antennas)

    def __call__(self, slots: np.ndarray) -> np.ndarray:
        """Score each of (slots, time, antennas)."""
        step = max(1, _ENERGIES_AT_ONCE // self._book.size)
        scores = []
        for start in range(0, len(slots), step):
            energies = self._energies(np.ascontiguousarray(slots[start : start + step]))
            energies -= energies.mean(axis=1, keepdims=True)
            spread = np.sqrt(np.mean(energies**2, axis=1, keepdims=True))
            excess = np.maximum(energies / np.where(spread, spread, 1) - _PEAK_DEVIATIONS, 0)
            scores.append(np.sum(excess**2, axis=1))
        return np.concatenate(scores)

    def _energies(self, slots: np.ndarray) -> np.ndarray:
        book = self._book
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
