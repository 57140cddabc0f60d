"""A codebook as an operator, in NumPy: `A diag(x) A^H`, and `a_k^H W a_k` for many k.

Columns have unit power here, whatever their norms in the codebook.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.linalg import blas

from massiveura.air.codebook import Codebook, DftCodebook


class DenseOperator:
    """Answers with BLAS, at a cost that grows with the number of columns asked for."""

    pays_per_column = True

    def __init__(self, book: Codebook) -> None:
        self.length, self.size = book.length, book.size
        self._book = book
        self._rows = book.unit_columns

    def synthesize(self, powers: np.ndarray) -> np.ndarray:
        model = np.zeros((self.length, self.length), dtype=complex, order="F")
        for block in self._book.blocks(np.flatnonzero(powers)):
            scaled = self._rows[block] * np.sqrt(powers[block, None], dtype=float)
            model = blas.zherk(1.0, scaled.T, 1.0, model, overwrite_c=True)
        return model + np.triu(model, 1).conj().T

    def quadratic_forms(self, hermitian: np.ndarray, columns: np.ndarray) -> np.ndarray:
        # One triangle holds all of a Hermitian matrix, at half the work.
        half = np.asfortranarray(np.triu(hermitian) + np.triu(hermitian, 1))
        forms = [np.empty(0)]
        for block in self._book.blocks(columns):
            rows = self._rows[block].astype(complex)
            products = blas.ztrmm(1.0, half, rows.T).T
            forms.append(np.einsum("ki,ki->k", rows.view(float), products.view(float)))
        return np.concatenate(forms)


class DftOperator:
    """Answers for all columns with one FFT: entry (i, j) depends only on `r_i - r_j`."""

    pays_per_column = False

    def __init__(self, book: DftCodebook) -> None:
        self.length, self.size = book.length, book.size
        self._period = book.period
        self._bins = (book.rows[:, None] - book.rows) % book.period
        self._phases = np.outer(book.mask, book.mask.conj())

    def synthesize(self, powers: np.ndarray) -> np.ndarray:
        return fft.fft(powers.astype(float), self._period)[self._bins].conj() * self._phases

    def quadratic_forms(self, hermitian: np.ndarray, columns: np.ndarray) -> np.ndarray:
        entries = (hermitian * self._phases.conj()).ravel()
        real, imaginary = (
            np.bincount(self._bins.ravel(), part, self._period)
            for part in (entries.real, entries.imag)
        )
        return fft.hfft((real + 1j * imaginary)[: self._period // 2 + 1], self._period)[columns]


Operator = DenseOperator | DftOperator


def operator_for(book: Codebook) -> Operator:
    return DftOperator(book) if isinstance(book, DftCodebook) else DenseOperator(book)
