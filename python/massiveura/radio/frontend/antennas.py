"""Which antennas to use, and the gains that give them one noise level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from massiveura.radio.frames.known_users import KnownUsers

_SILENT = 0.01  # of the other antennas' power
_LEVEL_FLOOR = 1e-3  # of an antenna's power, so that a noiseless signal has a level too
_DEAF_DEVIATIONS = 4.0
_DEAF_RATIO = 10.0
_USERS_TO_JUDGE = 3  # one or two users may just be in a fade


@dataclass(frozen=True)
class Selection:
    """The antennas in use, their gains, and why each of the others is left out."""

    used: np.ndarray
    gains: np.ndarray
    faults: dict[int, str]

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """Take the symbols of all antennas to the equalised symbols of those in use."""
        return symbols[:, self.used] * self.gains

    def is_like(self, other: Selection) -> bool:
        """Whether the two would decode about alike: the same antennas, within 2 dB."""
        if not np.array_equal(self.used, other.used):
            return False
        ratio = self.gains / other.gains
        return bool(ratio.max(initial=0) <= 10 ** (2 / 20) * ratio.min(initial=np.inf))


class AntennaMonitor:
    """Equalises total power at first, and then the noise that decoded users leave behind.

    Total power alone would mistake the fading of one strong user for the radios' gains.
    """

    def __init__(self, antennas: int, enabled: bool) -> None:
        self._enabled = enabled
        self._levels: np.ndarray | None = None
        self._deaf = np.zeros(antennas, bool)

    def select(self, symbols: np.ndarray, broken: np.ndarray) -> Selection:
        """Choose for (time, antennas) symbols, of which the `broken` antennas were not finite."""
        faults = dict.fromkeys(map(int, np.flatnonzero(broken)), "broken")
        power = _power(symbols)
        if not (self._enabled and power.any()):
            used = np.flatnonzero(~broken)
            return Selection(used, np.ones(len(used), np.float32), faults)
        silent = _silent(power)
        deaf = self._deaf & ~silent if (~self._deaf & ~silent).any() else np.zeros_like(silent)
        for antenna in map(int, np.flatnonzero((silent | deaf) & ~broken)):
            faults[antenna] = "silent" if silent[antenna] else "deaf"
        used = np.flatnonzero(~silent & ~deaf)
        known = self._levels is not None and self._levels[used].all()
        levels = self._levels[used] if known and self._levels is not None else power[used]
        return Selection(used, np.sqrt(np.median(levels) / levels).astype(np.float32), faults)

    def learn(self, symbols: np.ndarray, users: KnownUsers) -> None:
        """Measure each antenna's noise, and what it hears of the decoded `users`."""
        if not self._enabled:
            return
        power = _power(symbols)
        silent = _silent(power)
        along, beside = users.split_power(symbols)
        self._levels = np.where(silent, 0, beside + _LEVEL_FLOOR * power)
        snr = np.divide(along, self._levels, out=np.ones_like(along), where=~silent) - 1
        chance = _DEAF_DEVIATIONS / np.sqrt(users.dimensions)
        self._deaf &= (snr < chance) | silent
        if users.count >= _USERS_TO_JUDGE and np.quantile(snr, 0.75) > _DEAF_RATIO * chance:
            self._deaf = (snr < chance) & ~silent

    def forget_levels(self) -> None:
        """Go back to total power, as a gain may have changed."""
        self._levels = None


def _power(symbols: np.ndarray) -> np.ndarray:
    return np.einsum("tm,tm->m", symbols, symbols.conj()).real.astype(float) / len(symbols)


def _silent(power: np.ndarray) -> np.ndarray:
    return power < _SILENT * np.quantile(power[power > 0], 0.75, method="lower")
