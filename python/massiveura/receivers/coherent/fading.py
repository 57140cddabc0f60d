"""Kalman filtering and smoothing of one ray's channel over the slots of a frame.

The model is that of the search, with the carrier taken off:

    y[s] = g[s] h[s] + n[s],        h[s + 1] = a h[s] + w[s]

`outputs` are y, as (slots, antennas), in noise of unit variance. `gains` are g.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura.receivers.coherent import rules

MEMORIES = np.array(rules.MEMORIES)


class FadingModel(NamedTuple):
    """The variance of h, its memory a, and each slot's log likelihood ratio given those before."""

    variance: float
    memory: float
    by_slot: np.ndarray


def is_promising(outputs: np.ndarray, gains: np.ndarray) -> bool:
    """Whether `outputs` show a steady channel or extra energy: a cheap test before `select`."""
    coherent, excess = _moments(outputs, gains)
    bar = rules.PROMISING_DEVIATIONS / np.sqrt(outputs.shape[1])
    return bool(coherent > bar or excess > bar * np.sqrt(np.count_nonzero(gains)))


def _moments(outputs: np.ndarray, gains: np.ndarray) -> tuple[float, float]:
    """Two estimates of the SNR over the whole frame: of the slots' sum, and of their energies."""
    antennas, weight = outputs.shape[1], float(gains @ gains) + 1e-30
    coherent = float(row_energies(gains @ outputs)) / weight / antennas - 1
    return coherent, float(np.sum(row_energies(outputs)[gains > 0] / antennas - 1))


def select(outputs: np.ndarray, gains: np.ndarray) -> FadingModel:
    """The likeliest model. With the prediction m, its variance P and d = 1 + g^2 P, a slot's log
    likelihood ratio against noise alone is |y|^2 - |y - g m|^2 / d - M log d.
    """
    antennas, weight = outputs.shape[1], float(gains @ gains) + 1e-30
    energies = row_energies(outputs)
    coherent, excess = _moments(outputs, gains)
    steady = max(coherent, rules.LEAST_SNR) / weight
    prior = np.where(MEMORIES == 1, steady, max(steady, excess / weight))
    variance, means = prior, np.zeros((len(MEMORIES), antennas), complex)
    by_slot = np.empty((len(MEMORIES), len(gains)))
    for slot, (heard, gain) in enumerate(zip(outputs, gains, strict=True)):
        total, surprise = 1 + gain**2 * variance, heard - gain * means
        by_slot[:, slot] = (
            energies[slot] - row_energies(surprise) / total - antennas * np.log(total)
        )
        means = MEMORIES[:, None] * (means + (gain * variance / total)[:, None] * surprise)
        variance = MEMORIES**2 * variance / total + (1 - MEMORIES**2) * prior
    best = int(np.argmax(by_slot.sum(axis=1) - rules.FADING_NATS * (MEMORIES < 1)))
    return FadingModel(float(prior[best]), float(MEMORIES[best]), by_slot[best])


def smooth(
    outputs: np.ndarray, gains: np.ndarray, variance: float, memory: float
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior means and variances of h: C G (G C G + I)^-1 y, with C its covariance."""
    lags = abs(np.subtract.outer(*[np.arange(len(gains))] * 2))
    prior = variance * memory**lags
    seen = gains[:, None] * prior
    smoother = np.linalg.solve(seen * gains + np.eye(len(gains)), seen).T
    return smoother @ outputs, variance - np.einsum("st,ts->s", smoother, seen)


def row_energies(rows: np.ndarray) -> np.ndarray:
    """|row|^2 of each row."""
    return np.sum(rows.real**2 + rows.imag**2, axis=-1)
