"""A train of pulses, at any times."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from massiveura.air.pulse import PULSE_SPAN

# Derived: rounding a time to this share of a symbol leaves an error about 75 dB down.
_PULSE_PHASES = 4096

Pulse = Callable[[np.ndarray], np.ndarray]


def pulse_train(values: np.ndarray, times: np.ndarray, pulse: Pulse) -> np.ndarray:
    """sum_n values[n] pulse(t - n), at any `times` t, for a pulse within +-`PULSE_SPAN`."""
    whole = np.floor(times).astype(int)
    phase = np.rint((times - whole) * _PULSE_PHASES).astype(int)
    # Windows of zeros at both ends serve all times before and after the values.
    windows = sliding_window_view(np.pad(values, 2 * PULSE_SPAN), 2 * PULSE_SPAN)
    rows = np.clip(whole + PULSE_SPAN + 1, 0, len(windows) - 1)
    return np.einsum("ij,ij->i", windows[rows], _pulse_table(pulse)[phase])


@lru_cache(maxsize=4)
def _pulse_table(pulse: Pulse) -> np.ndarray:
    """Row p weighs the values around a time that is p phases past a whole one."""
    lags = PULSE_SPAN - 1 - np.arange(2 * PULSE_SPAN)
    return pulse(np.linspace(0, 1, _PULSE_PHASES + 1)[:, None] + lags).astype(np.complex64)
