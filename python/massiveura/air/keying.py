"""The waveform of an FSK chip: Gaussian FSK of a constant envelope, between two ramps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from massiveura.air import gmsk
from massiveura.air.pulse import PHASE_REACH
from massiveura.phasors import phasors

RAMP_BITS = 4.0  # chosen: it fits before a packet's first symbol, and adds little to the spectrum
_STEPS = 32  # a bit; derived: a straight line between them errs by under 0.002 radians


@dataclass(frozen=True)
class Keying:
    """How a transmitter keys its carrier. The defaults are the nominal ones.

    Its power rises over `ramp_bits`. Then come `forced_bits` of ...0101, and the first byte.
    """

    index: float = gmsk.INDEX
    bt: float = gmsk.BT
    ramp_bits: float = RAMP_BITS
    forced_bits: int = 0

    @property
    def lead(self) -> float:
        """Bits from switching on to the first byte."""
        return self.ramp_bits + self.forced_bits

    def wave(self, symbols: np.ndarray, times: np.ndarray) -> np.ndarray:
        """symbols[0] a(t) exp(2 j index sum_k phase[k] g(t - k)), `times` bits into the first byte.

        Here a is the envelope, and g `gmsk.phase_pulse`. Only the first symbol's size counts.
        """
        reach = PHASE_REACH
        forced = -np.pi / 2 * (np.arange(-self.forced_bits, 0) % 2)
        phases = np.concatenate([forced, gmsk.phases_of(symbols), [0]])
        windows = sliding_window_view(np.pad(phases, 2 * reach, "edge"), 2 * reach + 1)
        lags = np.arange(_STEPS) / _STEPS + reach - np.arange(2 * reach + 1)[:, None]
        train = (windows @ gmsk.phase_pulse(lags, gmsk.blur_of(self.bt))).ravel()
        steps = (times + self.forced_bits + reach) * _STEPS
        cycles = self.index / np.pi * np.interp(steps, np.arange(len(train)), train)
        corners = (-self.lead, -self.forced_bits, len(symbols), len(symbols) + RAMP_BITS)
        risen = np.interp(times, corners, (0, 1, 1, 0)).astype(np.float32)
        return np.complex64(symbols[0]) * np.sin(np.pi / 2 * risen) ** 2 * phasors(cycles)
