"""The two mappers: PDUs in, one vector of the users' symbols out for each symbol time."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.pilots import Pilots

from .items import FRAME_TAG, USERS_TAG, SchemeLike, Signalling, as_scheme, codebook_and_slots
from .pdus import Pmt, checked_payloads, checked_users, frame_pdu, is_frame_pdu, make_pdu
from .stream_block import StreamBlock

MAX_QUEUE = 65536  # a limit on memory
LINGER = 0.05  # seconds; chosen so that payloads which are posted together share a frame


@dataclass
class _QueuedFrame:
    """The payloads or user ids of a frame that waits to be sent."""

    entries: list[Any]
    closes: float = -math.inf  # until this time, further PDUs may join


class _Mapper(StreamBlock):
    """Groups what arrives into frames, and sends them as the output has room."""

    def __init__(
        self, port: str, frame_length: int, max_users: int, max_queue: int, linger: float
    ) -> None:
        self._max_users = checks.integer("max_users", max_users, 1)
        checks.fits_in_memory("a frame", 8 * frame_length * max_users, "lower max_users")
        self._max_queue = checks.integer("max_queue", max_queue, max_users)
        self._linger = checks.within("linger", linger, 0, 60, " seconds")
        super().__init__(out_sig=[(np.complex64, (max_users,))], buffered=frame_length)
        self._frames: deque[_QueuedFrame] = deque()
        self._queued = 0
        self._number = 0
        self._has_asked = False
        self.listen(port, self._receive)
        self.offer("sent", "ready")
        if linger:
            self.set_blkd_input_timer_value(math.ceil(1000 * linger) + 1)

    def _read(self, message: Pmt) -> list[Any]:
        """Return the valid payloads or user ids in `message`, or raise ValueError."""
        raise NotImplementedError

    def _send(self, entries: list[Any]) -> None:
        """Call `_send_rows` with the symbols of `entries`."""
        raise NotImplementedError

    def start(self) -> bool:
        self._has_asked = False
        return super().start()

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        if self._frames and (self._frames[0].closes <= time.monotonic() or self.finished()):
            entries = self._frames.popleft().entries
            self._queued -= max(len(entries), 1)
            self._send(entries)
        if not self._frames and not self._has_asked:
            self._has_asked = True
            self.publish("ready", make_pdu({FRAME_TAG: self._number}))
        return 0

    def _send_rows(self, rows: np.ndarray, sent: list[bytes] | np.ndarray, **tags: Any) -> None:
        symbols = np.zeros((rows.shape[1], self._max_users), np.complex64)
        symbols[:, : len(rows)] = rows.T
        self.publish("sent", frame_pdu(sent, frame=self._number))
        self.emit(symbols, {FRAME_TAG: self._number, **tags})
        self._number += 1

    def _receive(self, message: Pmt) -> None:
        self._has_asked = False
        entries = self._read(message)
        if self._queued + max(len(entries), 1) > self._max_queue:
            raise ValueError("the queue is full: send more slowly, or raise max_queue")
        if is_frame_pdu(message):
            self._add_frame(entries)
        else:
            for entry in entries:
                self._add_entry(entry)

    def _add_frame(self, entries: list[Any]) -> None:
        if len(entries) > self._max_users:
            self.warn(
                f"a frame of {len(entries)} users passes max_users = {self._max_users}, "
                "so it is sent as several frames"
            )
        self._close_last_frame()
        for first in range(0, max(len(entries), 1), self._max_users):
            self._frames.append(_QueuedFrame(entries[first : first + self._max_users]))
        self._queued += max(len(entries), 1)

    def _add_entry(self, entry: Any) -> None:
        last = self._frames[-1] if self._frames else None
        # Two equal payloads in one frame would arrive as one.
        if last is None or last.closes == -math.inf or entry in last.entries:
            self._close_last_frame()
            last = _QueuedFrame([], time.monotonic() + self._linger)
            self._frames.append(last)
        last.entries.append(entry)
        self._queued += 1
        if len(last.entries) == self._max_users:
            self._close_last_frame()

    def _close_last_frame(self) -> None:
        if self._frames:
            self._frames[-1].closes = -math.inf


class codeword_mapper(_Mapper):
    """Turn payload PDUs into the users' symbols.

    Each payload takes one lane of the output vector for one frame. Idle lanes are zero. Single
    payloads share a frame until it is full or has waited `linger` seconds. A frame PDU is sent as
    a frame of its own, even if it is empty.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        max_users: Lanes of the output, and so the most payloads a frame.
        max_queue: Payloads that may wait. Further ones are logged, counted and skipped.
        linger: Seconds that a frame waits for more payloads.

    Message ports:
        payloads (in): Payload PDUs or frame PDUs.
        sent: A frame PDU for each frame, for an error counter.
        ready: A message whenever the queue is empty, for a traffic source.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        max_users: int = 1,
        max_queue: int = MAX_QUEUE,
        linger: float = LINGER,
    ) -> None:
        self._scheme = as_scheme(scheme)
        super().__init__("payloads", self._scheme.frame_length, max_users, max_queue, linger)

    def _read(self, message: Pmt) -> list[Any]:
        return checked_payloads(self._scheme, message)

    def _send(self, entries: list[Any]) -> None:
        self._send_rows(self._scheme.encode(entries), entries)


class pilot_mapper(_Mapper):
    """Turn user ids into those users' own pilots, in frames of one slot.

    It groups ids as `codeword_mapper` groups payloads, and takes the same arguments. A `users`
    tag tells the channel who is in which lane.

    Args:
        scheme: A codebook whose column k is the pilot of user k.

    Message ports:
        users (in): An integer, a PDU of integers, or a frame PDU of them.
        sent, ready: As for `codeword_mapper`.
    """

    def __init__(
        self,
        scheme: Signalling,
        max_users: int = 1,
        max_queue: int = MAX_QUEUE,
        linger: float = LINGER,
    ) -> None:
        self._pilots, slots = codebook_and_slots(scheme)
        if slots != 1:
            raise ValueError(f"pilots fill one slot, not {slots}: pass scheme.codebook")
        super().__init__("users", self._pilots.length, max_users, max_queue, linger)

    def _read(self, message: Pmt) -> list[Any]:
        return checked_users(Pilots(self._pilots), message)

    def _send(self, entries: list[Any]) -> None:
        users = np.array(entries, np.uint32)
        self._send_rows(self._pilots.columns(users).T, users, **{USERS_TAG: users})
