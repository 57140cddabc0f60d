"""Columns that are active only because they imitate another system, or slots at another timing.

Enough columns can make up any waveform, and the covariance alone does not show that. The samples
do: all such columns come from one direction, and naming them takes more nats than they explain.
Real users who share a direction, as those of one radio do, explain far more.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from massiveura.air.codebook import Codebook
from massiveura.detectors.detector import Detection
from massiveura.detectors.mixture import deviance

_SHARED = 0.5  # of a channel's energy; chosen: it then lies more along a direction than beside it
_CAUTION = 3.5  # nats a user; tuned on 3 to 16 users: at 2, up to a fifth of those found are false
_PRECISION = 1e-12  # of the energy; derived: single precision's rounding
_MOST_DIRECTIONS = 4  # chosen: bounds the time
# Tuned on 1 to 200 users at a wrong timing. Their strays came with under 0.8 of the antennas
# counted, about log(N) + 3 nats each, and under 0.1 of the power together.
_MISFIT, _STRAY_EVIDENCE, _STRAY_SHARE = 0.85, 3.0, 0.15


def false_users(
    book: Codebook, samples: np.ndarray, detection: Detection, users: np.ndarray
) -> np.ndarray:
    """Those of the `users` found in a slot's (symbols, antennas) `samples` that are not real."""
    if not len(users):
        return users
    gains, noise = (detection.energy - detection.interference)[users], detection.noise_variance
    sent = book.columns(users) * np.sqrt(gains / noise)
    is_false = _imitators(samples / noise**0.5, sent, book.size)
    is_weak = _is_weak(detection, users)
    is_false |= is_weak & _are_strays(book, samples, detection, users[is_weak])
    return np.asarray(users[is_false])


def proves_timing(
    book: Codebook, samples: np.ndarray, detection: Detection, users: np.ndarray
) -> bool:
    """Whether the `users` found in a slot are more than a signal at a wrong timing can give."""
    return not (_is_weak(detection, users).all() or _are_strays(book, samples, detection, users))


def _is_weak(detection: Detection, users: np.ndarray) -> np.ndarray:
    nats = detection.antennas * deviance(detection.energy[users] / detection.interference[users])
    return np.asarray(nats < _STRAY_EVIDENCE * math.log(len(detection.energy)))


def _are_strays(
    book: Codebook, samples: np.ndarray, detection: Detection, users: np.ndarray
) -> bool:
    """Whether they explain little of a slot whose rest is not noise."""
    power = (detection.energy - detection.interference)[users] @ book.column_powers[users]
    is_misfit = detection.antennas < _MISFIT * samples.shape[1]
    return bool(is_misfit and power < _STRAY_SHARE * np.mean(abs(samples) ** 2))


def sparse_fit(book: Codebook, samples: np.ndarray, users: np.ndarray) -> tuple[np.ndarray, float]:
    """The false ones among the `users`, strongest first, on one antenna; and the noise.

    A covariance of rank one lets the detector fit the noise with users. So the weakest goes while
    it lowers (L - K) log(residual) by less than it takes to name it and to give its gain.
    """
    kept, length = users[: book.length // 2].tolist(), book.length
    while kept:
        columns = book.columns(kept)
        inverse = np.linalg.pinv(columns)
        gains = inverse @ samples
        left = np.sum(abs(samples - columns @ gains) ** 2) + _PRECISION * np.sum(abs(samples) ** 2)
        noise = float(left / (length - len(kept)))
        energies = abs(gains) ** 2 / np.sum(abs(inverse) ** 2, axis=1)
        cost = math.log(book.size / len(kept)) + _CAUTION + math.log1p(energies.min() / noise)
        if (length - len(kept)) * math.log1p(energies.min() / left) > cost:
            return np.setdiff1d(users, kept), noise
        del kept[energies.argmin()]
    return users, float(np.mean(abs(samples) ** 2))


def _imitators(samples: np.ndarray, sent: np.ndarray, size: int) -> np.ndarray:
    """`sent` is (symbols, users) at their amplitudes, in noise of power 1."""
    is_impostor = np.zeros(sent.shape[1], bool)
    if sent.shape[1] < 2:
        return is_impostor
    adjoint = sent.conj().T
    channels = np.linalg.solve(adjoint @ sent + np.eye(len(adjoint)), adjoint @ samples)
    norms = np.linalg.norm(channels, axis=1, keepdims=True)
    directions = channels / np.maximum(norms, np.finfo(float).tiny)
    for _ in range(_MOST_DIRECTIONS):
        trusted = directions[~is_impostor]
        beam = np.linalg.eigh(trusted.conj().T @ trusted)[1][:, -1]
        group = ~is_impostor & (abs(directions @ beam) ** 2 > _SHARED)
        if np.count_nonzero(group) < 2:
            break
        along = sent[:, group] * abs(channels[group] @ beam)
        left = np.mean(abs((samples - sent @ channels) @ beam) ** 2)
        if _nats_explained(samples @ beam, along, sent[:, ~group], max(left, 1), size) > 0:
            break
        is_impostor |= group
    return is_impostor


def _nats_explained(
    signal: np.ndarray, group: np.ndarray, others: np.ndarray, noise: float, size: int
) -> float:
    """By how much the columns of `group` beat white noise of their power, less their cost.

    To name K of N columns takes K (log(N / K) + 1) nats, and to fit their powers K more.
    """
    length, count = group.shape
    rest = others @ others.conj().T + noise * np.eye(length)
    as_noise = _surprise(signal, rest + np.vdot(group, group).real / length * np.eye(length))
    as_users = _surprise(signal, rest + group @ group.conj().T)
    return as_noise - as_users - count * (math.log(size / count) + 2)


def _surprise(signal: np.ndarray, covariance: np.ndarray) -> float:
    """Minus the log likelihood, up to a constant: log det C + y^H inv(C) y."""
    factor = cho_factor(covariance, check_finite=False)
    whitened = cho_solve(factor, signal, check_finite=False)
    return float(2 * np.log(factor[0].diagonal().real).sum() + np.vdot(signal, whitened).real)
