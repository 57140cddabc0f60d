"""What `radio_receiver` and `frame_sync` share: their arguments, and how they take their input."""

from __future__ import annotations

import dataclasses
from typing import Any

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import resolve_scheme
from massiveura.air.pilots import Pilots
from massiveura.radio import Status, StreamConfig, Waveform
from massiveura.receivers.table import configure
from massiveura.records import receiver_name

from ..composite import Composite, lane_signature
from ..items import Signalling
from .radio_decoder import radio_decoder
from .radio_outlet import RadioOutlet


class RadioInput(Composite):
    """A `radio_decoder`, and behind it an `outlet`, which is all that a subclass gives."""

    outlet: type[RadioOutlet]

    def __init__(
        self,
        scheme: Signalling,
        antennas: int,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        rolloff: float = Waveform.rolloff,
        beacon: bool = False,
        timing: str = StreamConfig.timing,
        max_carrier_offset: float | None = None,
        condition: bool = StreamConfig.condition,
        live: bool = False,
        max_backlog: int = 32,
        separate_streams: bool = True,
        frequency_offset: float = StreamConfig.frequency_offset,
        name: str | None = None,
        **settings: Any,
    ) -> None:
        sent = resolve_scheme(scheme, self.outlet.takes, self.outlet.instead)
        config = StreamConfig(
            Pilots(sent) if isinstance(sent, Codebook) else sent,
            antennas,
            Waveform(samples_per_symbol, rolloff, beacon),
            checks.positive("sample_rate", sample_rate),
            timing,
            max_carrier_offset,
            condition,
            frequency_offset,
            max_backlog if live else None,
            configure(**settings),
            self.outlet.keeps_symbols,
        )
        outlet = self.outlet(config, receiver_name(name))
        decoder = radio_decoder(config, outlet, separate_streams)
        inputs = lane_signature(antennas, separate_streams)
        super().__init__(type(self).__name__, inputs, outlet.output_signature())
        self._decoder = decoder
        for port in range(inputs.max_streams()):
            self.connect((self, port), (decoder, port))
        if config.keeps_symbols:
            self.connect(outlet, self)
        self.adopt(decoder)
        self.adopt(outlet, *outlet.ports)

    @property
    def status(self) -> Status:
        """A copy of the totals and the latest estimates."""
        return dataclasses.replace(self._decoder.receiver.status)

    def update(self, **changes: Any) -> None:
        """Change any argument of `mu.decode`, from the next frame on."""
        self._decoder.receiver.update(**changes)
