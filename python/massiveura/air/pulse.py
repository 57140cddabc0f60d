"""The default pulse, which the core is compiled with, and its shape behind a matched filter."""

from __future__ import annotations

import numpy as np

ROLLOFF = 0.35  # the excess bandwidth
PULSE_SPAN = 8  # symbols on each side of the peak


def raised_cosine(time: np.ndarray, rolloff: float = ROLLOFF) -> np.ndarray:
    """At `time` symbols from the peak. As a sum of sincs, it has no 0 / 0."""
    edges = np.sinc(rolloff * time + 0.5) + np.sinc(rolloff * time - 0.5)
    return np.sinc(time) * np.pi / 4 * edges
