"""Removal of steady tones: the receiver's DC, a transmitter's carrier leakage, and spurs.

The twin is lib/core/frontend/tones.cc.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from massiveura import backend as backends
from massiveura.phasors import phasors
from massiveura.radio.frontend import rules

_AROUND = np.outer([-1, 1], np.arange(rules.NEAREST_BIN, rules.FARTHEST_BIN + 1))


def remove_tones(
    samples: np.ndarray, held: np.ndarray, most: int, is_thorough: bool, backend: str
) -> None:
    """Take up to `most` lines that stand out from the `held` of (antennas, time) samples, in place.

    If it `is_thorough`, DC goes too, however faint, and no loud burst sways any of the fits.
    """
    backends.kernels(backend).pick(_remove)(samples, held, most, is_thorough)


def _remove(samples: np.ndarray, held: np.ndarray, most: int, is_thorough: bool) -> None:
    frequencies = [0.0]
    if is_thorough:
        _subtract(samples, held, 0.0, held.astype(float))
    for _ in range(most):
        if (frequency := _strongest_tone(samples)) is None:
            break
        _subtract(samples, held, frequency, held.astype(float))
        frequencies.append(frequency)
    for frequency in frequencies if is_thorough else ():
        _refit_between_bursts(samples, held, frequency)


@backends.native_twin(_remove)
def _remove_natively(samples: np.ndarray, held: np.ndarray, most: int, is_thorough: bool) -> None:
    size = _spectrum_size(len(held))
    backends.native_core().remove_tones(samples, held, size, most, is_thorough)


def periodogram_of(samples: np.ndarray) -> np.ndarray:
    """That of (antennas, time) samples, summed over the antennas."""
    size = _spectrum_size(samples.shape[1])
    parts = scipy.fft.fft(samples, size, norm="forward").view(np.float32)
    squares = np.einsum("mk,mk->k", parts, parts)
    return np.asarray(squares[0::2] + squares[1::2])


def _spectrum_size(length: int) -> int:
    """Whole blocks, and only small factors, make a fast transform."""
    blocks = -(-length // rules.TONE_BLOCK)
    return rules.TONE_BLOCK * int(scipy.fft.next_fast_len(blocks, real=True))


def _strongest_tone(samples: np.ndarray) -> float | None:
    """The frequency, in cycles a sample, of a line in the spectrum of (antennas, time) samples."""
    periodogram = periodogram_of(samples)
    peak = int(periodogram.argmax())
    if periodogram[peak] <= rules.STANDS_OUT * periodogram.take(peak + _AROUND, mode="wrap").mean():
        return None
    frequency, half = peak / len(periodogram), samples.shape[1] // 2
    for _ in range(2):  # what is left of the frequency turns one half against the other
        tone = phasors(-frequency * np.arange(2 * half))
        first, second = samples[:, :half] @ tone[:half], samples[:, half : 2 * half] @ tone[half:]
        frequency += float(np.angle(np.vdot(first, second))) / (2 * np.pi * half)
    return frequency


def _refit_between_bursts(samples: np.ndarray, held: np.ndarray, frequency: float) -> None:
    """Mend the plain fit, which a loud burst sways so that it leaves a tone in the quiet parts.

    This is the least-squares fit with each block of samples weighted by its inverse power.
    """
    starts = np.arange(0, len(held), rules.TONE_BLOCK)
    parts = samples.view(np.float32)
    energies = np.add.reduceat(np.einsum("mt,mt->t", parts, parts), 2 * starts)
    counts = np.add.reduceat(held, starts, dtype=int)
    powers = energies / np.maximum(counts, 1)
    if not powers.any():
        return
    heard = np.sort(powers[counts > 0])
    quiet = max(heard[len(heard) // 4], rules.DEEPEST_BLOCK * heard[-1])
    if heard[-1] > rules.LOUD_BURST * quiet:
        weights = np.repeat(quiet / np.maximum(powers, quiet), rules.TONE_BLOCK)[: len(held)]
        _subtract(samples, held, frequency, weights * held)


def _subtract(samples: np.ndarray, held: np.ndarray, frequency: float, weights: np.ndarray) -> None:
    tone = phasors(frequency * np.arange(len(held))) * held if frequency else held
    # A sum in double precision leaves exactly nothing of a constant.
    probe = (weights * np.conj(tone)).astype(complex) / (weights.sum() or 1)
    for antenna in samples:
        antenna -= np.complex64(antenna @ probe) * tone
