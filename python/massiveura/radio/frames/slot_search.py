"""Where slots start and how far the carrier is off, from the structure of a dft codebook.

Column k has the symbols m[a] exp(2 pi j rows[a] k / period). With the covariance over the antennas
R[a, b] = y[a] . conj(y[b]), take symbols a, b, c, d with rows[a] - rows[b] = rows[c] - rows[d].
In R[a, b] conj(R[c, d]) the column then cancels, whatever each user sends. What remains is the
users' squared powers, times a known phase of the mask m, times exp(2 pi j f (a - b - c + d)) for
a carrier offset f. Thousands of such terms add up only at the right start and offset:

    score(start, f) = Re sum over slots and terms of
        conj(mask phase) exp(-2 pi j f (a - b - c + d)) R[a, b] conj(R[c, d])

Up to a constant, that is the variance of the matched-filter energies across the columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from massiveura import backend as backends
from massiveura.air.codebook import Codebook, DftCodebook
from massiveura.phasors import phasors

_MIN_TERMS = 500  # chosen: with fewer, a lone user that decodes well is too faint for the search
_MAX_TERMS = 8192  # chosen: bounds the time; every preset but L200 has fewer
_TERMS_AT_ONCE = 32  # chosen: stays in the cache
_SLOTS_AT_ONCE = 16  # chosen: bounds the memory
_OFFSET_STEP = 0.25  # cycles a slot; derived: midway between two, the score is 10 % lower
_FARTHEST = 0.5  # cycles a symbol; derived: the scores repeat beyond it


@dataclass(frozen=True)
class SlotEvidence:
    """Scores as (offsets, starts), and their variance where there is only noise. Both add up.

    `sums` holds the terms that the scores are steered from.
    """

    scores: np.ndarray
    variance: float
    sums: np.ndarray


@dataclass(frozen=True)
class SlotSighting:
    """Slots seem to begin `start` symbols into those expected, at a carrier of `offset`."""

    start: float
    offset: float
    deviations: float


def offset_grid(limit: float, slot_length: int, step: float) -> np.ndarray:
    """Offsets `step` cycles a slot apart that cover +-`limit`, 0 among them."""
    count = int(np.ceil(limit * slot_length / step))
    return np.arange(-count, count + 1) * step / slot_length


class EqualSpacingSearch:
    """Scores carrier offsets of up to `max_offset` cycles a symbol against every start."""

    def __init__(self, book: DftCodebook, max_offset: float) -> None:
        self.offsets = offset_grid(max_offset, book.length, _OFFSET_STEP)
        self._length = book.length
        a, b, c, d = _equally_spaced(book)
        self.terms = len(a)
        self._places = np.stack([a - b, b, d - c, np.minimum(c, d)], axis=1)
        mask = book.mask
        self._weights = (mask[a].conj() * mask[b] * mask[c] * mask[d].conj()).astype(np.complex64)
        self._steering = self._steered(self.offsets)
        self._all_offsets = offset_grid(_FARTHEST, book.length, _OFFSET_STEP)

    def _steered(self, offsets: np.ndarray) -> np.ndarray:
        return phasors(np.outer(offsets, np.arange(2 * self._length))).view(np.float32)

    @cached_property
    def _steering_to_all(self) -> np.ndarray:
        return self._steered(self._all_offsets)

    def evidence(self, readings: Sequence[np.ndarray], backend: str) -> SlotEvidence:
        """Score (time, antennas) symbols of some whole slots and one more.

        The `readings` are of the same stretch, at evenly spaced fractions of a symbol.
        """
        kernel = backends.kernels(backend).pick(spacing_sums)
        parts = [kernel(symbols, self._places, self._weights, self._length) for symbols in readings]
        sums = np.stack([part.T for part in parts], axis=1).reshape(-1, 2 * self._length)
        sums = np.ascontiguousarray(sums - sums.mean(axis=0)).view(np.float32)  # less any tones
        variances = np.einsum("sk,sk->s", sums, sums, dtype=float) / 2
        return SlotEvidence(self._steering @ sums.T, float(np.median(variances)), sums)

    def with_border(self, border: SlotEvidence, piece: SlotEvidence) -> SlotEvidence:
        """Add the starts in the slot before a `piece`, but for those at its own timing.

        A slot there does not lie across the `border`, and has been read with those before it.
        """
        starts = np.linspace(0, self._length, len(border.sums), endpoint=False)
        is_across = (starts > 1) & (starts < self._length - 1)
        return SlotEvidence(
            piece.scores + border.scores * is_across,
            piece.variance + border.variance,
            piece.sums + border.sums * is_across[:, None],
        )

    def at_start(self, pieces: Sequence[SlotEvidence], offset: float) -> float:
        """The deviations that the summed scores have at the expected start, and this offset."""
        scores, deviation = _summed(pieces)
        row = abs(self.offsets - offset).argmin()
        return float(scores[row, 0] / deviation) if deviation else 0.0

    def best(self, pieces: Sequence[SlotEvidence]) -> SlotSighting:
        """The peak of the summed scores. Tracking refines it, once a message decodes."""
        return self._peak(*_summed(pieces), self.offsets)

    def best_anywhere(self, pieces: Sequence[SlotEvidence]) -> SlotSighting:
        """The same over all carriers, also those that are not searched."""
        scores = self._steering_to_all @ np.sum([piece.sums for piece in pieces], axis=0).T
        return self._peak(scores, _summed(pieces)[1], self._all_offsets)

    def _peak(self, scores: np.ndarray, deviation: float, offsets: np.ndarray) -> SlotSighting:
        row, column = map(int, np.unravel_index(scores.argmax(), scores.shape))
        deviations = float(scores[row, column] / deviation) if deviation else 0.0
        start = column * self._length / scores.shape[1]
        return SlotSighting(start, float(offsets[row]), deviations)


def equal_spacing_search(book: Codebook, max_offset: float) -> EqualSpacingSearch | None:
    """None for a codebook that does not have enough of that structure."""
    search = EqualSpacingSearch(book, max_offset) if isinstance(book, DftCodebook) else None
    return search if search and search.terms >= _MIN_TERMS else None


def _summed(pieces: Sequence[SlotEvidence]) -> tuple[np.ndarray, float]:
    """The scores of all pieces together, and their deviation in noise."""
    scores = np.sum([piece.scores for piece in pieces], axis=0, dtype=float)
    return scores, float(np.sqrt(sum(piece.variance for piece in pieces)))


def spacing_sums(
    symbols: np.ndarray, places: np.ndarray, weights: np.ndarray, length: int
) -> np.ndarray:
    """The NumPy twin of the core's kernel, which lib/core/frames/slot_search.h describes."""
    sums = np.zeros((2 * length, length), np.complex64)
    for start in range(0, len(symbols) - length, _SLOTS_AT_ONCE * length):
        group = symbols[start : start + (_SLOTS_AT_ONCE + 1) * length]
        runs = sliding_window_view(_lag_products(group, length), len(group) - length, axis=1)
        for first in range(0, len(places), _TERMS_AT_ONCE):
            some = slice(first, first + _TERMS_AT_ONCE)
            lag, time, other_lag, other_time = places[some].T
            products = runs[lag, time] * runs[other_lag, other_time]
            folded = products.reshape(len(lag), -1, length).sum(axis=1)
            sums += (np.arange(2 * length)[:, None] == lag + other_lag) * weights[some] @ folded
    return sums


