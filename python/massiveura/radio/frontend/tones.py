"""Removal of steady tones: the receiver's DC, a transmitter's carrier leakage, and spurs."""

from __future__ import annotations

import numpy as np

from massiveura.phasors import phasors

_STANDS_OUT = 25.0  # times the bins around it; derived: a bin of noise does so once in e^25
_AROUND = np.r_[-64:-3, 4:65]  # chosen: the nearest bins hold the tone's own leakage


def strongest_tone(samples: np.ndarray, periodogram: np.ndarray) -> float | None:
    """The frequency, in cycles a sample, of a line in the spectrum of (antennas, time) samples."""
    peak = int(periodogram.argmax())
    if periodogram[peak] <= _STANDS_OUT * periodogram.take(peak + _AROUND, mode="wrap").mean():
        return None
    frequency, half = peak / len(periodogram), samples.shape[1] // 2
    for _ in range(2):  # what is left of the frequency turns one half against the other
        tone = phasors(-frequency * np.arange(2 * half))
        first, second = samples[:, :half] @ tone[:half], samples[:, half : 2 * half] @ tone[half:]
        frequency += float(np.angle(np.vdot(first, second))) / (2 * np.pi * half)
    return frequency


def subtract_tone(samples: np.ndarray, held: np.ndarray, frequency: float) -> None:
    """Take the best-fitting tone out of each antenna's `held` samples, in place."""
    tone = phasors(frequency * np.arange(len(held))) * held if frequency else held
    for antenna in samples:
        # A sum in double precision leaves exactly nothing of a constant.
        total = np.sum(antenna * tone.conj() if frequency else antenna, dtype=complex)
        antenna -= np.complex64(total / max(1, np.count_nonzero(held))) * tone
