"""What imperfect radios do to symbols: phase wander, timing offset and quantisation."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import fft
from scipy.special import ndtr

from massiveura.phasors import phasors

# Derived: symbols of padding, past which a raised cosine of roll-off 0.1 or more is 90 dB down.
_PULSE_TAIL = 64


def wander(rng: np.random.Generator, users: int, length: int, deviation: float) -> np.ndarray:
    """(users, length) cycles of a Wiener process that has `deviation` radians at its end."""
    steps = rng.standard_normal((users, length))
    return np.cumsum(steps, axis=1) * (deviation / (2 * np.pi * np.sqrt(length)))


def delay(sent: np.ndarray, delays: np.ndarray, rolloff: float) -> np.ndarray:
    """Return what a matched filter samples when row k arrives `delays[k]` symbols late."""
    symbols = sent.shape[1]
    size = fft.next_fast_len(symbols + int(np.abs(delays).max()) + _PULSE_TAIL)
    frequency = fft.fftfreq(size)
    # Sampling once a symbol folds the pulse's two skirts onto each other.
    alias = frequency - np.sign(frequency)
    skirt = np.clip((np.abs(frequency) - 0.5) / rolloff + 0.5, 0, 1)
    weight = (0.5 + 0.5 * np.cos(np.pi * skirt)).astype(np.float32)
    response = weight * phasors(-np.outer(delays, frequency))
    response += (1 - weight) * phasors(-np.outer(delays, alias))
    return fft.ifft(fft.fft(sent, size) * response)[:, :symbols]


def quantise(samples: np.ndarray, bits: int) -> np.ndarray:
    """Round I and Q to 2 ** bits even levels, each antenna behind an ideal gain control."""
    deviation = np.sqrt(np.mean(np.abs(samples) ** 2, axis=0) / 2)
    step = (_best_step(bits) * deviation).astype(np.float32)
    divisor = np.where(step > 0, step, np.float32(1))
    half = 2 ** (bits - 1)
    rounded = np.empty_like(samples)
    for part, out in ((samples.real, rounded.real), (samples.imag, rounded.imag)):
        out[:] = (np.clip(np.floor(part / divisor), -half, half - 1) + 0.5) * step
    return rounded


@cache
def _best_step(bits: int) -> float:
    """Return the step that rounds a unit Gaussian with the least squared error."""
    half = 2 ** (bits - 1)
    levels = np.arange(half) + 0.5
    low, high = 0.0, 8.0 / half
    for _ in range(40):
        step = (low + high) / 2
        edges = np.append(np.arange(half) * step, np.inf)
        mass = -np.diff(ndtr(-edges))
        moment = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi)
        error_slope = levels @ (step * levels * mass - moment)
        low, high = (low, step) if error_slope > 0 else (step, high)
    return low
