"""Columns that are active only because they imitate another system, or slots at another timing.

Enough columns can make up any waveform, and the covariance alone does not show that. The samples
do: all such columns come from one direction, and naming them takes more nats than they explain.
Real users who share a direction, as those of one radio do, explain far more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from massiveura.air.codebook import Codebook
from massiveura.backend import Kernels
from massiveura.detectors.detector import Detection
from massiveura.detectors.mixture import deviance

_SHARED = 0.5  # of a channel's energy; chosen: it then lies more along a direction than beside it
_CAUTION = 3.5  # nats a user; tuned on 3 to 16 users: at 2, up to a fifth of those found are false
_PRECISION = 1e-12  # of the energy; derived: single precision's rounding
_MOST_LOOKED_UP = 1 << 20  # entries of a codebook; chosen: a table of 8 MiB
_MOST_DIRECTIONS = 4  # chosen: bounds the time
# Tuned on 1 to 200 users at a wrong timing. Their strays came with under 0.8 of the antennas
# counted, about log(N) + 3 nats each, and under 0.1 of the power together.
_MISFIT, _STRAY_EVIDENCE, _STRAY_SHARE = 0.85, 3.0, 0.15


def stacked(
    book: Codebook, users: np.ndarray, powers: np.ndarray, slots: np.ndarray, count: int
) -> np.ndarray:
    """The users' pilots at these `powers`, by their ascending `slots`.

    They come as complex64 (count, users, symbols), with zeros for nobody.
    """
    if book.length * book.size <= _MOST_LOOKED_UP:
        pilots = book.unit_columns[users]
    else:
        pilots = (book.columns(users) / np.sqrt(book.column_powers[users])).T
    places = _places(slots)
    by_slot = np.zeros((count, places.max() + 1, book.length), np.complex64)
    by_slot[slots, places] = pilots * np.sqrt(powers).astype(np.complex64)[:, None]
    return by_slot


def _places(slots: np.ndarray) -> np.ndarray:
    return np.arange(len(slots)) - np.searchsorted(slots, slots)


def false_users(
    book: Codebook,
    samples: np.ndarray,
    detections: Sequence[Detection],
    is_found: np.ndarray,
    kernels: Kernels,
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the (slots, columns) that were found in (slots, symbols, antennas), and are false.

    With that come the samples without all who were found.
    """
    is_false, heard = np.zeros_like(is_found), np.flatnonzero(is_found.any(axis=1))
    if not len(heard):
        return is_false, samples
    slots, users = np.divmod(np.flatnonzero(is_found[heard]), book.size)
    noises = np.array([detections[slot].noise_variance for slot in heard])
    gains = np.array([detections[slot].energy - detections[slot].interference for slot in heard])
    snrs = gains[slots, users] * book.column_powers[users] / noises[slots]
    sent = stacked(book, users, snrs, slots, len(heard))
    find, rest = kernels.pick(find_imitators), samples.copy()
    imitators, rest[heard] = find(
        samples[heard], noises, sent, book.size, _SHARED, _MOST_DIRECTIONS
    )
    is_false[heard[slots], users] = imitators[slots, _places(slots)]
    for slot in heard:
        if _is_misfit(samples[slot], detection := detections[slot]):
            found = np.flatnonzero(is_found[slot])
            weak = found[_is_weak(detection, found)]
            is_false[slot, weak] |= _are_strays(book, samples[slot], detection, weak)
    return is_false, rest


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
    return _is_misfit(samples, detection) and power < _STRAY_SHARE * np.mean(abs(samples) ** 2)


def _is_misfit(samples: np.ndarray, detection: Detection) -> bool:
    return bool(detection.antennas < _MISFIT * samples.shape[1])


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


