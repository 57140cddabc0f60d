"""The antennas' health: one rule for frames and for packets."""

from __future__ import annotations

import enum
from collections import deque

import numpy as np
from scipy.special import gammainc

# Of the other antennas' noise. Chosen: 35 dB, which no setting of a gain explains; an antenna
# that is less far down is levelled, and is found to be deaf if it hears nobody.
_SILENT = 10**-3.5
_LOADING = 1e-5  # of an antenna's power; derived: a hundred times single precision's rounding
_GROUP = 16  # antennas that predict each other; chosen: more cost time and add little
_SYMBOLS_AN_ANTENNA = 4  # chosen: with fewer, a covariance is too rough to invert
_DEAF_DEVIATIONS = 4.0  # derived: noise alone passes this about once in 10,000 frames
_DEAF_RATIO = 10.0  # chosen: the other antennas must hear the users this much better than chance
_FADE_CHANCE = 1e-4  # chosen: that all the users are in so deep a fade at a sound antenna
_CLIP_BLOCK = 2048  # samples; chosen: about half a packet
_CLIP_ROWS = 64  # of a block, as it is searched; chosen for the speed
_CORNER = 1.1  # of the rail; chosen: a magnitude that noise on an unclipped circle does not reach
_RAIL, _NEAR_RAIL = 0.99, 0.89  # of the peak; derived: noise has more between them than above
_FEWEST_CLIPPED, _FEWEST_STEPS = 16, 3  # chosen: fewer clipped samples do no harm
_CLIPS_KEPT = 4096  # blocks; a limit on memory


class Fault(enum.StrEnum):
    """An antenna's state, where it is not "ok"."""

    BROKEN = "broken"
    SILENT = "silent"
    DEAF = "deaf"

    @property
    def symptom(self) -> str:
        return {
            Fault.BROKEN: "gives NaN or infinite samples",
            Fault.SILENT: "is silent",
            Fault.DEAF: "hears only noise",
        }[self]


def marked(is_faulty: np.ndarray, fault: Fault) -> dict[int, Fault]:
    return dict.fromkeys(np.flatnonzero(is_faulty).tolist(), fault)


