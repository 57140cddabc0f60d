"""Queued payloads to timed bursts on the shared frame grid."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import chain

import numpy as np

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.pilot_traffic import GainsDb
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.modulator import FrameModulator, check_peak
from massiveura.radio.transmit.scheduler import MAX_USERS, Burst, Scheduler
from massiveura.radio.transmit.shaping import tuned
from massiveura.radio.waveform import Waveform

# Derived from a simulation of UHD's FPGA source: after an end of burst it reads the next time
# stamp a few ticks late, and drops a burst that follows without a gap. One sample is enough.
_GUARD_SAMPLES = 1
# Seconds that a burst needs to reach the radio. Chosen well below the 28 ms that a B2xx holds at
# 2 MS/s, since a radio that is full asks for a burst no earlier than that.
_LEAST_NOTICE = Fraction(4, 1000)


class BurstScheduler(Scheduler):
    """Sends up to `users` queued payloads a frame. Frame n starts at n frame periods.

    A radio may start each burst at any phase, and the pulse delays a frame's last symbols into the
    next period. So a burst that another follows goes on to halfway between the two frames' symbols.
    There it lacks one sample, as bursts must not touch. The last of a run holds the pulses' tail,
    which takes up the next period. A burst is handed out about `lead` seconds before its time, or
    whenever it is asked for after that. Only if it would reach the radio late does it take a later
    period, and say so.

    Each user keeps one power from frame to frame, and no sample passes `peak`; with None, a gain of
    0 dB is power 1. `frequency_offset` moves the signal up, in hertz. `gains_db` and `spread_db`
    are those of `modulate`. A burst of pilots holds several slots.
    """

    def __init__(
        self,
        scheme: Scheme | Pilots | Codebook,
        sample_rate: float,
        waveform: Waveform | None = None,
        *,
        peak: float | None = 0.7,
        users: int = 1,
        channels: int = 1,
        fading: str = "none",
        seed: int = 0,
        max_queue: int = 1000,
        lead: float = 0.2,
        frequency_offset: float = 0.0,
        gains_db: GainsDb = None,
        spread_db: float = 0.0,
    ) -> None:
        if isinstance(scheme, Scheme) and scheme.has_packets:
            raise ValueError("packets need no time: send them as plain bursts, or continuously")
        waveform, users = waveform or Waveform(), checks.integer("users", users, 1, MAX_USERS)
        mixer = UserMixer(scheme, waveform, fading, seed, channels, users, gains_db, spread_db)
        super().__init__(mixer, sample_rate, frequency_offset, max_queue)
        self._lead = Fraction(checks.positive("lead", lead))
        self._modulator = FrameModulator(mixer, check_peak(peak))
        self.period = self._modulator.period / self._rate
        halfway = round((waveform.delay - waveform.samples_per_symbol / 2) * waveform.shaped)
        seam = min(halfway + _GUARD_SAMPLES, math.floor(self._modulator.period))
        self._seam = seam * waveform.shaped  # samples into a period at which a burst takes over
        self._next_frame = 0
        self._is_booked = False  # whether `_next_frame` is meant for a frame that waits
        self._skipped_periods = 0
        self._latest = Fraction(0)
        self._next_time: Fraction | None = None  # set while pulses reach into the next frame

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        beacon = self.waveform.beacon and not closing
        if not (self._frames or beacon):
            return None
        now = Fraction(now)
        self._book_period(now)
        is_last = len(self._frames) <= self.run and not beacon
        # The last frame waits a little longer, for another that would continue the run.
        lead = self._lead * 3 / 4 if is_last else self._lead
        if self._burst_time() > now + lead and not closing:
            return None
        return self._burst(self._take_frames(self.run), is_last)

    def interrupt(self) -> None:
        self._modulator.flush()
        if self._next_time is not None and self._seam:
            self._next_frame += 1  # the last burst reaches into that period
        self._next_time = None

    def _book_period(self, now: Fraction) -> None:
        set_back, self._latest = now < self._latest - self._lead, now
        notice = self._next_frame * self.period - now
        if not (set_back or self._is_booked) and self._mixer.has_pilots:
            # Their source ran dry. A new head start gives long runs, even if it is too slow.
            self._next_frame = max(self._next_frame, self._first_frame(now))
        elif set_back or (not self._is_booked and notice < self._lead / 4):
            self.interrupt()
            self._next_frame = self._first_frame(now)
        elif notice < min(self._lead / 4, _LEAST_NOTICE):
            resumes = math.ceil((now + self._lead / 2) / self.period)
            self._skipped_periods += resumes - self._next_frame
            self.interrupt()
            self._next_frame = resumes
        self._is_booked = True

    def _first_frame(self, now: Fraction) -> int:
        # The extra quarter lets payloads that arrive together share the frame.
        return max(0, math.ceil((now + self._lead * 5 / 4) / self.period))

    def _burst_time(self) -> Fraction:
        return self._next_frame * self.period if self._next_time is None else self._next_time

    def _burst(self, frames: list[list[bytes]], is_last: bool) -> Burst:
        frame = self._next_frame
        omitted = 0 if self._next_time is None else _GUARD_SAMPLES
        time = self._burst_time()
        (samples,) = self._modulator.send(frames, frame)
        samples = samples[self._seam if omitted else 0 :]
        self._next_frame += len(frames)
        if is_last:
            tail = self._modulator.flush()
            samples = np.concatenate([samples, tail])
            self._next_frame += math.ceil((len(tail) + _GUARD_SAMPLES) / self._modulator.period)
            self._next_time, self._is_booked = None, False
        else:
            if self._seam:
                following = self._frames[0] if self._frames else []
                onset = self._modulator.preview(following, self._next_frame, self._seam)
                samples = np.concatenate([samples, onset])
            self._next_time = time + len(samples) / self._rate
            samples = samples[:-_GUARD_SAMPLES]
        skipped, self._skipped_periods = self._skipped_periods, 0
        samples = tuned(samples, self._frequency, time * self._rate)
        return Burst(frame, time, samples, [*chain(*frames)], omitted, skipped, frames, not is_last)