def find_imitators(
    samples: np.ndarray, noises: np.ndarray, sent: np.ndarray, size: int, shared: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Mark (slots, users) in up to `most` groups, and give the samples without any user.

    `sent` is `stacked`, for noise of power 1. The twin is lib/core/detectors/impostors.cc.
    """
    is_impostor, amplitudes = np.zeros(sent.shape[:2], bool), np.sqrt(noises)[:, None, None]
    samples, sent = samples / amplitudes, sent.astype(complex)
    adjoint = sent.conj()
    gram, matched = adjoint @ sent.transpose(0, 2, 1), adjoint @ samples
    channels = np.linalg.solve(gram + np.eye(sent.shape[1]), matched)
    norms = np.linalg.norm(channels, axis=2, keepdims=True)
    directions = channels / np.maximum(norms, np.finfo(float).tiny)
    slots = np.arange(len(sent))  # those that may hold one more group
    for _ in range(most):
        trusted = directions[slots] * ~is_impostor[slots, :, None]
        beams = np.linalg.eigh(_adjoint(trusted) @ trusted)[1][:, :, -1:]
        groups = abs(trusted @ beams)[..., 0] ** 2 > shared
        is_group = np.count_nonzero(groups, axis=1) >= 2
        slots, beams, groups = slots[is_group], beams[is_group], groups[is_group]
        along, heard = matched[slots] @ beams, samples[slots] @ beams
        rows = [gram[slots], along], [_adjoint(along), _adjoint(heard) @ heard]
        on_beam = _Beams(np.concatenate([np.dstack(row) for row in rows], 1), samples.shape[1])
        is_false = _nats_explained(on_beam, groups, (channels[slots] @ beams)[..., 0], size) <= 0
        slots = slots[is_false]
        if not len(slots):
            break
        is_impostor[slots] |= groups[is_false]
    return is_impostor, (samples - sent.transpose(0, 2, 1) @ channels) * amplitudes


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)


class _Beams(NamedTuple):
    """Of each slot's L symbols y on a beam, and its users' columns A: [A y]^H [A y]."""

    gram: np.ndarray
    length: int

    def surprise(self, gains: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """log det C + y^H inv(C) y, for C = N I + B B^H, where B is A times the users' `gains`.

        With H = I + B^H B / N, that is L log N + log det H + (|y|^2 - y^H B inv(H) B^H y / N) / N.
        Both terms are in the pivots of one Cholesky factor: that of H with y as one more column.
        """
        scales = np.hstack([gains, np.ones((len(gains), 1))]) / np.sqrt(noise)[:, None]
        bordered = self.gram * (scales[:, :, None] * scales[:, None]) + np.eye(scales.shape[1])
        pivots = np.linalg.cholesky(bordered).diagonal(0, 1, 2).real ** 2
        spread = self.length * np.log(noise) + np.log(pivots[:, :-1]).sum(axis=1)
        return np.asarray(spread + pivots[:, -1] - 1)


def _nats_explained(beams: _Beams, groups: np.ndarray, gains: np.ndarray, size: int) -> np.ndarray:
    """By how much each slot's group, with its `gains` on the beam, beats white noise.

    That noise has the group's power. To name K of N columns costs K (log(N / K) + 1) nats, and to
    fit their powers K more.
    """
    along, matched, diagonal = abs(gains), beams.gram[:, :-1, -1], beams.gram.diagonal(0, 1, 2).real
    # The gains g are inv(A^H A + I) A^H y, so they leave |y|^2 - g^H A^H y - |g|^2.
    left = diagonal[:, -1] - np.sum((gains.conj() * matched).real + along**2, axis=1)
    noise = np.maximum(left / beams.length, 1)
    counts, energies = groups.sum(axis=1), diagonal[:, :-1]
    power = np.sum(groups * along**2 * energies, axis=1) / beams.length
    as_noise = beams.surprise(1.0 * ~groups, noise + power)
    as_users = beams.surprise(np.where(groups, along, 1), noise)
    return np.asarray(as_noise - as_users - counts * (np.log(size / counts) + 2))
