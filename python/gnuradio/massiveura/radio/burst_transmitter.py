"""Payload PDUs in, samples for a radio out."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.kinds import scheme_or_pilots
from massiveura.air.pilots import Pilots
from massiveura.pilot_traffic import GainsDb
from massiveura.radio import Burst, BurstScheduler, PlainScheduler, Waveform
from massiveura.radio.transmit.modulator import CARRIER_SPREAD, GAP_SYMBOLS
from massiveura.radio.transmit.plain import HACKRF_BUFFER

from ..items import CONTINUED_TAG, FRAME_TAG, OMITTED_TAG, Signalling
from ..pdus import Pmt, checked_payloads, checked_users, frame_pdu, is_frame_pdu, make_pdu
from ..stream_block import StreamBlock
from .rates import is_same_rate, waveform_at
from .timed_stream import time_to_pmt

MODES = ("auto", "timed", "bursts", "continuous")
_LOOKS_A_LEAD = 8  # chosen: a burst then leaves at most an eighth of its lead late
_LONGEST_SLEEP_MS = 250  # derived: GNU Radio's own
_HACKRF_LOWEST_RATE = 2e6


class burst_transmitter(StreamBlock):
    """Send pulse-shaped frames, packets or pilots. The output is a vector of `channels`.

    Args:
        scheme: A scheme, a preset's name, a scheme file, or a codebook of pilots.
        sample_rate: Of the radio.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        peak: No sample's magnitude passes it. None, for a loopback, makes a gain of 0 dB power 1.
        users: Payloads a frame, or pilots a slot, that this radio plays.
        channels: Transmit channels of the radio.
        fading: "none", or "slot" or "frame" for a Rayleigh fading of each user on each channel.
        seed: Of that fading, of drawn gains, and of a crowd's starts and carriers.
        max_queue: Payloads, or slots of pilots, that may wait. Further ones are logged and skipped.
        lead: Seconds by which samples are made ahead of their time.
        clock: Returns the radio's time in seconds. None is this computer's.
        length_tag: The key that the radio's sink was given.
        mode: One of
            "timed": bursts with `tx_time`; frame n starts n periods after time zero;
            "bursts": bursts with the length tag and no time;
            "continuous": an endless stream with no tags, silent while nothing is sent;
            "auto": "bursts" for a scheme with a preamble, and "timed" for others.
        frequency_offset: Hertz by which the signal lies above the radio's centre.
        gap: Seconds of silence after each packet of a continuous stream. None is 64 symbols.
        carrier_spread: Packets of several `users` each get their own start, and a carrier within
            +- this share of the symbol rate.
        actual_rate: Returns the rate that the radio really gives. It is asked at the start, and
            the symbol rate stays `sample_rate / samples_per_symbol`.
        gains_db: Users' gains, as a list of all or a dictionary of some: by id for pilots, and
            else by place in the frame.
        spread_db: Other users' gains are drawn from 0 to this, once.
        radio_buffer: Samples that a radio without timed bursts sends only as a whole. Silence then
            pushes out a burst that no other follows, and the end of the run. 0 adds none. None is
            a HackRF's 131,072 from 2 MS/s up, unless the samples go to a USRP Sink.

    Attributes:
        skipped_periods: Frame periods that went unused because a timed burst would have been late.

    Message ports:
        payloads (in): Payload PDUs, which share frames, or frame PDUs. For pilots, user ids as
            `pilot_mapper` takes them.
        sent: A frame PDU for each frame, for an error counter.
        ready: A message whenever few frames wait, for a traffic source.
    """

    can_wait = False

    def __init__(
        self,
        scheme: Signalling,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        rolloff: float = Waveform.rolloff,
        beacon: bool = False,
        peak: float | None = 0.7,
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
        gains_db: GainsDb = None,
        spread_db: float = 0.0,
        radio_buffer: int | None = None,
    ) -> None:
        self._scheme = scheme_or_pilots(scheme)
        self._rate = checks.positive("sample_rate", sample_rate)
        waveform = Waveform(samples_per_symbol, rolloff, beacon)
        self._mode = checks.choice("mode", mode, MODES)
        if self._mode == "auto":
            self._mode = "bursts" if self._scheme.has_packets else "timed"
        lead = checks.positive("lead", lead)
        self._may_be_hackrf = (
            radio_buffer is None and self._mode != "timed" and self._rate >= _HACKRF_LOWEST_RATE
        )
        kind: Callable[..., BurstScheduler | PlainScheduler]
        if self._mode == "timed":
            if gap is not None:
                raise ValueError("gap is for packets, and timed frames have none: leave it None")
            if radio_buffer:
                raise ValueError("radio_buffer is for radios without timed bursts: leave it None")
            kind = functools.partial(BurstScheduler, lead=lead)
        else:
            symbol_rate = self._rate / waveform.samples_per_symbol
            kind = functools.partial(
                PlainScheduler,
                continuous=self._mode == "continuous",
                gap=GAP_SYMBOLS if gap is None else checks.finite("gap", gap) * symbol_rate,
                carrier_spread=carrier_spread,
                radio_buffer=radio_buffer or 0,
            )
        self._make_scheduler = functools.partial(
            kind,
            self._scheme,
            peak=peak,
            users=users,
            channels=channels,
            fading=fading,
            seed=seed,
            max_queue=max_queue,
            frequency_offset=frequency_offset,
            gains_db=gains_db,
            spread_db=spread_db,
        )
        self._scheduler = self._make_scheduler(self._rate, waveform)
        for name, function in {"clock": clock, "actual_rate": actual_rate}.items():
            if not (function is None or callable(function)):
                raise ValueError(f"{name} must be None or a function that asks the radio")
        taken = ("", "tx_time", FRAME_TAG, OMITTED_TAG, CONTINUED_TAG)
        if not isinstance(length_tag, str) or length_tag in taken:
            raise ValueError(f"length_tag must be a name of its own, not {length_tag!r}")
        # With room for the whole lead, a radio whose own buffer is full does not hold it back.
        super().__init__(
            out_sig=[(np.complex64, (channels,))], buffered=math.ceil(lead * self._rate)
        )
        # Timed frames and pilots must know what follows them, even if the source is slow to answer.
        looks_ahead = self._mode == "timed" or isinstance(self._scheme, Pilots)
        wanted = max(
            2 * self._scheduler.run, looks_ahead * math.ceil(lead / self._scheduler.period)
        )
        self._stock = max(2, min(wanted, self._scheduler.capacity // 2))
        self.skipped_periods = 0
        self._clock = (clock or time.time) if self._mode == "timed" else time.monotonic
        self._actual_rate = actual_rate
        self._length_tag = length_tag
        self._unanswered = 0  # messages on `ready`
        self._is_closed = False
        self.listen("payloads", self._receive)
        self.offer("sent", "ready")
        sleep = min(math.ceil(1000 * lead / _LOOKS_A_LEAD), _LONGEST_SLEEP_MS)
        self.set_blkd_input_timer_value(sleep)

    @property
    def queued(self) -> int:
        """Payloads, or slots of pilots, that wait."""
        return self._scheduler.queued

    def start(self) -> bool:
        super().start()
        self._unanswered, self._is_closed = 0, False
        self._scheduler.interrupt()
        # Without its tags, a radio cannot place the rest of a burst.
        if self._waiting and self._waiting.pop()[0].any():
            self.skip("the rest of a burst: the flowgraph was restarted")
        with self.failing_on_error():
            self._follow_radio()
        return True

    def conclude(self) -> None:
        self._is_closed = True  # or a source that goes on would put off the last silence for ever

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        burst = self._scheduler.next_burst(self._clock(), closing=self.finished())
        if burst is not None:
            self.emit(burst.samples, self._tags(burst))
            self._announce(burst)
        self._ask_for_more()
        return 0

    def _ask_for_more(self) -> None:
        """Ask for a burst's frames at once: a round trip may take longer than a slot lasts."""
        wanted = min(self._stock - self._scheduler.queued_frames, self._scheduler.run)
        while self._unanswered < wanted and not self._is_closed:
            self._unanswered += 1
            self.publish("ready", make_pdu({}))

    def _follow_radio(self) -> None:
        """Once, before any payload is queued: allow for the radio's buffers and its real rate."""
        is_unsure, self._may_be_hackrf = self._may_be_hackrf, False
        if is_unsure and not any("usrp" in each for each in self.wiring.downstream(self.alias())):
            self._make_scheduler = functools.partial(
                self._make_scheduler, radio_buffer=HACKRF_BUFFER
            )
            self._scheduler = self._make_scheduler(self._rate, self._scheduler.waveform)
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
            if not (self._scheme.has_packets or burst.frame is None):
                tags[FRAME_TAG] = burst.frame
        if burst.time is not None:
            tags["tx_time"] = time_to_pmt(burst.time)
        if burst.omitted:
            tags[OMITTED_TAG] = burst.omitted / self._rate
        if burst.is_continued:
            tags[CONTINUED_TAG] = True
        return tags

    def _announce(self, burst: Burst) -> None:
        if burst.skipped_periods:
            self.skipped_periods += burst.skipped_periods
            self.warn(
                f"skipped {burst.skipped_periods} frame periods before frame {burst.frame}, as "
                "their bursts would have been late: raise lead, or lower the rate"
            )
        skipped = burst.skipped_periods or None
        for number, payloads in enumerate(burst.frames, burst.frame or 0):
            sent = Pilots.users(payloads) if isinstance(self._scheme, Pilots) else payloads
            self.publish("sent", frame_pdu(sent, frame=number, skipped_periods=skipped))
            skipped = None

    def _receive(self, message: Pmt) -> None:
        if self._is_closed:
            raise ValueError("it came after the transmitter was told to finish")
        self._unanswered = max(self._unanswered - 1, 0)
        entries: Sequence[bytes | int]
        if isinstance(self._scheme, Pilots):
            entries = checked_users(self._scheme, message)
        else:
            entries = checked_payloads(self._scheme, message)
        if is_frame_pdu(message):
            if isinstance(self._scheme, Pilots) and len(entries) > self._scheduler.users:
                self.warn(f"a slot of {len(entries)} users is sent as several: raise users")
            self._scheduler.submit_frame(entries)
        else:
            for entry in entries:
                self._scheduler.submit(entry)
        if isinstance(self._scheme, Pilots):
            self._ask_for_more()  # at once, since a burst takes many slots
