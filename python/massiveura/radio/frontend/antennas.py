"""Which antennas to use, and the gains that give them one noise level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_SILENT = 0.01  # of the other antennas' noise; chosen: radios' gains differ by far less
_LOADING = 1e-5  # of an antenna's power; derived: a hundred times single precision's rounding
_GROUP = 16  # antennas that predict each other; chosen: more cost time and add little
_SYMBOLS_AN_ANTENNA = 4  # chosen: with fewer, a covariance is too rough to invert
_DEAF_DEVIATIONS = 4.0  # derived: noise alone passes this about once in 10,000 frames
_DEAF_RATIO = 10.0  # chosen: the other antennas must hear the users this much better than chance
_USERS_TO_JUDGE = 3  # chosen: one or two users may just be in a fade


@dataclass(frozen=True)
class AntennaSelection:
    """The antennas in use, their powers and gains, and the state of each of the others."""

    used: np.ndarray
    powers: np.ndarray
    gains: np.ndarray
    faults: dict[int, str]

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """Take the symbols of all antennas to the equalised symbols of those in use."""
        return self.equalised(symbols.take(self.used, axis=1) if self.faults else symbols)

    def equalised(self, symbols: np.ndarray) -> np.ndarray:
        """The symbols of the antennas in use, at their gains."""
        return symbols * self.gains.astype(np.complex64)  # a cast inside the product is far slower


def select_finite(symbols: np.ndarray, broken: np.ndarray) -> AntennaSelection:
    """All antennas but the `broken` ones, as they are."""
    used = np.flatnonzero(~broken)
    faults = dict.fromkeys(np.flatnonzero(broken).tolist(), "broken")
    powers = np.mean(abs(symbols) ** 2, axis=0, dtype=float)
    return AntennaSelection(used, powers[used], np.ones(len(used), np.float32), faults)


def select_antennas(
    symbols: np.ndarray, broken: np.ndarray, deaf: frozenset[int]
) -> AntennaSelection:
    """Level (time, antennas) symbols to the median noise, and leave the dead antennas out."""
    powers, levels = _powers_and_noise_levels(symbols)
    if not powers.any():
        return select_finite(symbols, broken)
    heard = np.sort(levels[powers > 0])
    silent = powers < _SILENT * heard[3 * (len(heard) - 1) // 4]
    faults = dict.fromkeys(np.flatnonzero(silent).tolist(), "silent")
    if len(deaf | faults.keys()) < len(powers):
        faults = dict.fromkeys(deaf, "deaf") | faults
    faults |= dict.fromkeys(np.flatnonzero(broken).tolist(), "broken")
    used = np.array([antenna for antenna in range(len(powers)) if antenna not in faults])
    gains = np.sqrt(np.median(levels[used]) / levels[used])
    return AntennaSelection(used, powers[used], gains.astype(np.float32), faults)


def deaf_antennas(
    snrs: np.ndarray, users: int, slots: int, before: frozenset[int]
) -> frozenset[int]:
    """The antennas that hear nothing of the decoded users, given their SNR at each.

    With noise alone, an SNR measured over n = users * slots dimensions is 0 +- 1 / sqrt(n).
    """
    chance = _DEAF_DEVIATIONS / np.sqrt(users * slots)
    unheard = frozenset(np.flatnonzero(snrs < chance).tolist())
    typical = np.sort(np.nan_to_num(snrs))[3 * len(snrs) // 4]
    can_judge = users >= _USERS_TO_JUDGE and typical > _DEAF_RATIO * chance
    return unheard if can_judge else unheard & before


def _powers_and_noise_levels(symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
