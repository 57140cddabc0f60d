"""Payload PDUs in, timed bursts for a radio out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from massiveura.radio import BurstScheduler, Waveform

from ..items import FRAME_TAG, SchemeLike, as_scheme
from ..pdus import Pmt, frame_entries, frame_pdu, make_pdu, pdu_data, pdu_field
from ..stream_block import StreamBlock
from .timed_stream import time_to_pmt

_LOOKS_A_LEAD = 8


class burst_transmitter(StreamBlock):
    """Send payloads as pulse-shaped bursts on the shared frame grid.

    Each frame is one burst, with `tx_time`, `frame` and a length tag on its first sample. Frame n
    starts n frame periods after the radio's time zero. Without payloads or a beacon, nothing is
    sent. The output is a vector of `channels` samples.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        sample_rate: Of the radio.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        peak: No sample's magnitude passes it.
        users: Payloads a frame that this radio plays.
        channels: Transmit channels of the radio.
        fading: "none", or "slot" or "frame" for a Rayleigh fading of each user on each channel.
        seed: Of that fading.
        max_queue: Payloads that may wait. Further ones are logged, counted and skipped.
        lead: Seconds by which a burst leaves ahead of its time.
        clock: Returns the radio's time in seconds. None is this computer's.
        length_tag: The key that the radio's sink was given.

    Message ports:
        payloads (in): Payload PDUs, which share frames, or frame PDUs.
        sent: A frame PDU for each burst, for an error counter.
        ready: A message whenever fewer than two frames wait, for a traffic source.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        sample_rate: float,
        samples_per_symbol: float = 8,
        rolloff: float = 0.35,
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
    ) -> None:
        self._scheduler = BurstScheduler(
            as_scheme(scheme),
            sample_rate,
            Waveform(samples_per_symbol, rolloff, beacon),
            peak=peak,
            users=users,
            channels=channels,
            fading=fading,
            seed=seed,
            max_queue=max_queue,
            lead=lead,
        )
        if not (clock is None or callable(clock)):
            raise ValueError("clock must be None or a function that returns the radio's time")
        if not isinstance(length_tag, str) or length_tag in ("", "tx_time", FRAME_TAG):
            raise ValueError(f"length_tag must be a name of its own, not {length_tag!r}")
        super().__init__(out_sig=[(np.complex64, (channels,))])
        self._clock = clock or time.time
        self._length_tag = length_tag
        self._has_asked = False
        self.listen("payloads", self._receive)
        self.offer("sent", "ready")
        self.set_blkd_input_timer_value(min(math.ceil(1000 * lead / _LOOKS_A_LEAD), 250))

    @property
    def queued(self) -> int:
        """Payloads that wait for a frame."""
        return self._scheduler.queued

    def start(self) -> bool:
        self._has_asked = False
        self._scheduler.interrupt()
        if self._waiting:  # without its tags, a radio cannot place the rest of a burst
            self._waiting.clear()
            self.skip("the rest of a burst: the flowgraph was restarted")
        return True

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        burst = self._scheduler.next_burst(self._clock(), closing=self.finished())
        if burst is not None:
            tags = {
                "tx_time": time_to_pmt(burst.time),
                self._length_tag: len(burst.samples),
                FRAME_TAG: burst.frame,
            }
            self.emit(burst.samples, tags)
            self.publish("sent", frame_pdu(burst.payloads, frame=burst.frame))
        # A burst must know whether another follows it.
        if self._scheduler.queued_frames < 2 and not self._has_asked:
            self._has_asked = True
            self.publish("ready", make_pdu({}))
        return 0

    def _receive(self, message: Pmt) -> None:
        self._has_asked = False
        data = pdu_data(message)
        if data.dtype != np.uint8:
            raise ValueError(f"a payload must be a vector of bytes, not of {data.dtype}")
        if pdu_field(message, "count") is not None:
            self._scheduler.submit_frame(frame_entries(message))
        else:
            self._scheduler.submit(data.tobytes())