def antenna_faults(
    powers: np.ndarray, levels: np.ndarray, is_broken: np.ndarray, deaf: frozenset[int]
) -> dict[int, Fault]:
    """The faults, by `powers_and_noise_levels` and by `deaf_antennas`. Not all can be deaf."""
    faults = marked(is_broken, Fault.BROKEN)
    if powers.any():
        heard = np.sort(levels[powers > 0])
        is_silent = powers < _SILENT * heard[3 * (len(heard) - 1) // 4]
        faults = marked(is_silent, Fault.SILENT) | faults
    if len(deaf | faults.keys()) < len(powers):
        faults = dict.fromkeys(deaf, Fault.DEAF) | faults
    return faults


def deaf_antennas(
    snrs: np.ndarray, users: int, slots: int, before: frozenset[int]
) -> frozenset[int]:
    """The antennas that hear nothing of the decoded users, given their mean SNR at each.

    With noise alone, an SNR measured over n = users * slots dimensions is 0 +- 1 / sqrt(n). In
    Rayleigh fading that lasts, the users' mean SNR is Gamma distributed, with shape `users`.
    """
    chance = _DEAF_DEVIATIONS / np.sqrt(users * slots)
    unheard = frozenset(np.flatnonzero(snrs < chance).tolist())
    margin = np.sort(np.nan_to_num(snrs))[3 * len(snrs) // 4] / chance
    can_judge = margin > _DEAF_RATIO and gammainc(users, users / margin) < _FADE_CHANCE
    return unheard if can_judge else unheard & before


def deaf_at_sites(
    snrs: np.ndarray, users: int, slots: int, before: frozenset[int], groups: list[np.ndarray]
) -> frozenset[int]:
    """`deaf_antennas` within each site's group, since a sound site may be far from all users.

    One of several sites is only sure to hear one of them.
    """
    if len(groups) == 1:
        return deaf_antennas(snrs, users, slots, before)
    deaf: set[int] = set()
    for group in groups:
        own = frozenset(np.flatnonzero(np.isin(group, list(before))).tolist())
        deaf.update(group[list(deaf_antennas(snrs[group], 1, users * slots, own))].tolist())
    return frozenset(deaf)


def powers_and_noise_levels(symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's power R[m, m], and the part that the others cannot predict, 1 / inv(R)[m, m].

    R is the covariance across the antennas. A strong user or interferer is common to them, so the
    second figure follows the radios' gains, where the first would follow that one signal's fading.
    """
    time, antennas = symbols.shape
    size = max(1, min(_GROUP, time // _SYMBOLS_AN_ANTENNA))
    powers, levels = [], []
    for group in np.array_split(symbols, -(-antennas // size), axis=1):
        covariance = (group.T @ group.conj()).astype(complex) / time
        powers.append(covariance.diagonal().real)
        loading = np.diag(_LOADING * powers[-1] + (powers[-1] == 0))
        levels.append(1 / np.linalg.inv(covariance + loading).diagonal().real)
    return np.concatenate(powers), np.concatenate(levels)


class ClipWatch:
    """Finds where a converter clips, in about two of each symbol's samples as they arrive.

    A signal that is cut off piles up at its largest value, whatever the full scale is. One thread
    may `observe` while another asks.
    """

    def __init__(self, antennas: int, samples_per_symbol: float) -> None:
        self._stride = max(1, int(samples_per_symbol / 2))
        self._block = np.empty((_CLIP_BLOCK, antennas), np.complex64)
        self._filled = 0
        self._found: deque[tuple[int, list[int]]] = deque(maxlen=_CLIPS_KEPT)

    def observe(self, position: int, samples: np.ndarray) -> None:
        """Take (time, antennas) input samples from `position` on."""
        skipped = -position % self._stride
        picked = samples[skipped :: self._stride]
        while len(picked):
            count = min(len(picked), _CLIP_BLOCK - self._filled)
            with np.errstate(over="ignore"):
                self._block[self._filled : self._filled + count] = picked[:count]
            self._filled, picked = (self._filled + count) % _CLIP_BLOCK, picked[count:]
            skipped += count * self._stride
            if not self._filled and (antennas := self._clipping()):
                self._found.append((position + skipped, antennas))

    def between(self, first: float, last: float) -> list[int]:
        """The antennas that clipped between two input samples."""
        found = [antennas for place, antennas in list(self._found) if first < place <= last]
        return sorted(set().union(*found))

    def forget(self, before: float) -> None:
        while self._found and self._found[0][0] < before:
            self._found.popleft()

    def _clipping(self) -> list[int]:
        antennas = self._block.shape[1]
        # Long rows, since NumPy is slow along a short last axis.
        sizes = abs(self._block.view(np.float32)).reshape(_CLIP_ROWS, -1)
        peaks = sizes.max(axis=0).reshape(-1, antennas, 2).max(axis=(0, 2))
        rails = np.tile(np.repeat(_RAIL * peaks, 2), _CLIP_BLOCK // _CLIP_ROWS)
        at_peak = np.bincount(np.flatnonzero(sizes > rails) // 2 % antennas, minlength=antennas)
        clipping = []
        for antenna in np.flatnonzero(at_peak >= _FEWEST_CLIPPED).tolist():
            row, peak = sizes.reshape(-1, antennas, 2)[:, antenna], peaks[antenna]
            below = row[(row > _NEAR_RAIL * peak) & (row <= _RAIL * peak)]
            # One FSK chip has a constant envelope, which piles up too, but fills no corner.
            if np.hypot(*row.T, dtype=float).max() < _CORNER * float(peak):
                continue
            # A signal of a few steps of the converter has few values, and many samples at each.
            if at_peak[antenna] > len(below) and len(np.unique(below)) >= _FEWEST_STEPS:
                clipping.append(antenna)
        return clipping
