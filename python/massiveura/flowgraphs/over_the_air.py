"""Emulated devices, heard by the `radio_receiver` block as it would hear a radio."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from gnuradio import massiveura as blocks
from gnuradio.massiveura.pdus import Pmt, pdu_data, pdu_field
from gnuradio.massiveura.stream_block import StreamBlock

from massiveura.channel import PacketChannel, Traffic
from massiveura.flowgraphs.listener import Listener
from massiveura.packet_count import PacketCount, carrier_search


class EmulatedArray(StreamBlock):
    """A source that plays (samples, antennas) chunks as a stream of antenna vectors, and ends."""

    def __init__(self, chunks: Iterator[np.ndarray], antennas: int) -> None:
        super().__init__(out_sig=[(np.complex64, (antennas,))])
        self._chunks = chunks

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        samples = next(self._chunks, None)
        self.is_exhausted = samples is None
        if samples is not None:
            self.emit(samples, {})
        return 0


class OverTheAir(gr.top_block):
    """`traffic` through `channel` into `radio_receiver`. Start it with `blocks.run`.

    The receiver is told the scheme, the pulse and the crystals' tolerance. It finds the rest.

    Args:
        settings: Further arguments of `radio_receiver`.

    Attributes:
        source, receiver: Those blocks.
        count: Holds the messages against the traffic.
    """

    def __init__(self, channel: PacketChannel, traffic: Traffic, **settings: Any) -> None:
        super().__init__("over_the_air")
        self._sample_rate = channel.symbol_rate * channel.samples_per_symbol
        self.source = EmulatedArray(channel.stream(traffic), channel.antennas)
        self.receiver = blocks.radio_receiver(
            channel.scheme,
            channel.antennas,
            self._sample_rate,
            channel.samples_per_symbol,
            channel.rolloff,
            max_carrier_offset=carrier_search(channel),
            separate_streams=False,
            **settings,
        )
        self.count = PacketCount(channel, traffic)
        self._listener = Listener(self._note)
        self.connect(self.source, self.receiver)
        self.msg_connect(self.receiver, "payloads", self._listener, "in")

    def _note(self, pdu: Pmt) -> None:
        self.count.add(pdu_data(pdu).tobytes(), pdu_field(pdu, "time") * self._sample_rate)