def _lag_products(symbols: np.ndarray, length: int) -> np.ndarray:
    """Row `lag` holds R[t + lag, t] for each t, and row `-lag` its conjugate."""
    products = np.zeros((2 * length - 1, len(symbols)), np.complex64)
    lags, times = np.ogrid[:length, :length]
    padded = np.concatenate([symbols, np.zeros_like(symbols[:length])])
    for start in range(0, len(symbols), length):
        block = padded[start : start + 2 * length] @ padded[start : start + length].conj().T
        products[:length, start : start + length] = block[times + lags, times]
    products[length:] = products[length - 1 : 0 : -1].conj()
    return products


def _equally_spaced(book: DftCodebook) -> np.ndarray:
    """The terms' symbols a, b, c and d, as four rows, with a > b and a - b >= c - d."""
    pairs = np.array(np.nonzero(~np.eye(book.length, dtype=bool)))
    spacings = (book.rows[pairs[0]] - book.rows[pairs[1]]) % book.period
    order = np.argsort(spacings, kind="stable")
    order = order[2 * spacings[order] <= book.period]  # the others are the conjugates
    terms = np.concatenate([pairs[:, order[side]] for side in _equal_pairs(spacings[order])])
    # Either exchange conjugates a term, which leaves its real part as it is.
    terms = np.where(terms[0] > terms[1], terms, terms[[1, 0, 3, 2]])
    terms = np.where(terms[0] - terms[1] >= terms[2] - terms[3], terms, terms[[2, 3, 0, 1]])
    return np.asarray(terms[:, np.argsort(terms[0] - terms[1], kind="stable")])


def _equal_pairs(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to a fixed number of pairs of places that hold equal values."""
    left = right = np.zeros(0, int)
    for distance in range(1, len(ordered)):
        equal = np.flatnonzero(ordered[distance:] == ordered[:-distance])
        if not len(equal) or len(left) >= _MAX_TERMS:
            break
        left, right = np.concatenate([left, equal]), np.concatenate([right, equal + distance])
    return left[:_MAX_TERMS], right[:_MAX_TERMS]
