"""The preamble: a rising chirp, and then a falling one.

A carrier offset moves a chirp's correlation peak and hardly lowers it. The two peaks move in
opposite directions, so two matched filters give a packet's start and its carrier, where a random
sequence needs one filter for each of some hundred carriers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from massiveura import checks

# Of the symbol rate. Derived: about the flat part of the pulse's spectrum. A wider sweep has
# aliases at the band's edges, which a carrier offset turns against the rest.
SWEEP = 0.75
# Limits on input: a shorter chirp has no peak to speak of, and no channel outlasts a longer one.
MIN_LENGTH, MAX_LENGTH = 32, 4096


def checked_length(length: Any) -> int:
    """Return `length` if a preamble can have it; 0 stands for none."""
    symbols = checks.integer("preamble_length", length, 0, MAX_LENGTH)
    if symbols % 2 or 0 < symbols < MIN_LENGTH:
        raise ValueError(
            f"preamble_length must be 0, or even and from {MIN_LENGTH} to {MAX_LENGTH}, "
            f"not {symbols}"
        )
    return symbols


def chirp_pair(length: int) -> np.ndarray:
    """The `length` symbols: c[i] = exp(j pi SWEEP (i - (C - 1) / 2)^2 / C), then conj(c).

    C is `length` / 2.
    """
    half = length // 2
    rising = np.exp(1j * np.pi * SWEEP * (np.arange(half) - (half - 1) / 2) ** 2 / max(half, 1))
    return np.concatenate([rising, rising.conj()]).astype(np.complex64)
