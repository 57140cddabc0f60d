"""Queued payloads to timed bursts on the shared frame grid."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.radio.modulator import UserMixer, check_peak
from massiveura.radio.shaping import PulseShaper, crest_factor
from massiveura.radio.waveform import Waveform

MAX_USERS = 4096
MAX_QUEUE = 1 << 20
_GAUSSIAN_PEAK = 3.5  # deviations; one symbol in 200,000 is larger


@dataclass(frozen=True)
class Burst:
    """The (time, channels) `samples` of one frame, the first of which is due at `time` seconds."""

    frame: int
    time: Fraction
    samples: np.ndarray
    payloads: list[bytes]


class BurstScheduler:
    """Sends up to `users` queued payloads a frame. Frame n starts at n frame periods.

    Each user keeps one power from frame to frame. No sample passes `peak`: a rare frame that
    could is scaled down as a whole. A burst is handed out about `lead` seconds before its time.
    """

    def __init__(
        self,
        scheme: Scheme,
        sample_rate: float,
        waveform: Waveform | None = None,
        *,
        peak: float = 0.7,
        users: int = 1,
        channels: int = 1,
        fading: str = "none",
        seed: int = 0,
        max_queue: int = 1000,
        lead: float = 0.2,
    ) -> None:
        self.waveform = waveform = waveform or Waveform()
        self.users = checks.integer("users", users, 1, MAX_USERS)
        self.max_queue = checks.integer("max_queue", max_queue, 1, MAX_QUEUE)
        self._lead = Fraction(checks.positive("lead", lead))
        self._rate = Fraction(checks.positive("sample_rate", sample_rate))
        self._frame_samples = scheme.frame_length * Fraction(waveform.samples_per_symbol)
        self.period = self._frame_samples / self._rate
        self._mixer = UserMixer(scheme, waveform, fading, seed, channels)
        checks.fits_in_memory(
            "a burst", 32 * channels * int(self._frame_samples), "use fewer samples a symbol"
        )
        self._symbol_limit = check_peak(peak) / crest_factor(waveform)
        self._gain = self._symbol_limit / self._usual_peak(self.users + waveform.beacon)
        self._queue: deque[bytes] = deque()
        self._next_frame = 0
        self._shaper = PulseShaper(waveform)
        self._next_time: Fraction | None = None  # set while pulses reach into the next frame

    @property
    def queued(self) -> int:
        """Payloads that wait for a frame."""
        return len(self._queue)

    def submit(self, payload: bytes) -> None:
        """Queue a payload. Raises ValueError if it is bad or the queue is full."""
        payload = self._mixer.check(payload)
        if len(self._queue) >= self.max_queue:
            raise ValueError(
                f"the queue is full with {self.max_queue} payloads: send at most {self.users} "
                f"every {float(self.period):.3g} s, or raise users or max_queue"
            )
        self._queue.append(payload)

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        """Return the burst to hand to the radio at time `now`, if one is due.

        `closing` says that no more payloads will come, which also ends the beacon.
        """
        beacon = self.waveform.beacon and not closing
        if not (self._queue or beacon):
            return None
        now = Fraction(now)
        ahead = self._next_frame * self.period - now
        clock_set_back = ahead > self._lead + 4 * self.period + 1
        if ahead < self._lead / 2 or clock_set_back:
            self._next_frame = max(0, math.ceil((now + self._lead) / self.period))
            self._shaper.flush()
            self._next_time = None
        elif ahead > self._lead + self.period:
            return None
        payloads = [self._queue.popleft() for _ in range(min(self.users, len(self._queue)))]
        return self._burst(payloads, last=not (self._queue or beacon))

    def _burst(self, payloads: list[bytes], last: bool) -> Burst:
        frame = self._next_frame
        time = frame * self.period if self._next_time is None else self._next_time
        symbols = self._mixer.mix(payloads, frame)
        largest = float(abs(symbols).max()) or 1.0
        samples = self._shaper.shape(min(self._gain, self._symbol_limit / largest) * symbols)
        self._next_frame += 1
        self._next_time = time + len(samples) / self._rate
        if last:
            # The tail runs into the next frame, and a radio cannot send overlapping bursts.
            tail = self._shaper.flush()
            samples = np.concatenate([samples, tail])
            self._next_frame += math.ceil(len(tail) / self._frame_samples)
            self._next_time = None
        return Burst(frame, time, samples, payloads)

    def _usual_peak(self, users: int) -> float:
        """The largest symbol to expect of a fully loaded frame."""
        mixer = self._mixer
        strongest = math.sqrt(max(mixer.scheme.slot_powers))
        if mixer.fading != "none":
            return strongest * _GAUSSIAN_PEAK * math.sqrt(users)
        users = math.ceil(users / mixer.channels)
        constant_envelope = mixer.scheme.codebook.kind in ("dft", "unit-modulus")
        aligned = users if constant_envelope else math.inf
        return strongest * min(aligned, _GAUSSIAN_PEAK * math.sqrt(users))
