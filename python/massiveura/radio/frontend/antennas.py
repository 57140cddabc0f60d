"""Which antennas to use, and the gains that give them one noise level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from massiveura.radio.health import Fault, antenna_faults, marked, powers_and_noise_levels

_SHARED = 0.75  # chosen: with less of the power unpredictable, that signal sways the levels
_STEADY = 0.5  # the median power over the mean; chosen: one faded user in every slot gives 0.7
_SHORTEST_PIECE = 64  # symbols; chosen: enough for the covariance of 16 antennas


@dataclass(frozen=True)
class AntennaSelection:
    """The antennas in use, their powers and gains, and the state of each of the others."""

    used: np.ndarray
    powers: np.ndarray
    gains: np.ndarray
    faults: dict[int, Fault]

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """Take the symbols of all antennas to the equalised symbols of those in use."""
        return self.equalised(symbols.take(self.used, axis=1) if self.faults else symbols)

    def equalised(self, symbols: np.ndarray) -> np.ndarray:
        """The symbols of the antennas in use, at their gains."""
        return symbols * self.gains.astype(np.complex64)  # a cast inside the product is far slower


def select_finite(symbols: np.ndarray, broken: np.ndarray) -> AntennaSelection:
    """All antennas but the `broken` ones, as they are."""
    used = np.flatnonzero(~broken)
    faults = marked(broken, Fault.BROKEN)
    powers = np.mean(abs(symbols) ** 2, axis=0, dtype=float)
    return AntennaSelection(used, powers[used], np.ones(len(used), np.float32), faults)


def select_antennas(
    symbols: np.ndarray, broken: np.ndarray, deaf: frozenset[int], turn: int | None = None
) -> AntennaSelection:
    """Level (time, antennas) symbols to the median noise, and leave the dead antennas out.

    `turn` is the symbols after which other users may send, if they do not stay throughout.
    """
    powers, levels = powers_and_noise_levels(symbols)
    if not powers.any():
        return select_finite(symbols, broken)
    faults = antenna_faults(powers, levels, broken, deaf)
    used = np.array([antenna for antenna in range(len(powers)) if antenna not in faults])
    if len(used) == 2 and (levels < _SHARED * powers)[used].all():
        # Two antennas cannot tell their gains from the channel of one signal that fills both.
        levels = np.ones(len(levels))
    elif turn is not None:
        levels = _usual_levels(symbols, max(turn, _SHORTEST_PIECE), levels)
    gains = np.sqrt(np.median(levels[used]) / levels[used])
    return AntennaSelection(used, powers[used], gains.astype(np.float32), faults)


def _usual_levels(symbols: np.ndarray, piece: int, whole: np.ndarray) -> np.ndarray:
    """The median over pieces, where a few strong users in turn fill the `whole`'s directions."""
    pieces = np.array_split(symbols, max(len(symbols) // piece, 1))
    powers = np.array(
        [np.einsum("tm,tm->m", each, each.conj()).real / len(each) for each in pieces]
    )
    if np.median(powers) > _STEADY * powers.mean():
        return whole  # a crowd's fading evens out, and the whole scatters less
    levels = [powers_and_noise_levels(each)[1] for each in pieces]
    return np.asarray(np.ma.median(np.ma.array(levels, mask=powers == 0), axis=0).filled(whole))
