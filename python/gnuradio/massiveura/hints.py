"""Why a receiver block hears a signal and no messages."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from massiveura.diagnosis import Diagnosis, Hint
from massiveura.radio import StreamConfig

from .ticker import Ticker

_LOOK_SECONDS = 0.25  # chosen: prompt for a reader, and nothing for the processor
_QUIET_SECONDS = 1.0  # chosen: by then a receiver has worked through what came before a pause
_LENGTH_TOLERANCE = 0.05  # of a frame; chosen: room for the samples that a filter holds back


class Hints:
    """Watches a block's input until the first message, and calls `tell` with what it finds.

    `has_tried()` says whether the receiver has had its own try at the samples so far.
    `synchronises` is False for a block that takes frames as they come.
    """

    def __init__(
        self,
        config: StreamConfig,
        tell: Callable[[str], None],
        fail: Callable[[Exception], None],
        has_tried: Callable[[], bool] = lambda: True,
        synchronises: bool = True,
    ) -> None:
        self._config, self._synchronises = config, synchronises
        self._tell, self._fail, self._has_tried = tell, fail, has_tried
        self._lock = threading.Lock()
        self._running: tuple[Diagnosis, Ticker] | None = None
        self._is_settled = False
        self._heard_at = math.inf  # of the latest samples, until they have been looked into
        self._position = 0
        self._frame_tag_at = -math.inf

    def start(self) -> None:
        """Begin to look in on the input, as it may go quiet at any time."""
        diagnosis = Diagnosis(self._config)
        self._running = diagnosis, Ticker(_LOOK_SECONDS, lambda: self._look(diagnosis), self._fail)

    def stop(self, has_ended: bool) -> None:
        """Undo `start`. If the stream has ended, wait for what can be found out."""
        if self._running is None:
            return
        (diagnosis, ticker), self._running = self._running, None
        ticker.cancel()
        try:
            if has_ended:
                self._explain(diagnosis)
        finally:
            diagnosis.close()

    def observe(self, samples: np.ndarray) -> None:
        """Take (time, antennas) samples, which need to stay valid only during the call."""
        if self._running is not None and not self._is_settled:
            with self._lock:
                self._running[0].observe(samples.copy())
                self._position += len(samples)
                self._heard_at = time.monotonic()

    def note_frame_tag(self) -> None:
        """Say that a transmitter has marked the next sample as the start of a frame."""
        with self._lock:
            self._check_symbol_rate()
            self._frame_tag_at = self._position

    def settle(self) -> None:
        """Say that a message has been decoded, so that no hint is needed."""
        self._is_settled = True

    def _look(self, diagnosis: Diagnosis) -> None:
        if self._is_settled:
            diagnosis.close()
        if self._is_settled or not self._has_tried():
            return
        with self._lock:
            if time.monotonic() > self._heard_at + _QUIET_SECONDS:
                self._heard_at = math.inf
                self._explain(diagnosis)
            else:
                self._pass_on(diagnosis.poll())

    def _explain(self, diagnosis: Diagnosis) -> None:
        self._check_symbol_rate()
        self._check_short_frame()
        if not self._is_settled:
            self._pass_on(diagnosis.explain())

    def _pass_on(self, hint: Hint | None) -> None:
        if hint is not None and not self._is_settled:
            needs_radio_receiver = hint.mends and not self._synchronises
            where = ", in a radio_receiver in this block's place" if needs_radio_receiver else ""
            self._tell(hint.for_block() + where)

    def _check_symbol_rate(self) -> None:
        """The one frame that `transmitter` sends is too short a piece for a diagnosis."""
        share = (self._position - self._frame_tag_at) / self._config.scheme.frame_length
        if self._config.waveform.shaped and abs(share - 1) < _LENGTH_TOLERANCE:
            self._conclude(
                "the stream has 1 sample a symbol, as `transmitter` gives, but samples_per_symbol "
                f"is {self._config.waveform.samples_per_symbol:g}: set it to 1, or send with "
                "burst_transmitter"
            )

    def _check_short_frame(self) -> None:
        length = self._config.scheme.frame_length
        missing = -self._position % length
        if not self._synchronises and 0 < missing < _LENGTH_TOLERANCE * length:
            self._conclude(
                f"the stream is {missing} symbols short of a whole frame, as after a filter or a "
                "channel model. This block does not synchronise: use radio_receiver with "
                "samples_per_symbol=1"
            )

    def _conclude(self, text: str) -> None:
        if not self._is_settled:
            self._is_settled = True
            self._tell(text)
