"""Queued payloads to samples for any radio: nothing here needs timed transmission."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain

import numpy as np

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.pilot_traffic import GainsDb
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.modulator import (
    CARRIER_SPREAD,
    GAP_SYMBOLS,
    check_peak,
    modulator_for,
)
from massiveura.radio.transmit.scheduler import MAX_USERS, Burst, Scheduler
from massiveura.radio.transmit.shaping import tuned
from massiveura.radio.waveform import Waveform

_LINGER = 0.05  # seconds; chosen so that payloads which are posted together share a burst
# Chosen long, since a radio may pause between two bursts, and the pilots' timing is then lost.
_RUNS_A_BURST = 16
_BURST_VALUES = 1 << 22  # a limit on memory
HACKRF_BUFFER = 1 << 17  # samples, in SoapyHackRF and libhackrf
# Derived: SoapyHackRF queues 15 buffers, libhackrf has 4 under way, and the radio holds a little.
_QUEUED_BUFFERS = 20
_LARGEST_BUFFER = 1 << 20  # a limit on input


class PlainScheduler(Scheduler):
    """Sends up to `users` queued payloads a period, as soon as the radio takes them.

    With `continuous`, there are always samples: silence when nothing waits. Without it, each
    period is a burst of its own, tail included, and there is nothing in between. Pilots that
    wait share one burst, and a slot's number is its place in the output, idle slots included.

    Some radios send only whole buffers, and stop without sending those that wait. With their size
    as `radio_buffer`, silence follows a burst that no other does, and the end of the output.

    `gap`, in symbols, and `carrier_spread` are those of `modulate`; a burst keeps the default gap.
    The other arguments are those of `BurstScheduler`.
    """

    def __init__(
        self,
        scheme: Scheme | Pilots | Codebook,
        sample_rate: float,
        waveform: Waveform | None = None,
        *,
        continuous: bool = False,
        peak: float | None = 0.7,
        users: int = 1,
        channels: int = 1,
        fading: str = "none",
        seed: int = 0,
        max_queue: int = 1000,
        frequency_offset: float = 0.0,
        gap: float = GAP_SYMBOLS,
        carrier_spread: float = CARRIER_SPREAD,
        gains_db: GainsDb = None,
        spread_db: float = 0.0,
        radio_buffer: int = 0,
    ) -> None:
        waveform, users = waveform or Waveform(), checks.integer("users", users, 1, MAX_USERS)
        mixer = UserMixer(scheme, waveform, fading, seed, channels, users, gains_db, spread_db)
        super().__init__(mixer, sample_rate, frequency_offset, max_queue)
        if checks.finite("gap", gap) != GAP_SYMBOLS and not (
            continuous and mixer.scheme.has_packets
        ):
            raise ValueError("gap is the silence between the packets of a continuous stream only")
        self._modulator = modulator_for(mixer, check_peak(peak), gap, carrier_spread)
        self.period = self._modulator.period / self._rate
        self._continuous = continuous
        self._number = 0
        self._position = 0
        self._buffer = checks.integer("radio_buffer", radio_buffer, 0, _LARGEST_BUFFER)
        self._signal_end = 0  # of the last samples that were not silence
        self._rest: Iterator[np.ndarray] = iter(())  # of the current period
        self._waiting_since: float | None = None
        self._is_idle = True
        runs = min(_RUNS_A_BURST, _BURST_VALUES // (self.run * channels * self._modulator.period))
        self._most_frames = self.run * max(runs, 1) if mixer.has_pilots else 1

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        if (samples := next(self._rest, None)) is not None:
            return self._burst(None, samples)
        if self._frames and (closing or not self._lingers(float(now))):
            return self._begin_period()
        if not self._continuous:
            return self._push_out(closing)
        if closing:
            tail = self._modulator.flush()
            return self._burst(None, tail) if len(tail) else self._push_out(closing)
        if self.waveform.beacon:
            return self._begin_period()
        # A frame must keep to the grid of the earlier ones, while a packet may start at once.
        self._rest, self._is_idle = self._modulator.send([[]], self._number), True
        samples = next(self._rest)
        if self._mixer.scheme.has_packets:
            self._rest = iter(())
        return self._burst(None, samples)

    def interrupt(self) -> None:
        self._rest = iter(())
        self._modulator.flush()

    def _push_out(self, closing: bool) -> Burst | None:
        """The next piece of the silence that makes the radio send all the signal so far."""
        if not (self._buffer and self._signal_end):
            return None
        buffers = math.ceil(self._signal_end / self._buffer) + closing * _QUEUED_BUFFERS
        count = min(buffers * self._buffer - self._position, self._buffer)
        if count > 0 and self._mixer.has_pilots:  # later slots stay on the grid
            count = math.ceil(math.ceil(count / self._modulator.period) * self._modulator.period)
        silence = np.zeros((max(count, 0), self._mixer.channels), np.complex64)
        return self._burst(None, silence) if len(silence) else None

    def _lingers(self, now: float) -> bool:
        """Whether what waits should wait for more."""
        if self._mixer.has_pilots:
            # Slots are short. A head start lets their source keep up once they flow.
            has_room = self._is_idle and len(self._frames) < self._most_frames
        else:
            is_open = len(self._frames) == 1 and self._last_frame_is_open and not self._continuous
            has_room = is_open and len(self._frames[0]) < self.users
        if has_room and self._waiting_since is None:
            self._waiting_since = now
        return has_room and abs(now - (self._waiting_since or 0)) < _LINGER

    def _begin_period(self) -> Burst:
        frames = self._take_frames(self.run if self._continuous else self._most_frames)
        has_pilots = self._mixer.has_pilots
        first = round(self._position / self._modulator.period) if has_pilots else self._number
        self._number, self._waiting_since = first + len(frames), None
        self._is_idle = not self._continuous
        self._rest = self._modulator.send(frames, first)
        if self._continuous:
            return self._burst(first, next(self._rest), frames)
        return self._burst(first, np.concatenate([*self._rest, self._modulator.flush()]), frames)

    def _burst(
        self, frame: int | None, samples: np.ndarray, frames: Sequence[list[bytes]] = ()
    ) -> Burst:
        first, self._position = self._position, self._position + len(samples)
        if self._buffer and samples.any():
            self._signal_end = self._position
        samples = tuned(samples, self._frequency, first)
        return Burst(frame, None, samples, [*chain(*frames)], frames=frames)
