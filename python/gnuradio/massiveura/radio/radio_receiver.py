"""An array's oversampled streams in, payload PDUs out."""

from __future__ import annotations

from collections.abc import Sequence

from massiveura.air.kinds import Kind
from massiveura.radio import Frame, Report, Status, StreamConfig
from massiveura.radio.frames.synchroniser import FRAMES_HELD

from ..items import FRAME_TAG
from ..results import ResultPorts, TimedResults
from .radio_input import RadioInput
from .radio_outlet import RadioOutlet

_LISTED_LOSSES = 64  # a limit on output: a longer run of lost frames is told on `status` alone


class message_outlet(RadioOutlet, TimedResults):
    """Publishes what was decoded."""

    placed_as = "radio_receiver"
    ports = ("payloads", "frames", *RadioOutlet.ports)
    takes, instead = Kind.MESSAGES, "for pilots, use frame_sync and a detector"

    def __init__(self, config: StreamConfig, name: str) -> None:
        super().__init__(config, name)
        self._results = ResultPorts(self, every_frame=not config.scheme.has_packets)
        self.sample_rate, self._held_samples = config.rate, FRAMES_HELD * config.frame_samples

    def send(self, events: Sequence[Frame | Report], status: Status) -> None:
        super().send(events, status)
        self.delivered_until = status.sample - self._held_samples

    def pass_on(self, frame: Frame) -> None:
        self._results.deliver(frame.result, self.frame_metadata(frame))

    def tell_loss(self, first: int, report: Report) -> None:
        for number in range(first, first + min(report.count, _LISTED_LOSSES)):
            self._results.lose({FRAME_TAG: number}, report.message)


class radio_receiver(RadioInput):
    """Filter, synchronise and decode the streams of an antenna array: frames, or packets.

    `rx_time` tags on the first input give the time, and show where samples were lost. `rx_rate`
    tags give the rate that the radio really has. One that is only repeated, with no time, is an
    overflow of unknown length. The stream may start anywhere, and may pause.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        antennas: M.
        sample_rate: Of each stream.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        timing, max_carrier_offset, condition, frequency_offset: As for `StreamReceiver`.
        live: Never hold the source back: cut hard frames short, and past `max_backlog` waiting
            frames, drop whole ones. Samples that come in a large block, ahead of their time, do
            not count as waiting. Messages get this computer's date, if the radio tells none.
        separate_streams: Take M complex streams, as a USRP gives, instead of one of M-vectors.
        name: The `receiver` in its PDUs. By default, it is this computer's name.
        settings: receiver, noise_variance, user_power, max_paths, backend, threads and sites, as
            for `mu.decode`.

    Message ports:
        payloads: One PDU a payload, with its `time`, `snr_db`, `level_db`, `channel`, ...
        frames: One frame PDU a frame, lost ones too; or one a packet.
        status: One PDU a report or hint: its `kind`, `frame` and `count`, the totals, and its text.
        monitor: For the console.
    """

    outlet = message_outlet
