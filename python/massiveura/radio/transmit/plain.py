"""Queued payloads to samples for any radio: nothing here needs timed transmission."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.modulator import (
    CARRIER_SPREAD,
    GAP_SYMBOLS,
    check_peak,
    modulator_for,
)
from massiveura.radio.transmit.scheduler import Burst, Scheduler
from massiveura.radio.transmit.shaping import tuned
from massiveura.radio.waveform import Waveform

_LINGER = 0.05  # seconds; chosen so that payloads which are posted together share a burst


class PlainScheduler(Scheduler):
    """Sends up to `users` queued payloads a period, as soon as the radio takes them.

    With `continuous`, there are always samples: silence when nothing waits. Without it, each
    period is a burst of its own, tail included, and there is nothing in between.

    `gap`, in symbols, and `carrier_spread` are those of `modulate`; a burst keeps the default gap.
    The other arguments are those of `BurstScheduler`.
    """

    def __init__(
        self,
        scheme: Scheme,
        sample_rate: float,
        waveform: Waveform | None = None,
        *,
        continuous: bool = False,
        peak: float = 0.7,
        users: int = 1,
        channels: int = 1,
        fading: str = "none",
        seed: int = 0,
        max_queue: int = 1000,
        frequency_offset: float = 0.0,
        gap: float = GAP_SYMBOLS,
        carrier_spread: float = CARRIER_SPREAD,
    ) -> None:
        mixer = UserMixer(scheme, waveform or Waveform(), fading, seed, channels)
        super().__init__(mixer, sample_rate, frequency_offset, users, max_queue)
        if checks.finite("gap", gap) != GAP_SYMBOLS and not (continuous and scheme.has_packets):
            raise ValueError("gap is the silence between the packets of a continuous stream only")
        self._modulator = modulator_for(mixer, self.users, check_peak(peak), gap, carrier_spread)
        self.period = self._modulator.period / self._rate
        self._continuous = continuous
        self._number = 0
        self._position = 0
        self._rest: Iterator[np.ndarray] = iter(())  # of the current period
        self._waiting_since: float | None = None

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        if (samples := next(self._rest, None)) is not None:
            return self._burst(None, samples, [])
        if self._frames and (self._continuous or closing or not self._lingers(float(now))):
            return self._begin_period()
        if not self._continuous:
            return None
        if closing:
            tail = self._modulator.flush()
            return self._burst(None, tail, []) if len(tail) else None
        if self.waveform.beacon:
            return self._begin_period()
        # A frame must keep to the grid of the earlier ones, while a packet may start at once.
        self._rest = self._modulator.send([], self._number)
        samples = next(self._rest)
        if self._mixer.scheme.has_packets:
            self._rest = iter(())
        return self._burst(None, samples, [])

    def interrupt(self) -> None:
        self._rest = iter(())
        self._modulator.flush()

    def _lingers(self, now: float) -> bool:
        """Whether the only frame should wait for further payloads."""
        if len(self._frames) > 1 or not self._last_frame_is_open:
            return False
        if self._waiting_since is None:
            self._waiting_since = now
        return len(self._frames[0]) < self.users and abs(now - self._waiting_since) < _LINGER

    def _begin_period(self) -> Burst:
        number, payloads = self._number, self._take_frame()
        self._number, self._waiting_since = number + 1, None
        self._rest = self._modulator.send(payloads, number)
        if self._continuous:
            return self._burst(number, next(self._rest), payloads)
        return self._burst(number, np.concatenate([*self._rest, self._modulator.flush()]), payloads)

    def _burst(self, frame: int | None, samples: np.ndarray, payloads: list[bytes]) -> Burst:
        first, self._position = self._position, self._position + len(samples)
        return Burst(frame, None, tuned(samples, self._frequency, first), payloads)
