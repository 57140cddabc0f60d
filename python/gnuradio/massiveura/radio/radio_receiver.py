"""An array's oversampled streams in, payload PDUs out."""

from __future__ import annotations

import dataclasses
import functools
import threading
import time
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import gr

from massiveura.radio import Frame, Report, Status, StreamReceiver, Waveform

from ..block import Block
from ..items import FRAME_TAG, SchemeLike, as_scheme
from ..pdus import make_pdu
from ..results import ResultPorts
from .timed_stream import TimedStreamSink

_PORTS = ("payloads", "frames", "status")
_WORK_SECONDS = 0.1  # then the scheduler gets its turn, so that the flowgraph can stop
_LISTED_LOSSES = 64  # a longer run of lost frames is told on `status` alone


class radio_outlet(Block):
    """Holds the message ports, and ends only when it is told to.

    A block learns that its stream has ended only after its listeners were told to stop. So the
    last frames, which wait for that end, leave through this one.
    """

    def __init__(self) -> None:
        super().__init__()
        self._results = ResultPorts(self)
        self.offer("status")

    def start(self) -> bool:
        self.drain("system")
        return True

    def send(self, event: Frame | Report, status: Status) -> None:
        if isinstance(event, Frame):
            metadata = {
                FRAME_TAG: event.number,
                "time": event.time,
                "carrier_offset": event.carrier_offset,
                "drift_ppm": event.drift_ppm,
            }
            self._results.deliver(event.result, metadata)
            return
        if event.kind in ("lost", "dropped") and event.frame is not None:
            for number in range(event.frame, event.frame + min(event.count, _LISTED_LOSSES)):
                self._results.lose({FRAME_TAG: number}, event.message)
        elif event.is_warning:
            self.warn(event.message)
        else:
            self.logger.info(event.message)
        totals = {**vars(status), "dead_antennas": np.array(status.dead_antennas, np.uint32)}
        report = {"kind": event.kind, FRAME_TAG: event.frame, "count": event.count}
        self.publish("status", make_pdu({**totals, **report}, event.message.encode()))


class radio_decoder(TimedStreamSink):
    """Runs a `StreamReceiver`: in the block's own thread, or beside it for a live source."""

    def __init__(
        self,
        make_receiver: Callable[[], StreamReceiver],
        outlet: radio_outlet,
        sample_rate: float,
        separate_streams: bool,
        live: bool,
    ) -> None:
        self.make_receiver = make_receiver
        self.receiver = make_receiver()
        super().__init__(self.receiver.antennas, sample_rate, separate_streams)
        self._outlet = outlet
        self._live = live
        self._has_ended = False
        self._worker: threading.Thread | None = None
        self._arrival = threading.Event()
        self._is_running = False

    def start(self) -> bool:
        if self._has_ended:
            self.receiver, self._has_ended = self.make_receiver(), False
        if self._live:
            self._is_running = True
            self._worker = threading.Thread(target=self._work_beside, name="radio_receiver")
            self._worker.daemon = True
            self._worker.start()
        return super().start()

    def stop(self) -> bool:
        self._is_running = False
        self._arrival.set()
        if self._worker is not None:
            self._worker.join()
        if self.input_has_ended():
            self._guarded(self._flush)
        if self.detail().done():
            self._has_ended = True
            self._outlet.finish()
        return True

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        if self._live:
            return super().advance(inputs)
        if not self._catch_up():
            return 0  # which holds the source back
        count = super().advance(inputs)
        self._catch_up()
        return count

    def take(self, samples: np.ndarray) -> None:
        self.receiver.feed(samples)
        self._arrival.set()

    def take_time(self, seconds: Fraction) -> None:
        self.receiver.set_time(seconds)

    def _step(self) -> bool:
        worked = self.receiver.step()
        for event in self.receiver.take_events():
            self._outlet.send(event, self.receiver.status)
        return worked

    def _catch_up(self) -> bool:
        deadline = time.monotonic() + _WORK_SECONDS
        while self._step():
            if time.monotonic() > deadline:
                return False
        return True

    def _flush(self) -> None:
        self.receiver.end()
        while self._step():
            pass

    def _follow(self) -> None:
        while self._is_running:
            if not self._step():
                self._arrival.wait()
                self._arrival.clear()

    def _work_beside(self) -> None:
        self._guarded(self._follow)

    def _guarded(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:
            self.fail(error)


class radio_receiver(gr.hier_block2):
    """Filter, synchronise and decode the streams of an antenna array.

    `rx_time` tags on the first input give the time, and show where samples were lost. The stream
    may start anywhere.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        antennas: M.
        sample_rate: Of each stream.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        timing, max_carrier_offset, condition: As for `StreamReceiver`.
        live: Never hold the source back: past `max_backlog` waiting frames, drop whole ones.
        separate_streams: Take M complex streams, as a USRP gives, instead of one of M-vectors.
        settings: receiver, noise_variance, user_power, max_paths, backend and threads, as for
            `mu.decode`.

    Message ports:
        payloads: One PDU a payload, with `frame`, `time`, `confidence` and `power`.
        frames: One frame PDU a frame, lost ones too.
        status: One PDU a report: its `kind`, `frame` and `count`, the totals, and its text.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        antennas: int,
        sample_rate: float,
        samples_per_symbol: float = 8,
        rolloff: float = 0.35,
        beacon: bool = False,
        timing: str = "acquire",
        max_carrier_offset: float = 0.1,
        condition: bool = True,
        live: bool = False,
        max_backlog: int = 32,
        separate_streams: bool = True,
        **settings: Any,
    ) -> None:
        make_receiver = functools.partial(
            StreamReceiver,
            as_scheme(scheme),
            antennas,
            Waveform(samples_per_symbol, rolloff, beacon),
            sample_rate,
            timing,
            max_carrier_offset,
            condition,
            max_backlog=max_backlog if live else None,
            **settings,
        )
        outlet = radio_outlet()
        decoder = radio_decoder(make_receiver, outlet, sample_rate, separate_streams, live)
        ports = antennas if separate_streams else 1
        inputs = gr.io_signature(ports, ports, gr.sizeof_gr_complex * antennas // ports)
        super().__init__("radio_receiver", inputs, gr.io_signature(0, 0, 0))
        self._outlet, self._decoder = outlet, decoder
        for port in range(ports):
            self.connect((self, port), (decoder, port))
        for name in _PORTS:
            self.message_port_register_hier_out(name)
            self.msg_connect(outlet, name, self, name)

    @property
    def status(self) -> Status:
        """A copy of the totals and the latest estimates."""
        return dataclasses.replace(self._decoder.receiver.status)

    def update(self, **changes: Any) -> None:
        """Change any argument of `mu.decode`, from the next frame on."""
        self._decoder.receiver.update(**changes)
        self._decoder.make_receiver = functools.partial(self._decoder.make_receiver, **changes)
