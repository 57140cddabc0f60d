"""Queued payloads to timed bursts on the shared frame grid."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.radio.transmit.modulator import UserMixer, check_peak
from massiveura.radio.transmit.shaping import PulseShaper, crest_factor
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
        self.max_queue = checks.integer("max_queue", max_queue, users, MAX_QUEUE)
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
        self.queued = 0  # payloads that wait; an idle frame counts as one
        self._frames: deque[list[bytes]] = deque()
        self._last_frame_is_open = False
        self._next_frame = 0
        self._latest = Fraction(0)
        self._shaper = PulseShaper(waveform)
        self._next_time: Fraction | None = None  # set while pulses reach into the next frame

    @property
    def queued_frames(self) -> int:
        return len(self._frames)

    def submit(self, payload: bytes) -> None:
        """Queue a payload, to share a frame with others. A full queue raises ValueError."""
        payload = self._mixer.check(payload)
        self._reserve(1)
        last = self._frames[-1] if self._frames and self._last_frame_is_open else None
        # Two equal payloads in one frame would arrive as one.
        if last is None or len(last) == self.users or payload in last:
            self._frames.append([])
        self._frames[-1].append(payload)
        self._last_frame_is_open = True

    def submit_frame(self, payloads: Iterable[bytes]) -> None:
        """Queue a frame of its own, even an empty one. Past `users`, it takes several."""
        checked = [self._mixer.check(payload) for payload in payloads]
        self._reserve(max(len(checked), 1))
        for first in range(0, max(len(checked), 1), self.users):
            self._frames.append(checked[first : first + self.users])
        self._last_frame_is_open = False

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        """Return the burst to hand to the radio at time `now`, if one is due.

        `closing` says that no more payloads will come: it ends the beacon, and the waiting.
        """
        beacon = self.waveform.beacon and not closing
        if not (self._frames or beacon):
            return None
        now = Fraction(now)
        set_back, self._latest = now < self._latest - self._lead, now
        if set_back or self._next_frame * self.period < now + self._lead / 4:
            # The extra quarter lets payloads that arrive together share the frame.
            self._next_frame = max(0, math.ceil((now + self._lead * 5 / 4) / self.period))
            self.interrupt()
        if self._next_frame * self.period > now + self._lead and not closing:
            return None
        payloads = []
        if self._frames:
            payloads = self._frames.popleft()
            self.queued -= max(len(payloads), 1)
        return self._burst(payloads, last=not (self._frames or beacon))

    def interrupt(self) -> None:
        """Say that the next burst does not continue the last one."""
        self._shaper.flush()
        self._next_time = None

    def _reserve(self, count: int) -> None:
        if self.queued + count > self.max_queue:
            raise ValueError(
                f"the queue of {self.max_queue} payloads is full: send at most {self.users} "
                f"every {float(self.period):.3g} s, or raise users or max_queue"
            )
        self.queued += count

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
