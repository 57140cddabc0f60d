"""An array's oversampled streams in, aligned symbols out."""

from __future__ import annotations

import threading
from collections.abc import Sequence

import numpy as np
import pmt

from massiveura.air.kinds import Kind
from massiveura.radio import Frame, StreamConfig
from massiveura.radio.frames.detecting import ActiveUsers

from ..pdus import frame_pdu
from .radio_input import RadioInput
from .radio_outlet import RadioOutlet

_WAKE_PORT = "wake"
_LAST_OUTPUT_SECONDS = 2.0  # chosen: so that a stop with a slow consumer is not taken for a hang


class symbol_outlet(RadioOutlet):
    """A source of the frames' symbols. While it is full, the synchroniser's thread waits."""

    placed_as = "frame_sync"
    takes, keeps_symbols = Kind.SLOTS, True
    ports = (*RadioOutlet.ports, "active")
    wind_down_rank = 2

    def __init__(self, config: StreamConfig, name: str) -> None:
        self._most_waiting = config.frames_at_once
        buffered = 2 * config.frames_at_once * config.scheme.frame_length
        super().__init__(config, name, [(np.complex64, (config.antennas,))], buffered)
        self._change = threading.Condition()
        self._is_running = self._holds_back = False
        self.listen(_WAKE_PORT, lambda _: None)  # only a message rouses a source that had nothing
        self.hear_own_end()
        self.offer("active")

    def start(self) -> bool:
        if self.is_deserted:
            self._waiting.clear()
        self._is_running, self._holds_back, self.is_deserted = True, True, False
        return super().start()

    def wind_down(self) -> None:
        def is_over() -> bool:
            return not (self._waiting and self._is_running)

        with self._change:
            if not self._change.wait_for(is_over, _LAST_OUTPUT_SECONDS):
                self.warn(f"stopped before the blocks behind took {len(self._waiting)} frames")

    def stop(self) -> bool:
        self._is_running, self.is_deserted = False, self.has_heard_end()
        self.let_go()
        return True

    def let_go(self) -> None:
        with self._change:
            self._holds_back = False
            self._change.notify_all()

    def wait_for_room(self) -> None:
        with self._change:
            while self._holds_back and len(self._waiting) > self._most_waiting:
                self._change.wait()

    def pass_on(self, frame: Frame) -> None:
        if frame.symbols is not None:
            self.emit(frame.symbols, self.frame_metadata(frame))
            if not self.nmsgs(pmt.intern(_WAKE_PORT)):
                self.post(pmt.intern(_WAKE_PORT), pmt.PMT_T)
            if isinstance(found := frame.result, ActiveUsers) and self.is_heard("active"):
                names = "powers", "confidences", "noise_variance"
                findings = {name: getattr(found, name) for name in names}
                findings["site_powers"] = found.site_powers if found.site_powers.size else None
                metadata = {**self.frame_metadata(frame), **findings}
                self.publish("active", frame_pdu(found.users, **metadata))

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        return 0

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        with self._change:
            self._change.notify_all()
            return super().general_work(inputs, outputs)


class frame_sync(RadioInput):
    """Turn a radio's samples into aligned, conditioned antenna vectors, one a symbol.

    It takes the input and the arguments of `radio_receiver`, and also a codebook of pilots, whose
    frame is one slot. It steers by the users that it finds, with the `settings`.

    A frame's first symbol has the tags `frame`, `sample`, `time`, `receiver`, `stream`,
    `carrier_offset`, `drift_ppm` and any `datetime`. Frames before the first lock, and lost or
    silent ones, are left out, so the numbers may jump. A slow consumer holds the source back, or
    if `live`, costs whole frames.

    Message ports:
        status, monitor: As for `radio_receiver`.
        active: For pilots, one frame PDU a slot: the ids that it steers by, with their `powers`,
            `confidences` and any `site_powers`.
    """

    outlet = symbol_outlet
