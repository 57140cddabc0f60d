"""An array's oversampled streams in, payload PDUs out."""

from __future__ import annotations

import dataclasses
from typing import Any

from gnuradio import gr

from massiveura import checks
from massiveura.monitoring import StreamScale
from massiveura.radio import Status, StreamConfig, Waveform
from massiveura.receivers.table import configure

from ..composite import Composite, lane_signature
from ..items import SchemeLike, as_scheme
from .radio_decoder import radio_decoder
from .radio_outlet import PORTS, radio_outlet


class radio_receiver(Composite):
    """Filter, synchronise and decode the streams of an antenna array: frames, or packets.

    `rx_time` tags on the first input give the time, and show where samples were lost. `rx_rate`
    tags give the rate that the radio really has. The stream may start anywhere, and may pause.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        antennas: M.
        sample_rate: Of each stream.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        timing, max_carrier_offset, condition, frequency_offset: As for `StreamReceiver`.
        live: Never hold the source back: past `max_backlog` waiting frames, drop whole ones.
        separate_streams: Take M complex streams, as a USRP gives, instead of one of M-vectors.
        settings: receiver, noise_variance, user_power, max_paths, backend and threads, as for
            `mu.decode`.

    Message ports:
        payloads: One PDU a payload, with its `time`, `power`, `channel`, `carrier_offset`, ...
        frames: One frame PDU a frame, lost ones too; or one a packet.
        status: One PDU a report or hint: its `kind`, `frame` and `count`, the totals, and its text.
        monitor: For the console.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        antennas: int,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        rolloff: float = Waveform.rolloff,
        beacon: bool = False,
        timing: str = StreamConfig.timing,
        max_carrier_offset: float = StreamConfig.max_carrier_offset,
        condition: bool = StreamConfig.condition,
        live: bool = False,
        max_backlog: int = 32,
        separate_streams: bool = True,
        frequency_offset: float = StreamConfig.frequency_offset,
        **settings: Any,
    ) -> None:
        config = StreamConfig(
            as_scheme(scheme, instead="for pilots, use frame_sync and a detector"),
            antennas,
            Waveform(samples_per_symbol, rolloff, beacon),
            checks.positive("sample_rate", sample_rate),
            timing,
            max_carrier_offset,
            condition,
            frequency_offset,
            max_backlog if live else None,
            configure(**settings),
        )
        outlet = radio_outlet(StreamScale.of(config.scheme, config.waveform, sample_rate))
        decoder = radio_decoder(config, outlet, separate_streams)
        inputs = lane_signature(antennas, separate_streams)
        super().__init__("radio_receiver", inputs, gr.io_signature(0, 0, 0))
        self._decoder = decoder
        for port in range(inputs.max_streams()):
            self.connect((self, port), (decoder, port))
        self.adopt(decoder)
        self.adopt(outlet, *PORTS)

    @property
    def status(self) -> Status:
        """A copy of the totals and the latest estimates."""
        return dataclasses.replace(self._decoder.receiver.status)

    def update(self, **changes: Any) -> None:
        """Change any argument of `mu.decode`, from the next frame on."""
        self._decoder.receiver.update(**changes)
