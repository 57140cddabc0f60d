"""Payload PDUs in, samples for a radio out."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.radio import Burst, BurstScheduler, PlainScheduler, Waveform
from massiveura.radio.transmit.modulator import CARRIER_SPREAD, GAP_SYMBOLS

from ..items import FRAME_TAG, OMITTED_TAG, SchemeLike, as_scheme
from ..pdus import Pmt, checked_payloads, frame_pdu, is_frame_pdu, make_pdu
from ..stream_block import StreamBlock
from .rates import is_same_rate, waveform_at
from .timed_stream import time_to_pmt

MODES = ("auto", "timed", "bursts", "continuous")
_LOOKS_A_LEAD = 8  # chosen: a burst then leaves at most an eighth of its lead late
_LONGEST_SLEEP_MS = 250  # derived: GNU Radio's own


class burst_transmitter(StreamBlock):
    """Send payloads as pulse-shaped frames or packets. The output is a vector of `channels`.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        sample_rate: Of the radio.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        peak: No sample's magnitude passes it.
        users: Payloads a frame that this radio plays.
        channels: Transmit channels of the radio.
        fading: "none", or "slot" or "frame" for a Rayleigh fading of each user on each channel.
        seed: Of that fading, and of a crowd's starts and carriers.
        max_queue: Payloads that may wait. Further ones are logged, counted and skipped.
        lead: Seconds by which samples are made ahead of their time.
        clock: Returns the radio's time in seconds. None is this computer's.
        length_tag: The key that the radio's sink was given.
        mode: One of
            "timed": a burst a frame, with `tx_time`; frame n starts n periods after time zero;
            "bursts": a burst a frame or packet, with the length tag and no time;
            "continuous": an endless stream with no tags, silent while nothing is sent;
            "auto": "bursts" for a scheme with a preamble, and "timed" for others.
        frequency_offset: Hertz by which the signal lies above the radio's centre.
        gap: Seconds of silence after each packet of a continuous stream. None is 64 symbols.
        carrier_spread: Packets of several `users` each get their own start, and a carrier within
            +- this share of the symbol rate.
        actual_rate: Returns the rate that the radio really gives. It is asked at the start, and
            the symbol rate stays `sample_rate / samples_per_symbol`.

    Attributes:
        skipped_periods: Frame periods that went unused because a timed burst would have been late.

    Message ports:
        payloads (in): Payload PDUs, which share frames, or frame PDUs.
        sent: A frame PDU for each frame, for an error counter.
        ready: A message whenever few frames wait, for a traffic source.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        rolloff: float = Waveform.rolloff,
        beacon: bool = False,
        peak: float = 0.7,
        users: int = 1,
        channels: int = 1,
        fading: str = "none",
        seed: int = 0,
        max_queue: int = 1000,
        lead: float = 0.2,
        clock: Callable[[], float] | None = None,
        length_tag: str = "packet_len",
        mode: str = "auto",
        frequency_offset: float = 0.0,
        gap: float | None = None,
        carrier_spread: float = CARRIER_SPREAD,
        actual_rate: Callable[[], float] | None = None,
    ) -> None:
        self._scheme = scheme = as_scheme(scheme)
        self._rate = checks.positive("sample_rate", sample_rate)
        waveform = Waveform(samples_per_symbol, rolloff, beacon)
        self._mode = checks.choice("mode", mode, MODES)
        if self._mode == "auto":
            self._mode = "bursts" if scheme.has_packets else "timed"
        lead = checks.positive("lead", lead)
        kind: Callable[..., BurstScheduler | PlainScheduler]
        if self._mode == "timed":
            if gap is not None:
                raise ValueError("gap is for packets, and timed frames have none: leave it None")
            kind = functools.partial(BurstScheduler, lead=lead)
        else:
            symbol_rate = self._rate / waveform.samples_per_symbol
            kind = functools.partial(
                PlainScheduler,
                continuous=self._mode == "continuous",
                gap=GAP_SYMBOLS if gap is None else checks.finite("gap", gap) * symbol_rate,
                carrier_spread=carrier_spread,
            )
        self._make_scheduler = functools.partial(
            kind,
            scheme,
            peak=peak,
            users=users,
            channels=channels,
            fading=fading,
            seed=seed,
            max_queue=max_queue,
            frequency_offset=frequency_offset,
        )
        self._scheduler = self._make_scheduler(self._rate, waveform)
        for name, function in {"clock": clock, "actual_rate": actual_rate}.items():
            if not (function is None or callable(function)):
                raise ValueError(f"{name} must be None or a function that asks the radio")
        taken = ("", "tx_time", FRAME_TAG, OMITTED_TAG)
        if not isinstance(length_tag, str) or length_tag in taken:
            raise ValueError(f"length_tag must be a name of its own, not {length_tag!r}")
        # With room for the whole lead, a radio whose own buffer is full does not hold it back.
        super().__init__(
            out_sig=[(np.complex64, (channels,))], buffered=math.ceil(lead * self._rate)
        )
        # A timed burst must know whether another follows it, even if the source is slow to answer.
        lead_frames = math.ceil(lead / self._scheduler.period) if self._mode == "timed" else 0
        self._stock = max(2, min(lead_frames, max_queue // users // 2))
        self.skipped_periods = 0
        self._clock = (clock or time.time) if self._mode == "timed" else time.monotonic
        self._actual_rate = actual_rate
        self._length_tag = length_tag
        self._has_asked = False
        self.listen("payloads", self._receive)
        self.offer("sent", "ready")
        sleep = min(math.ceil(1000 * lead / _LOOKS_A_LEAD), _LONGEST_SLEEP_MS)
        self.set_blkd_input_timer_value(sleep)

    @property
    def queued(self) -> int:
        """Payloads that wait for a frame."""
        return self._scheduler.queued

    def start(self) -> bool:
        self._has_asked = False
        self._scheduler.interrupt()
        # Without its tags, a radio cannot place the rest of a burst.
        if self._waiting and self._waiting.pop()[0].any():
            self.skip("the rest of a burst: the flowgraph was restarted")
        with self.failing_on_error():
            self._follow_radio()
        return super().start()

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        if closing := self.finished():
            self.handle_waiting("payloads")
        burst = self._scheduler.next_burst(self._clock(), closing)
        if burst is not None:
            self.emit(burst.samples, self._tags(burst))
            self._announce(burst)
        if self._scheduler.queued_frames < self._stock and not self._has_asked:
            self._has_asked = True
            self.publish("ready", make_pdu({}))
        return 0

    def _follow_radio(self) -> None:
        """Once, before any payload is queued: keep the symbol rate at the radio's real rate."""
        ask, self._actual_rate = self._actual_rate, None
        rate = self._rate if ask is None else checks.positive("the radio's actual_rate", ask())
        if not is_same_rate(rate, self._rate):
            waveform = waveform_at(self._scheduler.waveform, self._rate, rate)
            self._scheduler, self._rate = self._make_scheduler(rate, waveform), rate
            self.logger.info(
                f"the radio runs at {rate:.10g} samples a second, which is allowed for"
            )

    def _tags(self, burst: Burst) -> dict[str, Any]:
        tags: dict[str, Any] = {}
        if self._mode != "continuous":
            tags[self._length_tag] = len(burst.samples)
            if not self._scheme.has_packets:
                tags[FRAME_TAG] = burst.frame
        if burst.time is not None:
            tags["tx_time"] = time_to_pmt(burst.time)
        if burst.omitted:
            tags[OMITTED_TAG] = burst.omitted / self._rate
        return tags

    def _announce(self, burst: Burst) -> None:
        if burst.skipped_periods:
            self.skipped_periods += burst.skipped_periods
            self.warn(
                f"skipped {burst.skipped_periods} frame periods before frame {burst.frame}, as "
                "their bursts would have been late: raise lead, or lower the rate"
            )
        if burst.frame is not None:
            metadata = {FRAME_TAG: burst.frame, "skipped_periods": burst.skipped_periods or None}
            self.publish("sent", frame_pdu(burst.payloads, **metadata))

    def _receive(self, message: Pmt) -> None:
        self._has_asked = False
        payloads = checked_payloads(self._scheme, message)
        if is_frame_pdu(message):
            self._scheduler.submit_frame(payloads)
        else:
            self._scheduler.submit(payloads[0])
