"""The default pulse, which the core is compiled with, and its shape behind a matched filter."""

from __future__ import annotations

import numpy as np

ROLLOFF = 0.35  # the excess bandwidth
PULSE_SPAN = 8  # symbols on each side of the peak
PHASE_REACH = 3  # likewise for GMSK; derived: a BT of 0.3 leaves 1e-7 beyond it


def root_raised_cosine(time: np.ndarray, rolloff: float) -> np.ndarray:
    """At `time` symbols from the peak, of unit energy. As a sum of sincs, it has no 0 / 0."""
    slope = rolloff * time
    edges = np.sinc(slope + 0.25) * np.cos(np.pi * (time + 0.25))
    edges += np.sinc(slope - 0.25) * np.cos(np.pi * (time - 0.25))
    flat = (1 - rolloff) * np.sinc((1 - rolloff) * time)
    return np.where(abs(time) <= PULSE_SPAN, flat + rolloff * edges, 0.0)


def raised_cosine(time: np.ndarray, rolloff: float = ROLLOFF) -> np.ndarray:
    """The same behind its matched filter."""
    edges = np.sinc(rolloff * time + 0.5) + np.sinc(rolloff * time - 0.5)
    return np.sinc(time) * np.pi / 4 * edges
