"""GMSK as a linear modulation: a chip's bits, the symbols that they stand for, and the pulses.

A 1 turns the phase up by a quarter, and a 0 down. Symbol k is the phase at which bit k begins.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from massiveura.air.pulse import PHASE_REACH

INDEX = 0.5  # the modulation index: twice the deviation over the bit rate
BT = 0.5  # the Gaussian filter's bandwidth over the bit rate; every chip offers this one
# Of the bit rate; tuned: narrower chirps are found less often, and bits cannot follow wider ones.
SWEEP = 0.5


def symbols_of(bits: np.ndarray) -> np.ndarray:
    """The symbols of each row of bits, from a phase of 0."""
    steps = 2 * bits.astype(np.int64) - 1
    return np.array([1, 1j, -1, -1j])[(steps.cumsum(axis=-1) - steps) % 4]


def bits_of(symbols: np.ndarray) -> np.ndarray:
    """Undo `symbols_of`, for a row that ends at the phase at which it began."""
    return ((np.roll(symbols, -1) * symbols.conj()).imag > 0).astype(np.uint8)


def phases_of(symbols: np.ndarray) -> np.ndarray:
    """The unwrapped phase of each symbol of such a row, in radians."""
    steps = np.pi * (bits_of(symbols) - 0.5)
    return steps.cumsum() - steps


def balanced(bits: np.ndarray) -> np.ndarray:
    """Invert the fewest leading bits of each row that leave as many ones as zeros.

    The phase then comes back, so an error of the index does not add up from row to row.
    """
    steps = 2 * bits.astype(np.int64) - 1
    before = steps.cumsum(axis=1) - steps
    counts = np.argmax(2 * before == steps.sum(axis=1, keepdims=True), axis=1)
    return bits ^ (np.arange(bits.shape[1]) < counts[:, None])


def chirp_phases(count: int) -> np.ndarray:
    """Those of a rising chirp, in quarter turns, before each of `count` bits and after the last."""
    places = np.arange(count + 1)
    return 2 * SWEEP * places * (places - count) / count


def chirp_bits(count: int) -> np.ndarray:
    """The bits whose phase stays nearest to the chirp's."""
    bits, phase = np.zeros(count, np.uint8), 0
    for index, ideal in enumerate(chirp_phases(count)[1:].tolist()):
        bits[index] = is_behind = ideal > phase
        phase += 2 * is_behind - 1
    return bits


def blur_of(bt: float) -> float:
    """The deviation of the Gaussian filter's impulse response, in bits."""
    return math.sqrt(math.log(2)) / (2 * math.pi * bt)


def phase_pulse(time: np.ndarray, blur: float) -> np.ndarray:
    """A triangle under the Gaussian filter: a train of them takes symbols' phases to a chip's."""
    return _ramp(time + 1, blur) - 2 * _ramp(time, blur) + _ramp(time - 1, blur)


def phase_pulse_slope(time: np.ndarray, blur: float) -> np.ndarray:
    """The derivative of `phase_pulse` by the blur."""
    return _bell(time + 1, blur) - 2 * _bell(time, blur) + _bell(time - 1, blur)


def main_pulse(time: np.ndarray) -> np.ndarray:
    """Laurent's first pulse: a train of them takes the symbols to 99.9 % of a chip's signal.

    With q(t) the share of its turn that a bit has made t after it began, it is the product of
    sin(pi / 2 q(k + t)) sin(pi / 2 q(k - t)) over k from 1 on.
    """
    since = np.stack([time, -time], axis=-1)[..., None] + np.arange(1, 2 * PHASE_REACH)
    turns = _ramp(since, blur_of(BT)) - _ramp(since - 1, blur_of(BT))
    return np.prod(np.sin(np.pi / 2 * turns), axis=(-1, -2))


def _ramp(time: np.ndarray, blur: float) -> np.ndarray:
    """max(time, 0) under the Gaussian filter."""
    return time * ndtr(time / blur) + blur * _bell(time, blur)


def _bell(time: np.ndarray, blur: float) -> np.ndarray:
    return np.exp(-((time / blur) ** 2) / 2) / math.sqrt(2 * math.pi)
