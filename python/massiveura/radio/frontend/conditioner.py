"""From a stretch of samples to levelled symbols."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from massiveura.radio.frontend.antennas import AntennaSelection, select_antennas, select_finite
from massiveura.radio.frontend.cleaning import Cleaner
from massiveura.radio.frontend.interference import with_peaks_clipped
from massiveura.radio.frontend.window import Alignment, BufferExcerpt, SampleWindow
from massiveura.radio.waveform import Waveform


@dataclass(frozen=True)
class Conditioner:
    """Without a `cleaner`, it only filters, and leaves out antennas that are not finite."""

    waveform: Waveform
    slot_length: int
    cleaner: Cleaner | None
    has_turns: bool = False  # whether each slot has users of its own

    @property
    def phases(self) -> tuple[float, ...]:
        """The fractions of a symbol at which a search reads."""
        return (0.0, 0.5) if self.waveform.shaped else (0.0,)

    def window(self, stretch: BufferExcerpt, backend: str) -> SampleWindow:
        return SampleWindow(stretch, self.waveform, self.cleaner, backend)

    def select(
        self, window: SampleWindow, at: Alignment, count: int, deaf: frozenset[int]
    ) -> tuple[np.ndarray, AntennaSelection]:
        """Return `count` symbols of all antennas, and the antennas and gains to use on them."""
        symbols = window.symbols(at, count, np.arange(len(window.broken)))
        if self.cleaner is None:
            return symbols, select_finite(symbols, window.broken)
        turn = self.slot_length if self.has_turns else None
        return symbols, select_antennas(symbols, window.broken, deaf, turn)

    def for_search(
        self, window: SampleWindow, antennas: AntennaSelection, at: Alignment, count: int
    ) -> np.ndarray:
        """Whole slots' worth of symbols, in which nothing is loud enough to hide the rest."""
        symbols = levelled(window, antennas, at, count)
        if self.cleaner is None:
            return symbols
        return with_peaks_clipped(symbols, self.slot_length)


def levelled(
    window: SampleWindow, antennas: AntennaSelection, at: Alignment, count: int
) -> np.ndarray:
    """(count, antennas) symbols of the antennas in use, at their gains."""
    return antennas.equalised(window.symbols(at, count, antennas.used))
