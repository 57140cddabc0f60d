"""Following the timing and the carrier, with the users that were found as pilots.

Timing is in symbols and frequency in cycles a slot. In both, a user's matched-filter energy falls
off about as sinc^2 of the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.stage import FrameFormat
from massiveura.radio.frontend.window import Alignment, without_carrier
from massiveura.receivers.result import DecodeResult

_LOBE_PERIOD = 1.65  # derived: the period of the cosine that fits the top of sinc^2
_PROBE = 0.25  # chosen: on the lobe's flank, where the slope is steep and the fit still holds
_MEASUREMENT_FLOOR = 0.02  # chosen: a deviation that allows for the bias of that fit
_DELAY_FLOOR = 0.05  # chosen: a weak message's own delay errs toward 0
_TURN_FLOOR = 0.005  # derived: about a tenth of a cycle over a frame

# Deviations before the first measurement, and of the wander from one frame to the next. All are
# chosen: for the grid of the search, for crystals, and to average about ten weak frames.
_TIMING_PRIOR, _TIMING_WANDER = 0.3, 0.02
_DRIFT_PRIOR, _DRIFT_WANDER = 100e-6, 0.5e-6
_CARRIER_PRIOR, _CARRIER_WANDER = 0.3, 0.03


@dataclass(frozen=True)
class SyncErrors:
    """How far a frame lay from the alignment `at` which it was read.

    `timing` holds (symbol of the frame, error there, variance); `carrier` is (error, variance).
    """

    at: Alignment
    timing: tuple[tuple[float, float, float], ...]
    carrier: tuple[float, float] | None


@dataclass(frozen=True)
class FrameTracker:
    """Kalman filters of the frame timing with its drift, and of the carrier offset.

    The timing's state is (delay, drift), and symbol i of a frame is late by delay + i * drift.
    Both, and the carrier, take a random step each frame. `at` is the alignment of frame `index`.
    """

    format: FrameFormat
    at: Alignment
    index: int
    follows_timing: bool
    follows_drift: bool
    follows_carrier: bool
    timing_covariance: np.ndarray | None = None
    carrier_variance: float = _CARRIER_PRIOR**2

    @property
    def deviation(self) -> float:
        """That of the carrier or, if larger, that of the timing after one more frame's drift."""
        timing = self.follows_timing * self._timing_covariance_after(1)[0, 0]
        return math.sqrt(max(timing, self.follows_carrier * self.carrier_variance))

    def alignment(self, index: int) -> Alignment:
        """Where frame `index` is expected."""
        return self.at.moved((index - self.index) * self.format.frame_length)

    def index_at(self, place: float) -> float:
        """The index, with its fraction, of the frame whose first symbol is at `place`."""
        return self.index + self.at.symbol(place) / self.format.frame_length

    def restarted(self, at: Alignment, index: int) -> FrameTracker:
        """A tracker that knows only that frame `index` is about `at`."""
        follows = self.follows_timing, self.follows_drift, self.follows_carrier
        return FrameTracker(self.format, at, index, *follows)

    def distance(self, index: int, other: Alignment) -> float:
        """The most that `other` is off frame `index`, in symbols or cycles a slot."""
        at = self.alignment(index)
        ends = (abs(at.symbol(other.place(end)) - end) for end in (0, self.format.frame_length))
        return max(*ends, abs(other.offset - at.offset) * self.format.slot_length)

    def told(self, at: Alignment, result: DecodeResult) -> SyncErrors | None:
        """The errors by the messages' own delays and carriers, if the receiver gives them all."""
        delays, turns = result.delays, result.carrier_offsets * self.format.slot_length
        if not (len(delays) and np.isfinite(delays + turns).all()):
            return None
        timing = self.format.frame_length / 2, *_mean(delays, _DELAY_FLOOR)
        carrier = _mean(turns, _TURN_FLOOR) if self.follows_carrier else None
        return SyncErrors(at, (timing,) if self.follows_timing else (), carrier)

    def measure(
        self,
        at: Alignment,
        symbols: np.ndarray,
        read: Callable[[Alignment], np.ndarray],
        clean: Callable[[np.ndarray], np.ndarray],
        users: KnownUsers,
        told: SyncErrors | None,
    ) -> SyncErrors:
        """Probe on both sides of the frame's `symbols`, which are `read(at)`, once `clean`.

        The carrier that the receiver has `told` is kept: a whole frame shows it far better.
        """
        length, symbols = self.format.slot_length, clean(symbols)
        centre, sides = users.energies(symbols), (-_PROBE, _PROBE)
        timing, carrier = [], None if told is None else told.carrier
        if self.follows_timing:
            early, late = (users.energies(clean(read(at.moved(side)))) for side in sides)
            # Each half of the frame by itself, so that one frame already shows the drift.
            for half in np.array_split(np.arange(len(centre)), min(2, len(centre))):
                middle = (float(half.mean()) + 0.5) * length
                timing.append((middle, *_peak(early[half], centre[half], late[half])))
        if self.follows_carrier and carrier is None:
            low, high = (users.energies(without_carrier(symbols, side / length)) for side in sides)
            carrier = _peak(low, centre, high)
        return SyncErrors(at, tuple(timing), carrier)

    def corrected(self, index: int, errors: SyncErrors) -> FrameTracker:
        """The tracker after frame `index`."""
        at, frames, length = self.alignment(index), index - self.index, self.format.slot_length
        state, covariance = np.zeros(2), self._timing_covariance_after(frames)
        for symbol, error, variance in errors.timing:
            late = at.symbol(errors.at.place(symbol + error)) - symbol
            seen = np.array([1.0, symbol])
            spread = covariance @ seen
            gain = spread / (seen @ spread + variance)
            state += gain * (late - seen @ state)
            covariance = covariance - np.outer(gain, spread)
        offset, unsure = at.offset, self.carrier_variance + abs(frames) * _CARRIER_WANDER**2
        if errors.carrier is not None:
            error, variance = errors.carrier
            weight = unsure / (unsure + variance)
            offset += weight * (errors.at.offset + error / length - offset)
            unsure *= 1 - weight
        delay, drift = state.tolist()
        at = Alignment(at.place(delay), at.spacing * (1 + drift), offset)
        return replace(
            self, at=at, index=index, timing_covariance=covariance, carrier_variance=unsure
        )

    def _timing_covariance_after(self, frames: int) -> np.ndarray:
        covariance = self.timing_covariance
        if covariance is None:
            covariance = np.diag([_TIMING_PRIOR, self.follows_drift * _DRIFT_PRIOR]) ** 2
        step = np.array([[1.0, frames * self.format.frame_length], [0.0, 1.0]])
        wander = np.diag([_TIMING_WANDER, self.follows_drift * _DRIFT_WANDER]) ** 2
        return np.asarray(step @ covariance @ step.T + abs(frames) * wander)


