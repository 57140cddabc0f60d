"""The part of `radio_receiver` and `frame_sync` that reads the stream."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from gnuradio import gr

from massiveura.radio import Report, StreamConfig, StreamReceiver
from massiveura.radio.arrivals import ArrivalClock
from massiveura.radio.events import ReportKind
from massiveura.radio.runner import Step, StreamRunner

from ..hints import FlowgraphDiagnosis
from .radio_outlet import RadioOutlet
from .rates import waveform_at
from .timed_stream import TimedStreamSink

_GATHERING_SECONDS = 0.006  # tuned: on 1300 packets a second; it adds as much latency
_WAIT_SECONDS = 0.1  # chosen: then the scheduler gets its turn, so that the flowgraph can stop
_WIND_DOWN_SECONDS = 3.0  # chosen: about as long as a user waits before a second Ctrl-C
# Tuned on 8 antennas: in GNU Radio's default buffer, the calls alone cost a sixth of the decoding.
_INPUT_SAMPLES = 1 << 16
_INPUT_BYTES = 1 << 24  # a limit on memory


class radio_decoder(TimedStreamSink):
    """Feeds a `StreamRunner`, which works in a thread beside the block's own."""

    wind_down_rank = 1

    def __init__(self, config: StreamConfig, outlet: RadioOutlet, separate_streams: bool) -> None:
        self.placed_as, self.receiver = outlet.placed_as, StreamReceiver.from_config(config)
        super().__init__(config.antennas, config.rate, separate_streams)
        self._outlet = outlet
        self._sending = threading.Lock()  # a stop reports from a thread of its own
        self._diagnosis = FlowgraphDiagnosis(config)
        self._runner = StreamRunner(self.receiver, self._diagnosis)
        self._has_ended = False
        self._ask_for_large_buffers()

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        self.is_exhausted = False
        self._begin(StreamReceiver.from_config(self.receiver.config) if self._has_ended else None)
        return super().start()

    def wind_down(self) -> None:
        self._outlet.let_go()
        self._runner.samples_ahead *= 2  # room for what waits in GNU Radio's buffer
        super().wind_down()
        if not self._runner.wind_down(_WIND_DOWN_SECONDS):
            message = "stopped before all that was received could be decoded: the receiver is slow"
            self._deliver(Step([Report(ReportKind.DROPPED, message)]))
        self._outlet.await_listeners()

    def stop(self) -> bool:
        has_ended = self.input_has_ended()
        if has_ended and not self._outlet.is_deserted:
            with self.failing_on_error():
                self._finish()
        self._runner.close()
        self._ask_for_large_buffers()
        if has_ended:
            self._outlet.finish()
        return True

    def is_held_back(self) -> bool:
        return self._outlet.is_held_back()

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        config, self.is_exhausted = self.receiver.config, self._outlet.is_deserted
        if not (config.is_live or self._runner.wait_for_room(_WAIT_SECONDS)):
            return 0  # which holds the source back
        count = super().advance(inputs)
        if config.is_live:
            # A radio hands over small pieces, and each call takes the interpreter from the decoder.
            gathered = min(_GATHERING_SECONDS * config.rate, self._buffer_samples() / 4)
            time.sleep(max(gathered - len(inputs[0]), 0) / config.rate)
        return count

    def take(self, samples: np.ndarray) -> None:
        if self._outlet.arrivals:
            self._outlet.arrivals.note(self.receiver.position + len(samples))
        self._runner.feed(samples)

    def take_time(self, seconds: Fraction) -> None:
        self.receiver.set_time(seconds)

    def take_overflow(self) -> None:
        self.receiver.gap(None)

    def take_rate(self, rate: float) -> None:
        config = self.receiver.config
        waveform = waveform_at(config.waveform, config.rate, rate)
        # Any refusal comes while the old receiver still works.
        successor = StreamReceiver.from_config(config.updated(waveform=waveform, sample_rate=rate))
        self._finish()
        self._runner.close()
        self._begin(successor)
        self.logger.info(f"the stream has {rate:.10g} samples a second, which is allowed for")

    def take_frame_tag(self) -> None:
        self._diagnosis.note_frame_tag()

    def _ask_for_large_buffers(self) -> None:
        """Pose as a decimator until the start: GNU Radio gives one twice its ratio of input."""
        self.set_relative_rate(1, max(self._buffer_samples() // 2 - 1, 1))

    def _buffer_samples(self) -> int:
        config = self.receiver.config
        wanted = max(_INPUT_SAMPLES, round(4 * _GATHERING_SECONDS * config.rate))
        return min(wanted, _INPUT_BYTES // (gr.sizeof_gr_complex * config.antennas))

    def _begin(self, successor: StreamReceiver | None) -> None:
        """Start a new stream, or go on with the old one."""
        self.receiver, self._has_ended = successor or self.receiver, False
        config = self.receiver.config
        if config.is_live and not self.receiver.position:
            self._outlet.arrivals = ArrivalClock(config)
        if successor or not self._diagnosis.is_decoding:
            self._diagnosis = FlowgraphDiagnosis(config)
        self._runner = StreamRunner(self.receiver, self._diagnosis)
        self._runner.start(self._deliver_and_wait, self.fail)

    def _finish(self) -> None:
        self._has_ended = True
        self._runner.end()
        self._runner.join()
        hint = None if self.has_failed() else self._diagnosis.explain()
        self._deliver(Step(hint=hint, is_pause=True))

    def _deliver_and_wait(self, step: Step) -> None:
        self._deliver(step)
        self._outlet.wait_for_room()

    def _deliver(self, step: Step) -> None:
        hints = [Report(ReportKind.HINT, step.hint.for_block())] if step.hint else []
        with self._sending:
            self._outlet.send([*step.events, *hints], self.receiver.status)
            if step.is_pause or hints:
                self._outlet.monitor.flush(self.receiver.status)
