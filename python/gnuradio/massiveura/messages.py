"""Messages of any length: the two blocks around a transmitter and its receiver."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable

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
from .items import SchemeLike, as_scheme
from .pdus import Pmt, checked_payloads, make_pdu, pdu_bytes, symbol, to_pmt

_LOOKS_A_TIMEOUT = 8  # chosen: a report then comes at most an eighth late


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
        self.end_after("messages")
        self.offer("payloads")

    def _split(self, message: Pmt) -> None:
        for payload in split_message(self._scheme, pdu_bytes(message), "it"):
            self.publish("payloads", make_pdu({}, payload))


class message_joiner(Block):
    """Join what `message_splitter` has split, from any number of senders at once.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        timeout: Seconds that a message waits for its next payload, before it is reported.

    Attributes:
        undelivered: How many incomplete messages and foreign payloads were reported.

    Message ports:
        payloads (in): Payload PDUs or frame PDUs, from a receiver.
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
        self.end_after("payloads", self._give_up)
        self.offer("messages", "status")

    def start(self) -> bool:
        self.start_ticking(self._timeout / _LOOKS_A_TIMEOUT, self._expire)
        return True

    def stop(self) -> bool:
        self.stop_ticking()
        return True

    def wind_down(self) -> None:
        """Before a stop: join what has come, and report what is left."""
        self.handle_waiting("payloads")
        self._give_up()
        self.await_listeners()

    def _join(self, pdu: Pmt) -> None:
        with self._lock:
            for payload in checked_payloads(self._scheme, pdu):
                self._hand_out(self._joiner.add(payload, time.monotonic(), pmt.car(pdu)))

    def _expire(self) -> None:
        with self._lock:
            self._hand_out(self._joiner.expire(time.monotonic()))

    def _give_up(self) -> None:
        with self._lock:
            self._hand_out(self._joiner.flush())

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
