"""Why a receiver block hears a signal and no messages."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np

import massiveura as mu
from massiveura.radio import Waveform

from .ticker import Ticker

_LOOK_SECONDS = 0.25  # chosen: prompt for a reader, and nothing for the processor
_LENGTH_TOLERANCE = 0.05  # chosen: room for the samples that a filter on the way holds back


class Hints:
    """Watches a block's input until the first message, and calls `tell` with what it finds."""

    def __init__(
        self,
        scheme: mu.Scheme,
        waveform: Waveform,
        tell: Callable[[str], None],
        fail: Callable[[Exception], None],
    ) -> None:
        self._scheme, self._waveform, self._tell, self._fail = scheme, waveform, tell, fail
        self._lock = threading.Lock()
        self._ticker: Ticker | None = None
        self._is_settled = False
        self._heard_at = time.monotonic()
        self._since_frame_tag = math.inf  # samples

    def start(self) -> None:
        """Begin to look in on the input, as it may go quiet at any time."""
        self._ticker = Ticker(_LOOK_SECONDS, self._look, self._fail)

    def stop(self) -> None:
        """Undo `start`."""
        if self._ticker is not None:
            self._ticker.cancel()

    def observe(self, samples: np.ndarray) -> None:
        """Take (time, antennas) samples, which need to stay valid only during the call."""
        if self._is_settled:
            return
        with self._lock:
            self._heard_at = time.monotonic()
            self._since_frame_tag += len(samples)

    def note_frame_tag(self) -> None:
        """Say that a transmitter has marked the next sample as the start of a frame."""
        with self._lock:
            self._check_frame_length()
            self._since_frame_tag = 0

    def settle(self) -> None:
        """Say that a message has been decoded, so that no hint is needed."""
        self._is_settled = True

    def conclude(self) -> None:
        """Say that the stream has ended, and wait for what can be found out."""
        with self._lock:
            self._check_frame_length()

    def _look(self) -> None:
        with self._lock:
            if time.monotonic() > self._heard_at + _LOOK_SECONDS:
                self._check_frame_length()

    def _check_frame_length(self) -> None:
        share = self._since_frame_tag / self._scheme.frame_length
        if self._waveform.shaped and not self._is_settled and abs(share - 1) < _LENGTH_TOLERANCE:
            self._is_settled = True
            self._tell(
                "the stream has 1 sample a symbol, as `transmitter` gives, but samples_per_symbol "
                f"is {self._waveform.samples_per_symbol:g}: set it to 1, or send with "
                "burst_transmitter"
            )
