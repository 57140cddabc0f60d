"""Payload PDUs in, lines of JSON out: to a file, or by MQTT."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
import pmt

from massiveura import files
from massiveura.destinations import Delivery, destination_for
from massiveura.records import HEARD_BY, Record, json_line

from .block import Block
from .items import STREAM_TAG
from .pdus import Pmt, payload_bytes, symbol


class json_sink(Block):
    """Write each message as the line that `massiveura decode` prints. It never holds anyone up.

    Args:
        destination: A file, which is appended to, or a broker, as
            mqtt://[USER:PASSWORD@]HOST[:PORT]/TOPIC, or mqtts:// with TLS.
        text: Also give each payload as UTF-8 text.
        with_channel: Also give each message's gain at each antenna.

    Message ports:
        payloads (in): Payload PDUs, from any number of receivers, joiners or mergers.
    """

    wind_down_rank = 4  # behind the receivers

    def __init__(
        self, destination: files.PathLike, text: bool = False, with_channel: bool = False
    ) -> None:
        self._counts = Delivery()
        self._destination = destination_for(destination, self._counts, self.warn)
        super().__init__()
        self._has_text = text
        self._left_out = {STREAM_TAG, HEARD_BY} | (set() if with_channel else {"channel"})
        self._lock = threading.Lock()
        self.listen("payloads", self._write)

    @property
    def delivered(self) -> int:
        """The lines that were written, or that the broker has confirmed."""
        return self._counts.delivered

    @property
    def undelivered(self) -> int:
        """The lines that were given up, which is logged too."""
        return self._counts.undelivered

    def start(self) -> bool:
        with self.failing_on_error():
            self._destination.open()
        return super().start()

    def stop(self) -> bool:
        with self._lock:
            self._destination.close()
        if self.undelivered:  # a flood of warnings is thinned, and this one must not be
            self.logger.warn(f"messages delivered: {self.delivered}, lost: {self.undelivered}")
        return True

    def _write(self, pdu: Pmt) -> None:
        payload, own = payload_bytes(pdu), self._record(pmt.car(pdu))
        record: Record = {"payload": payload}
        if self._has_text:  # a joined message has its true length, and a payload is padded
            unpadded = payload if "fragments" in own else payload.rstrip(b"\0")
            record["text"] = unpadded.decode(errors="replace")
        record |= {key: value for key, value in own.items() if key not in record}
        if pmt.is_vector(copies := pmt.dict_ref(pmt.car(pdu), symbol(HEARD_BY), pmt.PMT_NIL)):
            each = (pmt.vector_ref(copies, index) for index in range(pmt.length(copies)))
            record[HEARD_BY] = [self._record(copy) for copy in each]
        try:
            line = json_line(record)
        except (TypeError, AttributeError) as error:
            raise ValueError(f"its metadata has a value that JSON cannot hold: {error}") from None
        with self._lock:
            self._destination.write(line)

    def _record(self, metadata: Pmt) -> Record:
        record = {}
        while pmt.is_pair(metadata) and pmt.is_pair(entry := pmt.car(metadata)):
            key, metadata = str(pmt.car(entry)), pmt.cdr(metadata)
            if key not in self._left_out:
                record["fragments" if key == "parts" else key] = _plain(key, pmt.cdr(entry))
        return dict(reversed(record.items()))  # a dictionary lists its latest key first


def _plain(key: str, value: Pmt) -> Any:
    if pmt.is_real(value):  # most are, and `to_python` is slow
        return number if math.isfinite(number := pmt.to_double(value)) else None
    plain = pmt.to_python(value)
    return plain.tolist() if isinstance(plain, np.ndarray) and key != "channel" else plain
