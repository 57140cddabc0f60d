"""One frame, from its window of samples to its messages."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import massiveura as mu
from massiveura.air.scheme import Scheme
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.tracking import Tracker
from massiveura.radio.frontend.antennas import AntennaMonitor, Selection
from massiveura.radio.frontend.window import Alignment, Window

_ATTEMPTS = 3
_WORTH_ANOTHER_ATTEMPT = 0.12  # symbols or cycles a slot: a loss of 0.2 dB


def proves_alignment(scheme: Scheme) -> bool:
    """Whether the parity is so strong that a frame hardly ever decodes from the wrong place."""
    return sum(scheme.parity_bits) >= 48


def is_convincing(result: mu.DecodeResult) -> bool:
    """Whether to steer by a result. A misaligned frame looks overloaded, and may hold a stray."""
    if result.overloaded:
        return bool(result.confidences.sum() > 2.5 or result.confidences.max(initial=0) > 0.9999)
    return bool(result.payloads)


class FrameReader:
    """Decodes a frame, learns from its messages, and decodes again if that changed much."""

    def __init__(
        self,
        scheme: Scheme,
        antennas: int,
        condition: bool,
        decode: Callable[[np.ndarray], mu.DecodeResult],
    ) -> None:
        self.faults: dict[int, str] = {}
        self._scheme = scheme
        self._all = np.arange(antennas)
        self._monitor = AntennaMonitor(antennas, condition)
        self._decode = decode

    def read(self, window: Window, tracker: Tracker, frame: int) -> mu.DecodeResult:
        """Decode `frame` where `tracker` expects it, and correct the tracker."""
        symbols, selection = self._select(window, tracker.alignment(frame))
        result = self._decode(selection.apply(symbols) * np.float32(window.scale))
        if not is_convincing(result):
            self._monitor.forget_levels()
        for attempts_left in reversed(range(_ATTEMPTS)):
            if not is_convincing(result):
                break
            users = KnownUsers(self._scheme, result)
            self._monitor.learn(symbols, users)
            correction = tracker.update(frame, window, symbols, selection, users)
            better = self._monitor.select(symbols, window.broken)
            settled = correction < _WORTH_ANOTHER_ATTEMPT and selection.is_like(better)
            if settled or not attempts_left:
                break
            symbols, selection = self._select(window, tracker.alignment(frame))
            again = self._decode(selection.apply(symbols) * np.float32(window.scale))
            if not is_convincing(again):
                break
            result = again
        if window.power or window.broken.any():  # silence says nothing about the antennas
            self.faults = selection.faults
        return result

    def selection(self, window: Window, at: Alignment, count: int) -> Selection:
        """The antennas and gains to use on `count` symbols of `window`."""
        return self._monitor.select(window.symbols(at, count, self._all), window.broken)

    def _select(self, window: Window, at: Alignment) -> tuple[np.ndarray, Selection]:
        symbols = window.symbols(at, self._scheme.frame_length, self._all)
        return symbols, self._monitor.select(symbols, window.broken)
