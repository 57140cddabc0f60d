"""Takes the carrier offsets and delays of decoded users out of a frame that fades each slot.

A user with an offset arrives beside its columns. The difference is interference of its own, and
that of a strong user buries weak ones. Once the user is decoded, its offsets can be fitted.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from massiveura.air.pulse import raised_cosine

_TAPS = np.arange(-4, 5)  # derived: later taps of that pulse are below -45 dB
_DELTA = 1e-3  # derived: a step for differences, far below any delay that matters
_MOST_OFFSET = 0.5  # derived: in symbols, or in cycles a slot; a user further off does not decode

# Tuned on L100 and testbed, with powers over 30 dB and offsets of up to 0.2.
_MOST_STEPS = 6
_SIGNIFICANT = 8.0  # times the squared step that sampling noise alone would give
_LEAST_FLOOR = 1e-4  # of the received power: what the offsets do not model


def without_offsets(slots: np.ndarray, frames: np.ndarray, noise: float) -> np.ndarray | None:
    """`slots` (S, L, M), as if the users had no offsets; None if they have none to speak of.

    `frames` (users, S L) are the users' symbols at their received power, and `noise` stands for all
    else. With a delay and a carrier for each user, their symbols in a slot are the columns of B,
    and `C = B B^H + noise I`. Fisher scoring lowers `log det C + tr(C^-1 R)` over the slots. With
    `d` the derivative of a column `b` in one offset, its step is

        sum Re d^H (C^-1 R C^-1 - C^-1) b  /  sum (b^H C^-1 b  d^H C^-1 d + Re (b^H C^-1 d)^2)

    The channels are then estimated as `H = B^H C^-1 Y`, and `(B - B0) H` is subtracted.
    """
    count, length, antennas = slots.shape
    identity = np.eye(length, dtype=np.complex64)
    offsets = np.zeros((2, len(frames)))
    for attempt in range(_MOST_STEPS + 1):
        columns, derivatives = _arrivals(frames, count, *offsets)
        noise = max(noise, _LEAST_FLOOR)
        inverse = np.linalg.inv(columns @ _adjoint(columns) + np.float32(noise) * identity)
        whitened = inverse @ slots
        channels = _adjoint(columns) @ whitened
        if attempt == _MOST_STEPS:
            break
        filters = inverse @ columns
        slopes = _inner(derivatives, whitened @ _adjoint(channels) / antennas - filters).real
        curvatures = _inner(columns, filters).real * _inner(derivatives, inverse @ derivatives).real
        curvatures += (_inner(filters, derivatives) ** 2).real
        slope, curvature = slopes.sum(axis=1), curvatures.sum(axis=1) + np.finfo(np.float32).tiny
        if 2 * antennas * np.mean(slope**2 / curvature) < _SIGNIFICANT:
            break
        offsets = np.clip(offsets + slope / curvature, -_MOST_OFFSET, _MOST_OFFSET)
        noise *= np.vdot(whitened, whitened).real / antennas / inverse.trace(0, 1, 2).real.sum()
    if not offsets.any():
        return None
    return slots - (columns - _by_slot(frames, count)) @ channels


def _arrivals(
    frames: np.ndarray, slots: int, delays: np.ndarray, carriers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """B as (S, L, users), and its derivatives in the delays and in the carriers."""
    taps = _pulse(delays)
    slopes = (_pulse(delays + _DELTA) - taps) / _DELTA
    length = frames.shape[1] // slots
    # Each slot has a channel of its own, which takes up the phase at its middle.
    ramp = 2j * np.pi * (np.arange(length)[:, None] - (length - 1) / 2) / length
    turns = np.exp(ramp * carriers).astype(np.complex64)
    columns, by_delay = (
        _by_slot(np.array(list(map(_filtered, frames, each))), slots) * turns
        for each in (taps, slopes)
    )
    return columns, np.stack([by_delay, columns * ramp.astype(np.complex64)])


def _pulse(delays: np.ndarray) -> np.ndarray:
    """The default pulse, `delays` off its peak. Another changes only the far, small taps."""
    return raised_cosine(_TAPS - delays[:, None])


def _filtered(symbols: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return ndimage.convolve1d(symbols, taps, mode="constant")


def _by_slot(frames: np.ndarray, slots: int) -> np.ndarray:
    return np.ascontiguousarray(frames.T).reshape(slots, -1, len(frames))


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.conj().swapaxes(-1, -2))


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner product of each pair of columns."""
    return np.einsum("...lk,...lk->...k", left.conj(), right)
