"""Finding other systems' signals slot by slot, and suppressing them across the antennas.

In a slot of n symbols on M antennas, noise of power N alone gives r = min(M, n) eigenvalues of
X^H X / max(M, n) with mean N. By the Marchenko-Pastur law, with c = r / max(M, n), they end near
N (1 + sqrt(c))^2, and their median is near N (1 - c / 3). A transmitter adds one large eigenvalue
for each path that the array resolves. Suppression scales the slot along each such eigenvector u,

    X  ->  X - (1 - sqrt(N / eigenvalue)) X u u^H,

which is the whitening that is best for the remaining users. On one antenna it blanks the slot.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_HEADROOM = 2.0  # over the edge of the noise's eigenvalues; chosen: less costs under 1 dB
_FEW_DIRECTIONS = 16  # chosen: with more, one slot gives the median to a few percent
_PRECISION = 1e-6  # of the largest eigenvalue; derived: ten times single precision's rounding


@dataclass(frozen=True)
class Interference:
    """What stands out of each slot.

    Attributes:
        floor: N, the power of the rest.
        edge: The largest eigenvalue that the rest gives.
        slots: Those that are hit.
        directions: Their strongest eigenvectors, as (slots, antennas, directions).
        eigenvalues: As (slots, directions), with 0 for one that does not stand out.
        level_db: The power at one antenna over N, in the worst slot; 0 if only the first or last
            slot is hit, where the pulses of a strong neighbouring frame reach.
        lost_share: Of all the frame's dimensions, those that are suppressed.
    """

    slot_length: int
    floor: float
    edge: float
    slots: np.ndarray
    directions: np.ndarray
    eigenvalues: np.ndarray
    level_db: float
    lost_share: float

    def suppressed(self, symbols: np.ndarray, to: float) -> np.ndarray:
        """(time, antennas) symbols, with the eigenvalues that stand out lowered to `to`."""
        if not len(self.slots):
            return symbols
        by_slot = symbols.reshape(-1, self.slot_length, symbols.shape[1]).copy()
        cuts = 1 - np.sqrt(to / np.maximum(self.eigenvalues, to))
        along = by_slot[self.slots] @ self.directions * cuts[:, None].astype(np.float32)
        by_slot[self.slots] -= along @ self.directions.conj().transpose(0, 2, 1)
        return by_slot.reshape(symbols.shape)


def find_interference(
    symbols: np.ndarray,
    slot_length: int,
    known_floor: float = math.inf,
    excused: float = 0.0,
    is_by_slot: bool = False,
) -> Interference:
    """Look at whole slots of (time, antennas) symbols, from which known users were taken.

    `known_floor` bounds N by earlier frames, which shows up an interferer that fills this one in
    time and space. A signal of up to `excused`, in power at one antenna, is no interferer.
    Where each slot has users of its own, it `is_by_slot`: only what passes the slot's other
    directions counts, as a crowd that was not found fills them all.
    """
    antennas = symbols.shape[1]
    by_slot = symbols.reshape(-1, slot_length, antennas)
    rank, longer = sorted((antennas, slot_length))
    adjoint = by_slot.conj().transpose(0, 2, 1)
    grams = (adjoint @ by_slot if antennas == rank else by_slot @ adjoint) / np.float32(longer)
    spectra, largest, is_solved = _some_spectra(grams)
    is_telling = is_solved & (largest > _PRECISION**2 * largest.max())
    medians = np.sort(spectra[is_telling, (rank - 1) // 2])
    floor = medians[len(medians) // 4] / (1 - rank / longer / 3) if len(medians) else 0.0
    floor = max(min(floor, known_floor), _PRECISION * largest.max())
    edge = floor * (1 + math.sqrt(rank / longer) + 1 / math.sqrt(longer)) ** 2
    if (may_be_hit := ~is_solved & (largest > _HEADROOM * edge + rank * excused)).any():
        spectra[may_be_hit] = np.linalg.eigvalsh(grams[may_be_hit])
    edges = np.full((len(spectra), 1), edge)
    if is_by_slot and rank > 1 and floor:
        edges *= np.maximum(spectra[:, (rank - 1) // 2, None] / (1 - rank / longer / 3) / floor, 1)
    standing_out = np.where(spectra > _HEADROOM * edges + rank * excused, spectra, 0)
    hit = np.flatnonzero(standing_out[:, -1])
    if not len(hit):
        return Interference(slot_length, floor, edge, hit, np.empty(0), np.empty(0), 0.0, 0.0)
    count = np.count_nonzero(standing_out, axis=1).max()
    directions = np.linalg.eigh(grams[hit])[1][:, :, -count:]
    if antennas != rank:
        directions = adjoint[hit] @ directions
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + np.finfo(np.float32).tiny
    inner = standing_out[1:-1] if len(by_slot) > 2 else standing_out
    level_db = 10 * math.log10(1 + inner.sum(axis=1).max() / rank / floor)
    lost_share = np.count_nonzero(standing_out) / standing_out.size
    return Interference(
        slot_length, floor, edge, hit, directions, standing_out[hit, -count:], level_db, lost_share
    )


def _some_spectra(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues of some slots, a bound on the largest of each slot, and which those are.

    On a large array, a few slots at the lower quartile of the power show the floor, and the bound
    (tr G^4)^(1/4) clears most others at a tenth of the cost.
    """
    if grams.shape[1] <= _FEW_DIRECTIONS:
        spectra = np.linalg.eigvalsh(grams).astype(float)
        return spectra, spectra[:, -1], np.ones(len(grams), bool)
    powers = np.einsum("sii->s", grams).real
    scales = 1 / np.maximum(powers, np.finfo(powers.dtype).tiny)  # or G^4 may underflow
    units = grams * scales.astype(grams.dtype)[:, None, None]
    squares = (units @ units).view(powers.dtype)
    bounds = powers * np.einsum("sij,sij->s", squares, squares).astype(float) ** 0.25
    order = np.argsort(powers, kind="stable")
    heard = order[bounds[order] > _PRECISION**2 * bounds.max()]
    spectra, is_solved = np.zeros(grams.shape[:2]), np.zeros(len(grams), bool)
    is_solved[heard[max(len(heard) // 4 - 1, 0) :][:3]] = True
    spectra[is_solved] = np.linalg.eigvalsh(grams[is_solved])
    return spectra, bounds, is_solved


def with_peaks_clipped(symbols: np.ndarray, slot_length: int) -> np.ndarray:
    """Symbols for a search, in which no signal, wanted or not, stands above the noise's edge."""
    found = find_interference(symbols, slot_length)
    return found.suppressed(symbols, found.edge)
