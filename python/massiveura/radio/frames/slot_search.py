"""Scores for where a slot starts and how far the carrier is off, from the codebook alone.

Each search takes (time, antennas) symbols of some whole slots and one more, and scores every
start within the first slot against carrier offsets in cycles a symbol, as (offsets, starts).
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from massiveura import backend as backends
from massiveura.air.codebook import DftCodebook
from massiveura.phasors import phasors
from massiveura.radio.frames.peakiness import Peakiness
from massiveura.radio.frontend.window import without_carrier

_MAX_TERMS = 8192
_TERMS_AT_ONCE = 32  # stays in the cache


def offset_grid(limit: float, slot_length: int, step: float) -> np.ndarray:
    """Offsets `step` cycles a slot apart that cover +-`limit`, 0 among them."""
    count = int(np.ceil(limit * slot_length / step))
    return np.arange(-count, count + 1) * step / slot_length


class EqualSpacingSearch:
    """The fast search, for dft codebooks.

    Two pairs of symbols whose DFT rows are equally far apart turn alike in every column. So the
    product of one pair's covariance with the other's conjugate has a known phase, whatever the
    users send, and thousands of such terms add up when start and offset are right.
    """

    def __init__(self, book: DftCodebook, offsets: np.ndarray, backend: str) -> None:
        self.offsets = offsets
        is_native = backends.resolve(backend) == "native"
        self._fold_runs = backends.native_core().fold_runs if is_native else _fold_runs
        self._length = book.length
        one, other = np.nonzero(~np.eye(book.length, dtype=bool))
        spacings = (book.rows[one] - book.rows[other]) % book.period
        order = np.argsort(spacings, kind="stable")
        order = order[2 * spacings[order] <= book.period]  # the others are the conjugates
        left, right = (order[pairs] for pairs in _equal_pairs(spacings[order]))
        self._lags = np.stack([one[left] - other[left], other[right] - one[right]], axis=1)
        self._times = np.stack([other[left], one[right]], axis=1)
        self.terms = len(left)
        masks = book.mask[one] * book.mask[other].conj()
        known = (masks[left].conj() * masks[right]).astype(np.complex64)
        self._steering = known * phasors(-np.outer(offsets, self._lags.sum(axis=1)))

    def scores(self, symbols: np.ndarray) -> np.ndarray:
        products = _lag_products(symbols, self._length)
        starts = self._lags % len(products) * len(symbols) + self._times
        slots = len(symbols) // self._length - 1
        sums = self._fold_runs(products.ravel(), starts, slots, self._length)
        scores = (self._steering @ sums).real
        return scores - scores.mean(axis=1, keepdims=True)  # a tone scores alike at every start


def exhaustive_scores(peakiness: Peakiness, two_slots: np.ndarray, offset: float) -> np.ndarray:
    """The slow search, for any codebook: the peakiness of one slot at every start."""
    length = len(two_slots) // 2
    slots = sliding_window_view(without_carrier(two_slots, offset), length, axis=0)
    return peakiness(slots[:length].transpose(0, 2, 1))


def _equal_pairs(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to a fixed number of pairs of places that hold equal values."""
    left = right = np.zeros(0, int)
    for distance in range(1, len(ordered)):
        equal = np.flatnonzero(ordered[distance:] == ordered[:-distance])
        if not len(equal) or len(left) >= _MAX_TERMS:
            break
        left, right = np.concatenate([left, equal]), np.concatenate([right, equal + distance])
    return left[:_MAX_TERMS], right[:_MAX_TERMS]


def _fold_runs(values: np.ndarray, starts: np.ndarray, slots: int, length: int) -> np.ndarray:
    """For each row of `starts`, multiply two runs of `values` and sum over their slots."""
    runs = sliding_window_view(values, slots * length)
    sums = np.empty((len(starts), length), np.complex64)
    for first in range(0, len(starts), _TERMS_AT_ONCE):
        some = slice(first, first + _TERMS_AT_ONCE)
        products = runs[starts[some, 0]]
        products *= runs[starts[some, 1]]
        sums[some] = products.reshape(-1, slots, length).sum(axis=1)
    return sums


def _lag_products(symbols: np.ndarray, length: int) -> np.ndarray:
    """Entry [lag, t] is the covariance of times t + lag and t; negative lags count from the end."""
    products = np.zeros((2 * length - 1, len(symbols)), np.complex64)
    lags, times = np.ogrid[:length, :length]
    padded = np.concatenate([symbols, np.zeros_like(symbols[:length])])
    for start in range(0, len(symbols), length):
        block = padded[start : start + 2 * length] @ padded[start : start + length].conj().T
        products[:length, start : start + length] = block[times + lags, times]
    for lag in range(1, length):
        products[-lag, lag:] = products[lag, :-lag].conj()
    return products