def _mean(values: np.ndarray, floor: float) -> tuple[float, float]:
    """The mean and its variance."""
    return float(values.mean()), float(values.var()) / len(values) + floor**2


def _peak(below: np.ndarray, centre: np.ndarray, above: np.ndarray) -> tuple[float, float]:
    """Where the energy peaks and the variance of that, from (slots, users) at three probes.

    The model is E(x) = a + b cos(w (x - peak)). At x = -p, 0 and p it gives
    b sin(w peak) = (E(p) - E(-p)) / (2 sin(w p)) and
    b cos(w peak) = (2 E(0) - E(p) - E(-p)) / (2 - 2 cos(w p)).
    """
    rate = 2 * math.pi / _LOBE_PERIOD
    sines = (above - below) / (2 * math.sin(rate * _PROBE))
    cosines = (2 * centre - above - below) / (2 - 2 * math.cos(rate * _PROBE))
    angle = math.atan2(sines.sum(), cosines.sum())
    height = math.hypot(sines.sum(), cosines.sum())
    if not height:
        return 0.0, math.inf
    scatter = np.sum((sines * math.cos(angle) - cosines * math.sin(angle)) ** 2) / height**2
    # A handful of terms cannot show their own scatter.
    floor = _MEASUREMENT_FLOOR**2 + (_PROBE / centre.size) ** 2
    return angle / rate, float(scatter) / rate**2 + floor
