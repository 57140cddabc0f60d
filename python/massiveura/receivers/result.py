"""What a receiver returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

PER_MESSAGE = (
    *("confidences", "scores", "powers", "channels"),
    *("carrier_offsets", "delays", "modulation_indices"),
)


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

    `channels` is (messages, antennas): each message's complex gain in the middle of the frame, in
    the units of the samples. `carrier_offsets` are shares of the symbol rate, and `delays` are in
    symbols. `modulation_indices` are those of FSK chips. All four are NaN where the receiver
    estimated none.

    `site_powers` is (messages, sites), with the sites in the order of their labels: each message's
    power at one antenna of each. It is empty unless the receiver was given `sites`.
    """

    backend: str
    noise_variance: float = 0.0
    payloads: list[bytes] = field(default_factory=list)
    confidences: np.ndarray = field(default_factory=_none)
    scores: np.ndarray = field(default_factory=_none)
    powers: np.ndarray = field(default_factory=_none)
    overloaded: bool = False
    warnings: list[str] = field(default_factory=list)
    channels: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.complex64))
    carrier_offsets: np.ndarray = field(default_factory=_none)
    delays: np.ndarray = field(default_factory=_none)
    modulation_indices: np.ndarray = field(default_factory=_none)
    site_powers: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def snrs_db(self) -> np.ndarray:
        """Each user's, for a symbol at one antenna; NaN where its power or the noise is unknown."""
        powers = np.asarray(self.powers, float)
        return 10 * np.log10(np.where(powers > 0, powers, np.nan) / (self.noise_variance or np.nan))

    def completed(self, antennas: int) -> Self:
        """The same, with NaN for each figure that the receiver left out."""
        count = len(self.payloads)
        figures: dict[str, Any] = (
            {} if type(self.payloads) is list else {"payloads": [*self.payloads]}
        )
        for name in PER_MESSAGE:
            shape, kind = ((count, antennas), "F") if name == "channels" else ((count,), "d")
            given = getattr(self, name)
            if isinstance(given, np.ndarray) and given.shape == shape:
                continue
            values = np.asarray(given)
            if values.size and values.shape != shape:
                raise ValueError(f"a result's {name} must have shape {shape}, not {values.shape}")
            figures[name] = values if values.size else np.full(shape, np.nan, kind)
        return replace(self, **figures) if figures else self

    def select(self, which: ArrayLike) -> DecodeResult:
        """The messages that a mask or a list of indices picks."""
        picked = np.arange(len(self.payloads))[np.asarray(which)] if np.size(which) else []
        known = [name for name in (*PER_MESSAGE, "site_powers") if len(getattr(self, name))]
        figures = {name: getattr(self, name)[picked] for name in known}
        return replace(self, payloads=[self.payloads[index] for index in picked], **figures)


def united(parts: Sequence[DecodeResult], antennas: int, summary: DecodeResult) -> DecodeResult:
    """Each message of `parts` once, best first, with the noise and the warnings of `summary`.

    A message that stands in several parts keeps the figures of the first.
    """
    whole = [part.completed(antennas) for part in parts]
    payloads = [payload for part in whole for payload in part.payloads]
    figures: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in whole]) for name in PER_MESSAGE
    }
    firsts = {payload: index for index, payload in reversed(list(enumerate(payloads)))}
    order = sorted(firsts.values(), key=lambda index: (-figures["scores"][index], index))
    return replace(summary, payloads=payloads, **figures).select(order)


def silent_slots_warning(silent: Sequence[bool] | np.ndarray) -> list[str]:
    """The warning, if any is due, for a frame in which these slots are silent."""
    count = np.count_nonzero(silent)
    return [f"{count} of {len(silent)} slots hold only zeros, or next to nothing"] * bool(count)
