"""The part of `radio_receiver` that reads the stream."""

from __future__ import annotations

import dataclasses
import threading
import time
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import gr

from massiveura.radio import Frame, Report, ReportKind, StreamConfig, StreamReceiver
from massiveura.receivers.table import configure

from ..hints import Hints
from ..top_blocks import wind_down_at_stop
from .radio_outlet import radio_outlet
from .rates import waveform_at
from .stream_worker import StreamWorker
from .timed_stream import TimedStreamSink

_FRAMES_AHEAD = 16  # of a source that can wait; chosen to keep several threads decoding
_GATHERING_SECONDS = 0.006  # tuned: on 1300 packets a second; it adds as much latency
_WAIT_SECONDS = 0.1  # chosen: then the scheduler gets its turn, so that the flowgraph can stop
_WIND_DOWN_SECONDS = 3.0  # chosen: about as long as a user waits before a second Ctrl-C
# Tuned on 8 antennas: in GNU Radio's default buffer, the calls alone cost a sixth of the decoding.
_INPUT_SAMPLES = 1 << 16
_INPUT_BYTES = 1 << 24  # a limit on memory


class radio_decoder(TimedStreamSink):
    """Feeds a `StreamReceiver`, which works in a thread beside the block's own."""

    placed_as = "radio_receiver"

    def __init__(self, config: StreamConfig, outlet: radio_outlet, separate_streams: bool) -> None:
        self.receiver = StreamReceiver.from_config(config)
        super().__init__(config.antennas, config.rate, separate_streams)
        self._config, self._outlet = config, outlet
        self._sending = threading.Lock()  # hints come from a thread of their own
        self._hints = self._new_hints()
        self._worker: StreamWorker | None = None
        self._frames_ahead = _FRAMES_AHEAD
        self._has_ended = False
        self._ask_for_large_buffers()

    def update(self, **changes: Any) -> None:
        settings = configure(self._config.settings, **changes)
        self._config = dataclasses.replace(self._config, settings=settings)
        self.receiver.update(**vars(settings))

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        wind_down_at_stop(self)
        self._frames_ahead = _FRAMES_AHEAD
        self._begin()
        return super().start()

    def wind_down(self) -> None:
        if (worker := self._worker) is None:
            return
        self._frames_ahead = 2 * _FRAMES_AHEAD  # room for what waits in GNU Radio's buffer
        super().wind_down()
        self.receiver.pause()
        worker.note_samples(0)
        if not worker.wait_until_idle(_WIND_DOWN_SECONDS):
            message = "stopped before all that was received could be decoded: the receiver is slow"
            self._send([Report(ReportKind.DROPPED, message)])
        self._outlet.await_listeners()

    def stop(self) -> bool:
        has_ended = self.input_has_ended()
        try:
            self._leave(has_ended)
        except Exception as error:
            self.fail(error)
        self._worker = None
        self._ask_for_large_buffers()
        if has_ended:
            self._outlet.finish()
        return True

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        assert self._worker is not None
        room = self._frames_ahead * self._config.waveform.frame_samples(self._config.scheme)
        is_live = self._config.max_backlog is not None
        if not (is_live or self._worker.wait_for_room(room, _WAIT_SECONDS)):
            return 0  # which holds the source back
        count = super().advance(inputs)
        if is_live:
            # A radio hands over small pieces, and each call takes the interpreter from the decoder.
            rate = self._config.rate
            gathered = min(_GATHERING_SECONDS * rate, self._buffer_samples() / 4)
            time.sleep(max(gathered - len(inputs[0]), 0) / rate)
        return count

    def take(self, samples: np.ndarray) -> None:
        assert self._worker is not None
        self.receiver.feed(samples)
        self._hints.observe(samples)
        self._worker.note_samples(len(samples))

    def take_time(self, seconds: Fraction) -> None:
        self.receiver.set_time(seconds)

    def take_rate(self, rate: float) -> None:
        waveform = waveform_at(self._config.waveform, self._config.rate, rate)
        config = dataclasses.replace(self._config, waveform=waveform, sample_rate=rate)
        StreamReceiver.from_config(config)  # any refusal comes while the old receiver still works
        self._leave(has_ended=True)
        self._config = config
        self._begin()
        self.logger.info(f"the stream has {rate:.10g} samples a second, which is allowed for")

    def take_frame_tag(self) -> None:
        self._hints.note_frame_tag()

    def _ask_for_large_buffers(self) -> None:
        """Pose as a decimator until the start: GNU Radio gives one twice its ratio of input."""
        self.set_relative_rate(1, max(self._buffer_samples() // 2 - 1, 1))

    def _buffer_samples(self) -> int:
        wanted = max(_INPUT_SAMPLES, round(4 * _GATHERING_SECONDS * self._config.rate))
        return min(wanted, _INPUT_BYTES // (gr.sizeof_gr_complex * self._config.antennas))

    def _begin(self) -> None:
        if self._has_ended:
            self.receiver, self._hints = StreamReceiver.from_config(self._config), self._new_hints()
            self._has_ended = False
        self._worker = StreamWorker(self.receiver, self._after_step, self.fail)
        self._hints.start()

    def _leave(self, has_ended: bool) -> None:
        """End the threads: at the end of the stream after their work, and otherwise at once."""
        assert self._worker is not None
        if has_ended:
            self._has_ended = True
            self.receiver.end()
            self._worker.note_samples(0)
            self._worker.wait_until_idle()
        self._worker.cancel()
        self._hints.stop(has_ended and not self.has_failed())
        if has_ended:
            self._outlet.monitor.flush(self.receiver.status)

    def _after_step(self, is_paused: bool) -> None:
        self._send(self.receiver.take_events())
        if self.receiver.status.messages:
            self._hints.settle()
        if is_paused:
            with self._sending:
                self._outlet.monitor.flush(self.receiver.status)

    def _send(self, events: Sequence[Frame | Report]) -> None:
        with self._sending:
            self._outlet.send(events, self.receiver.status)

    def _tell_hint(self, text: str) -> None:
        with self._sending:
            self._outlet.send([Report(ReportKind.HINT, text)], self.receiver.status)
            self._outlet.monitor.flush(self.receiver.status)

    def _new_hints(self) -> Hints:
        return Hints(self._config, self._tell_hint, self.fail, self._has_tried)

    def _has_tried(self) -> bool:
        worker, frame = self._worker, self._config.waveform.frame_samples(self._config.scheme)
        is_idle = worker is not None and worker.wait_until_idle(0)
        return is_idle or self.receiver.status.sample > _FRAMES_AHEAD * frame
