"""Messages of any length: the two blocks around a transmitter and its receiver."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Hashable, Iterable

import pmt

from massiveura import checks
from massiveura.messages import (
    Message,
    MessageJoiner,
    Undelivered,
    max_message_bytes,
    split_message,
)

from .block import Block
from .items import SAMPLE_TAG, STREAM_TAG, SchemeLike, as_scheme
from .lifecycle import blocks_by_alias
from .pdus import Pmt, checked_payloads, frame_pdu, make_pdu, pdu_bytes, pdu_field, symbol, to_pmt
from .results import TimedResults

_LOOKS_A_TIMEOUT = 8  # chosen: a report then comes at most an eighth late
_MOST_CLOCKS = 64  # a limit on work: of receivers that are known only by their times


class message_splitter(Block):
    """Pad a short message to a payload, and split a long one into several.

    Args:
        scheme: A scheme, a preset's name or a scheme file.

    Attributes:
        max_bytes: A longer message is logged, counted and skipped.

    Message ports:
        messages (in): PDUs of bytes.
        payloads: Payload PDUs, for a transmitter.
    """

    def __init__(self, scheme: SchemeLike) -> None:
        self._scheme = as_scheme(scheme)
        self.max_bytes = max_message_bytes(self._scheme)
        super().__init__()
        self.listen("messages", self._split)
        self.offer("payloads")

    def _split(self, message: Pmt) -> None:
        for payload in split_message(self._scheme, pdu_bytes(message), "it"):
            self.publish("payloads", make_pdu({}, payload))


class message_joiner(Block):
    """Join what `message_splitter` has split, from any number of senders at once.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        timeout: Seconds that a message waits for its next payload, before it is reported. They are
            the stream's own if the payloads have a `time`, and else this computer's.

    Attributes:
        undelivered: How many incomplete messages and foreign payloads were reported.

    Message ports:
        payloads (in): Payload PDUs or frame PDUs, from any number of receivers.
        messages: One PDU a whole message, with the metadata of its last payload, and `parts`.
        status: One PDU a report: its `kind`, "incomplete" or "foreign", and its text.
    """

    wind_down_rank = 4  # behind the receivers

    def __init__(self, scheme: SchemeLike, timeout: float = 10.0) -> None:
        self._scheme = as_scheme(scheme)
        self._timeout = checks.positive("timeout", timeout)
        self._joiner = MessageJoiner(self._scheme, self._timeout)
        super().__init__()
        self.undelivered = 0
        self._lock = threading.Lock()
        self.listen("payloads", self._join)
        self._receivers: dict[str, TimedResults] = {}
        self._latest_times: dict[Hashable, float] = {}  # of other clocks, the longest silent first
        self.offer("messages", "status")

    def start(self) -> bool:
        super().start()
        self._receivers = {
            block.stream: block
            for alias, block in blocks_by_alias().items()
            if isinstance(block, TimedResults) and self.alias() in self.wiring.downstream(alias)
        }
        self.start_ticking(self._timeout / _LOOKS_A_TIMEOUT, self._tick)
        return True

    def stop(self) -> bool:
        self.stop_ticking()
        return True

    def conclude(self) -> None:
        with self._lock:
            self._hand_out(self._joiner.flush())

    def _join(self, pdu: Pmt) -> None:
        payloads = checked_payloads(self._scheme, pdu)
        with self._lock:
            now, clock = self._time_of(pdu)
            self._hand_out(self._joiner.expire(now, clock))
            for payload in payloads:
                self._hand_out(self._joiner.add(payload, now, pmt.car(pdu), clock))

    def _tick(self) -> None:
        """Tell the time by frames that are empty, so that it overtakes no payload in the queue."""
        if not self.nmsgs(symbol("payloads")):
            for stream, receiver in self._receivers.items():
                place = {STREAM_TAG: stream, SAMPLE_TAG: receiver.delivered_until}
                self.post(symbol("payloads"), frame_pdu([], **place))
            self.post(symbol("payloads"), frame_pdu([]))

    def _time_of(self, pdu: Pmt) -> tuple[float, Hashable]:
        """When `pdu` was heard, in seconds, and by which clock."""
        stream = str(pdu_field(pdu, STREAM_TAG))
        if stream in self._receivers and _is_number(sample := pdu_field(pdu, SAMPLE_TAG)):
            return sample / self._receivers[stream].sample_rate, stream
        if _is_number(seconds := pdu_field(pdu, "time")):
            return seconds, self._clock_near(seconds)
        return time.monotonic(), None

    def _clock_near(self, seconds: float) -> Hashable:
        """For a receiver elsewhere: a time that lies far from all others is another receiver's."""
        latest = self._latest_times
        clock = min(latest, key=lambda each: abs(latest[each] - seconds), default=None)
        if abs(latest.get(clock, math.inf) - seconds) > self._timeout:
            clock = object()
        latest.pop(clock, None)
        latest[clock] = seconds
        if len(latest) > _MOST_CLOCKS:
            del latest[oldest := next(iter(latest))]
            self._hand_out(self._joiner.expire(math.inf, oldest))
        return clock

    def _hand_out(self, outcomes: Iterable[Message | Undelivered]) -> None:
        for outcome in outcomes:
            parts = len(outcome.labels)
            if isinstance(outcome, Message):
                metadata = pmt.dict_delete(outcome.labels[-1], symbol("count"))  # it is no frame
                metadata = pmt.dict_add(metadata, symbol("parts"), to_pmt(parts))
                self.publish("messages", pmt.cons(metadata, to_pmt(outcome.data)))
            else:
                self.undelivered += 1
                self.warn(outcome.text)
                report = {"kind": outcome.kind, "parts": parts}
                self.publish("status", make_pdu(report, outcome.text.encode()))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
