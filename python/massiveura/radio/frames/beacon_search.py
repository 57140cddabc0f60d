"""Scores for where a frame starts and how far the carrier is off, from the beacon."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft

from massiveura.phasors import phasors

_SLOTS = 8  # chosen, like the antennas, to bound the time
_ANTENNAS = 32
_DEVIATIONS = 5.5  # chosen: noise passes it now and then, which costs one decoding
_POWER_FLOOR = 1e-3  # of the loudest stretch; chosen: keeps silence from scoring


def find_beacon(
    beacon: np.ndarray, readings: Sequence[np.ndarray], offsets: np.ndarray
) -> tuple[float, float] | None:
    """The start in symbols and the carrier offset at which the beacon stands out, if it does.

    `beacon` is (slots, symbols). The `readings` are of the same stretch, at evenly spaced
    fractions of a symbol.
    """
    scores = np.array([_scores(beacon, symbols, offsets) for symbols in readings])
    if scores.max() <= scores.mean() + _DEVIATIONS * scores.std():
        return None
    phase, offset, start = map(int, np.unravel_index(scores.argmax(), scores.shape))
    return start + phase / len(readings), float(offsets[offset])


def _scores(beacon: np.ndarray, symbols: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Score every start that leaves a whole frame in (time, antennas), as (offsets, starts).

    With b the beacon's slot on a carrier and y the symbols from a start, the score is the sum over
    slots of |b^H y|^2 / |y|^2. Energies add, since each slot and antenna may fade differently.
    """
    slots, length = beacon.shape
    starts = len(symbols) - beacon.size + 1
    size = scipy.fft.next_fast_len(starts + length - 1)
    carriers = phasors(np.outer(offsets, np.arange(length)))
    scores = np.zeros((len(offsets), starts), np.float32)
    for slot in np.unique(np.linspace(0, slots - 1, _SLOTS).astype(int)):
        heard = symbols[slot * length :][: starts + length - 1, :_ANTENNAS].T
        filters = scipy.fft.fft(beacon[slot] * carriers, size).conj()
        energy = np.zeros_like(scores)
        for spectrum in scipy.fft.fft(heard, size):
            energy += abs(scipy.fft.ifft(filters * spectrum, overwrite_x=True)[:, :starts]) ** 2
        # Dividing by the power at each start keeps loud stretches from winning.
        power = np.convolve(np.sum(abs(heard) ** 2, axis=0), np.ones(length, np.float32), "valid")
        scores += energy / (power + _POWER_FLOOR * power.max() + np.finfo(np.float32).tiny)
    return scores
