"""Scores for where a frame starts and how far the carrier is off, from the beacon."""

from __future__ import annotations

import numpy as np
import scipy.fft

from massiveura.air.scheme import Scheme
from massiveura.phasors import phasors
from massiveura.radio.waveform import beacon_payload

_SLOTS = 8
_ANTENNAS = 32


def beacon_scores(scheme: Scheme, symbols: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Score every start that leaves a whole frame in (time, antennas), as (offsets, starts).

    Energies are added over slots and antennas, since each may fade differently.
    """
    length = scheme.slot_length
    starts = len(symbols) - scheme.frame_length + 1
    size = scipy.fft.next_fast_len(starts + length - 1)
    beacon = scheme.encode([beacon_payload(scheme)]).reshape(scheme.slots, length)
    carriers = phasors(np.outer(offsets, np.arange(length)))
    scores = np.zeros((len(offsets), starts), np.float32)
    for slot in np.unique(np.linspace(0, scheme.slots - 1, _SLOTS).astype(int)):
        heard = symbols[slot * length :][: starts + length - 1, :_ANTENNAS].T
        filters = scipy.fft.fft(beacon[slot] * carriers, size).conj()
        energy = np.zeros_like(scores)
        for spectrum in scipy.fft.fft(heard, size):
            energy += abs(scipy.fft.ifft(filters * spectrum, overwrite_x=True)[:, :starts]) ** 2
        # Dividing by the power at each start keeps loud stretches from winning.
        power = np.convolve(np.sum(abs(heard) ** 2, axis=0), np.ones(length, np.float32), "valid")
        scores += energy / (power + 1e-3 * power.max() + np.finfo(np.float32).tiny)
    return scores
