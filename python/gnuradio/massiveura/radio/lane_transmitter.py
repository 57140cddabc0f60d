"""A mapper's lanes of symbols in, samples for a radio out."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from massiveura import checks
from massiveura.air.kinds import scheme_or_pilots
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.radio import Waveform
from massiveura.radio.transmit.mixer import Lane

from ..composite import Composite, lane_signature
from ..items import USERS_TAG, Signalling
from ..pdus import Pmt
from ..stream_block import SymbolBlock, Tags
from .burst_transmitter import burst_transmitter

_NAP = 0.005  # seconds between looks at a full queue; chosen well below a transmitter's lead


class _Sender(burst_transmitter):
    """Finds a frame in `handed` for each message: as a PDU, its symbols would cost far more."""

    placed_as = "lane_transmitter"
    handed: deque[list[Lane]]

    def has_room(self) -> bool:
        stock = min(self._stock, self._scheduler.capacity)
        return len(self.handed) + self._scheduler.queued_frames < stock

    def _receive(self, message: Pmt) -> None:
        try:
            self._scheduler.submit_frame(self.handed[0])
        finally:
            self.handed.popleft()  # only now, so that `has_room` never misses the frame


class _Reader(SymbolBlock):
    """Hands whole frames to the sender, as that has room."""

    placed_as = "lane_transmitter"

    def __init__(self, scheme: Scheme | Pilots, lanes: int, sender: _Sender) -> None:
        super().__init__(lanes, scheme.frame_length)
        self._scheme, self._sender = scheme, sender
        sender.handed = deque()
        self.offer("handed")

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        if self._sender.has_room():
            return super().advance(inputs)
        time.sleep(_NAP)
        return 0

    def process(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        count = int(np.flatnonzero(symbols.any(axis=0)).max(initial=-1)) + 1
        rows = checks.complex_array("the frame", symbols.T[:count]).copy()
        payloads = [b""] * count
        if isinstance(self._scheme, Pilots):
            is_told = USERS_TAG in tags and pmt.is_u32vector(tags[USERS_TAG])
            users = pmt.u32vector_elements(tags[USERS_TAG])[:count] if is_told else range(count)
            if len(users) < count:
                raise ValueError(f"its '{USERS_TAG}' tag names {len(users)} of {count} lanes")
            payloads = [*map(self._scheme.check_payload, users)]
        self._sender.handed.append([*map(Lane, payloads, rows)])
        self.publish("handed", pmt.PMT_T)


class lane_transmitter(Composite):
    """`burst_transmitter` behind a mapper: it sends the symbols that it is given.

    The level leaves room for symbols of the scheme's own power. A stronger frame is scaled down.

    Args:
        scheme: That of the mapper.
        users: Lanes of the input: the mapper's `max_users`.
        sample_rate, samples_per_symbol, channels, **options: As for `burst_transmitter`.

    Message ports:
        sent: For pilots, a frame PDU for each slot, with the number that it has on the air.
    """

    def __init__(
        self,
        scheme: Signalling,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        *,
        users: int = 1,
        channels: int = 1,
        **options: Any,
    ) -> None:
        sent = scheme_or_pilots(scheme)
        self._sender = sender = _Sender(
            scheme, sample_rate, samples_per_symbol, users=users, channels=channels, **options
        )
        self._reader = reader = _Reader(sent, users, sender)
        signatures = lane_signature(users, False), lane_signature(channels, False)
        super().__init__("lane_transmitter", *signatures)
        self.connect(self, reader)
        self.msg_connect(reader, "handed", sender, "payloads")
        self.connect(sender, self)
        self.adopt(reader)
        self.adopt(sender, *["sent"] * isinstance(sent, Pilots))

    @property
    def skipped(self) -> int:
        """Frames that were broken or cut off."""
        return self._reader.skipped + self._sender.skipped

    @property
    def skipped_periods(self) -> int:
        """As for `burst_transmitter`."""
        return self._sender.skipped_periods
