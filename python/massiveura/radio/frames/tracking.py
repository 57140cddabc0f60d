"""Following the timing and the carrier, with the decoded messages as pilots."""

from __future__ import annotations

import math

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frontend.antennas import Selection
from massiveura.radio.frontend.window import Alignment, Window, without_carrier

# Timing is in symbols and frequency in cycles a slot: in both, a user's energy falls off about
# as sinc^2, whose top is close to a cosine of this period.
_LOBE_PERIOD = 1.65
_PROBE = 0.25
_MEASUREMENT_FLOOR = 0.02
_ANTENNAS = 32

# Deviations: before the first measurement, and of the wander from one frame to the next.
_TIMING_PRIOR, _TIMING_WANDER = 0.3, 0.02
_DRIFT_PRIOR, _DRIFT_WANDER = 100e-6, 0.5e-6
_CARRIER_PRIOR, _CARRIER_WANDER = 0.3, 0.03


class Tracker:
    """Kalman filters of the frame timing with its drift, and of the carrier offset.

    `at` is the alignment of frame number `frame`. The flags say what may change.
    """

    def __init__(
        self, scheme: Scheme, at: Alignment, frame: int, *, timing: bool, drift: bool, carrier: bool
    ) -> None:
        self._scheme = scheme
        self._at = at
        self._frame = frame
        self._timing, self._drift, self._carrier = timing, drift, carrier
        self._timing_covariance = np.diag([_TIMING_PRIOR, drift * _DRIFT_PRIOR]) ** 2
        self._carrier_variance = _CARRIER_PRIOR**2

    def alignment(self, frame: int) -> Alignment:
        """Where `frame` is expected."""
        return self._at.moved((frame - self._frame) * self._scheme.frame_length)

    def frames_until(self, position: float) -> float:
        """The number, with its fraction, of the frame whose first symbol is at `position`."""
        frame_samples = self._scheme.frame_length * self._at.spacing
        return self._frame + (position - self._at.first) / frame_samples

    def shift(self, samples: float) -> None:
        """Expect all frames that much later."""
        self._at = self._at.moved(samples / self._at.spacing)

    def update(
        self, frame: int, window: Window, heard: np.ndarray, antennas: Selection, users: KnownUsers
    ) -> float:
        """Measure `frame`, whose symbols at the expected alignment were `heard`.

        Returns the largest correction, in symbols or cycles a slot.
        """
        if not (self._timing or self._carrier):
            return 0.0
        self._advance(frame)
        before, length = self._at, self._scheme.frame_length
        used, gains = antennas.used[:_ANTENNAS], antennas.gains[:_ANTENNAS]
        symbols = heard[:, used] * gains
        centre = users.energies(symbols)
        if self._timing and window.waveform.shaped:
            early, late = (
                users.energies(window.symbols(before.moved(side), length, used) * gains)
                for side in (-_PROBE, _PROBE)
            )
            self._correct_timing(early, centre, late)
        if self._carrier:
            low, high = (
                users.energies(without_carrier(symbols, side / self._scheme.slot_length))
                for side in (-_PROBE, _PROBE)
            )
            self._correct_carrier(*_peak(low, centre, high))
        moves = [(self._at.place(end) - before.place(end)) / before.spacing for end in (0, length)]
        moves.append((self._at.offset - before.offset) * self._scheme.slot_length)
        return max(map(abs, moves))

    def _advance(self, frame: int) -> None:
        frames = frame - self._frame
        step = np.array([[1.0, frames * self._scheme.frame_length], [0.0, 1.0]])
        wander = np.diag([_TIMING_WANDER, self._drift * _DRIFT_WANDER]) ** 2
        self._timing_covariance = step @ self._timing_covariance @ step.T + abs(frames) * wander
        self._carrier_variance += abs(frames) * _CARRIER_WANDER**2
        self._at, self._frame = self.alignment(frame), frame

    def _correct_timing(self, early: np.ndarray, centre: np.ndarray, late: np.ndarray) -> None:
        """Measure each half of the frame by itself, so that one frame already shows the drift."""
        state = np.zeros(2)
        for half in np.array_split(np.arange(len(centre)), min(2, len(centre))):
            error, variance = _peak(early[half], centre[half], late[half])
            seen = np.array([1.0, (half.mean() + 0.5) * self._scheme.slot_length])
            spread = self._timing_covariance @ seen
            gain = spread / (seen @ spread + variance)
            state += gain * (error - seen @ state)
            self._timing_covariance -= np.outer(gain, spread)
        timing, drift = state.tolist()
        self._at = Alignment(
            self._at.place(timing), self._at.spacing * (1 + drift), self._at.offset
        )

    def _correct_carrier(self, error: float, variance: float) -> None:
        gain = self._carrier_variance / (self._carrier_variance + variance)
        self._carrier_variance *= 1 - gain
        self._at = self._at.moved(offset=gain * error / self._scheme.slot_length)


def _peak(below: np.ndarray, centre: np.ndarray, above: np.ndarray) -> tuple[float, float]:
    """Where the energy peaks and the variance of that, from (slots, users) at three probes."""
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
