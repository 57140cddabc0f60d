"""What a receiver returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np


def _none() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """The messages of one frame, best first.

    `confidences`, `scores` and `powers` have one entry a payload. The list receiver's confidence
    is the probability that the message was sent, and its score the log odds of that. The threshold
    receiver has no such model: its score is the mean share of a user's power that it found on the
    path, and its confidence the least such share. Powers and `noise_variance` are per antenna, in
    the units of the samples. `overloaded` says that the frame holds users who could not be
    decoded; `warnings` says this and anything else in words.
    """

    backend: str
    noise_variance: float = 0.0
    payloads: list[bytes] = field(default_factory=list)
    confidences: np.ndarray = field(default_factory=_none)
    scores: np.ndarray = field(default_factory=_none)
    powers: np.ndarray = field(default_factory=_none)
    overloaded: bool = False
    warnings: list[str] = field(default_factory=list)
