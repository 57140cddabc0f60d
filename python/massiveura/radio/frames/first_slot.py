"""Which slot is a frame's first: where users come and go, and whence the tree code leads on."""

from __future__ import annotations

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.receivers.settings import ReceiverSettings

_MOST_EXTENSIONS = 1 << 18  # of a beam in one slot; chosen: bounds time and memory
_MOST_ANTENNAS = 64  # chosen: bounds the time
_SUDDEN = 5.0  # median deviations; chosen: noise passes it in few searches, for one brief trial


def sudden_changes(slots: np.ndarray, period: int) -> np.ndarray:
    """For each of `period` places in (slots, time, antennas): how plainly other users begin.

    While channels last, the antennas' covariance C changes only between frames. That shows in a
    crowd too, whose columns leave a path from any slot. Noise moves C by |C - C'|^2 ~ (tr C)^2.
    """
    heard = slots[:, :, :_MOST_ANTENNAS]
    covariances = heard.conj().transpose(0, 2, 1) @ heard
    steps = np.sum(abs(np.diff(covariances, axis=0)) ** 2, axis=(1, 2), dtype=float)
    powers = np.einsum("smm->s", covariances).real.astype(float)
    changes = steps / (powers[1:] ** 2 + powers[:-1] ** 2 + np.finfo(float).tiny)
    usual = np.median(changes)
    is_sudden = changes > usual + _SUDDEN * np.median(abs(changes - usual))
    return np.bincount(np.arange(1, len(slots)) % period, is_sudden * (changes - usual), period)


def rate_first_slots(
    code: TreeCode, scores: np.ndarray, width: int | np.ndarray, settings: ReceiverSettings
) -> np.ndarray:
    """Rate each row of (slots, columns) standard scores that a whole frame can start from.

    The rating is the largest sum of scores along a path that passes the parity checks, as a beam
    of `width` paths finds it, which may differ by slot. From a wrong slot, the checks lead into
    columns that hold noise.
    """
    most = max(1, _MOST_EXTENSIONS >> int(code.fresh_bits[1:].max(initial=0)))
    widths = np.minimum(width, np.full(code.slots, most))
    rate = settings.kernels.pick(best_path_scores)
    return np.asarray(rate(scores, code.fresh_bits, code.generator, widths, settings.thread_count))


def best_path_scores(
    scores: np.ndarray,
    fresh_bits: np.ndarray,
    generator: np.ndarray,
    widths: np.ndarray,
    threads: int,
) -> np.ndarray:
    """The NumPy twin of the core's kernel."""
    slots, ends = len(fresh_bits), np.cumsum(fresh_bits)
    best = np.empty(len(scores) - slots + 1, np.float32)
    for first in range(len(best)):
        totals, parities = np.zeros(1, np.float32), np.zeros((1, slots), np.int64)
        for slot, (bits, width) in enumerate(zip(fresh_bits, widths, strict=True)):
            children = scores[first + slot].reshape(-1, 1 << bits)[parities[:, slot]]
            extended = (totals[:, None] + children).ravel()
            kept = np.argpartition(-extended, min(width, len(extended)) - 1)[:width]
            totals, parities = extended[kept], parities[kept >> bits]
            for bit in range(bits):
                parities ^= np.outer(kept >> bit & 1, generator[:, ends[slot] - 1 - bit])
        best[first] = totals.max()
    return best
