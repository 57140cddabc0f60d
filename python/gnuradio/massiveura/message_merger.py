"""Several receivers' payload PDUs in, each message once out."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable

import pmt

from massiveura.merging.merger import WAIT, Merger, Message
from massiveura.merging.sources import KEYS
from massiveura.records import HEARD_BY, Record

from .block import Block
from .items import STREAM_TAG
from .pdus import Pmt, payload_bytes, pdu_field, symbol, to_pmt

_TICK_SECONDS = 0.05  # chosen: short against any wait
_UNNAMED = "unnamed"


class message_merger(Block):
    """Give each message once, however many receivers heard it. They need no common clock.

    A payload that was really sent twice comes twice: the messages that the receivers share show
    how their clocks differ.

    Args:
        wait: Seconds that a message waits for further copies. A copy that comes later is counted.

    Message ports:
        payloads (in): Payload PDUs, from any number of radio receivers, joiners or mergers.
        merged: The strongest copy's PDU. Its `heard_by` is a vector of every copy's metadata.
    """

    wind_down_rank = 4  # behind the receivers

    def __init__(self, wait: float = WAIT) -> None:
        self._merger = Merger(wait, self.warn)
        super().__init__()
        self._lock = threading.Lock()
        self._has_met_unnamed = False
        self.listen("payloads", self._add)
        self.offer("merged")

    @property
    def late(self) -> int:
        """The copies that came after their message had gone out, and are not listed in it."""
        with self._lock:
            return sum(source.late for source in self._merger.sources.values())

    def start(self) -> bool:
        super().start()
        self.start_ticking(_TICK_SECONDS, self._tick)
        return True

    def stop(self) -> bool:
        self.stop_ticking()
        return True

    def conclude(self) -> None:
        with self._lock:
            self._hand_out(self._merger.flush())

    def _tick(self) -> None:
        with self._lock:
            self._hand_out(self._merger.take(time.monotonic()))

    def _add(self, pdu: Pmt) -> None:
        payload, metadata = payload_bytes(pdu), pmt.car(pdu)
        copies = pmt.dict_ref(metadata, symbol(HEARD_BY), pmt.make_vector(1, metadata))
        if not pmt.is_vector(copies):
            raise ValueError(f"its {HEARD_BY} is not a vector")
        records = [_record(pmt.vector_ref(copies, n)) for n in range(pmt.length(copies))]
        with self._lock:
            self._merger.add({"payload": payload, HEARD_BY: records}, _UNNAMED, time.monotonic())
        if not (self._has_met_unnamed or all(each["receiver"] for each in records)):
            self._has_met_unnamed = True
            self.warn("PDUs without a `receiver` count as one receiver's, and are not merged")

    def _hand_out(self, messages: Iterable[Message]) -> None:
        for message in messages:
            copies = pmt.make_vector(len(message), pmt.PMT_NIL)
            for index, copy in enumerate(message):
                name = to_pmt(copy["receiver"])
                pmt.vector_set(copies, index, pmt.dict_add(copy["pmt"], symbol("receiver"), name))
            # It comes later than its stream has got, which would make a joiner give up early.
            best = pmt.dict_delete(pmt.vector_ref(copies, 0), symbol(STREAM_TAG))
            metadata = pmt.dict_add(best, symbol(HEARD_BY), copies)
            self.publish("merged", pmt.cons(metadata, to_pmt(message[0]["payload"])))


def _record(metadata: Pmt) -> Record:
    """Only what the merger reads is converted, since that is slow."""
    pdu = pmt.cons(metadata, pmt.PMT_NIL)
    record = {key: pdu_field(pdu, key) for key in KEYS if key != "fragments"}
    return {**record, "fragments": pdu_field(pdu, "parts"), "pmt": metadata}
