"""Diagnosis of a stream while it goes by."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from massiveura.diagnosis.hints import Hint
from massiveura.diagnosis.pieces import FRAMES_TO_TRY, LoudestPiece, Piece
from massiveura.diagnosis.search import OtherReadings, diagnose
from massiveura.radio import StreamConfig

_BACK_OFF = 4  # chosen: trials that found nothing come this much more rarely each time
_REST = 20  # chosen: times its own duration between two looks at an idle band, so 5 % of a core


class Diagnosis:
    """Keeps the loudest piece of a stream, and diagnoses it at the end or now and then.

    With `rereading`, it also tries other ways to read the bytes that a piece came from.
    """

    def __init__(
        self, config: StreamConfig, rereading: Callable[[Piece], OtherReadings] | None = None
    ) -> None:
        self._config, self._rereading = config, rereading
        self._keeper = LoudestPiece(config.antennas, config.frame_samples)
        self._interval = 2 * FRAMES_TO_TRY * config.frame_samples
        self._examined, self._rests_until = 0, 0.0
        self._pool = ThreadPoolExecutor(1, "diagnosis")
        self._pending: Future[Hint | None] | None = None
        self._cancelled = threading.Event()
        self._is_decoding = False
        self._last_wanted = math.inf
        self._withheld: Hint | None = None
        self._given: Hint | None = None

    @property
    def has_spoken(self) -> bool:
        """Whether a hint has been handed out."""
        return self._given is not None

    def observe(self, samples: np.ndarray) -> None:
        """Take the next (time, antennas) samples, which are kept and not copied."""
        if self._keeper.seen < self._last_wanted:
            self._keeper.observe(samples)

    def messages_came(self) -> None:
        """Look only once more, and only for mistakes that let a part of the messages through."""
        if not self._is_decoding:
            self._cancelled.set()
            self._cancelled = threading.Event()
            self._pending = self._withheld = None
            self._is_decoding, self._examined = True, self._keeper.seen
            self._interval = FRAMES_TO_TRY * self._config.frame_samples
            self._last_wanted = self._keeper.seen + self._interval

    def poll(self, paused: bool = False) -> Hint | None:
        """Return a new hint, if there is one, and start the next diagnosis beside the stream.

        A signal that has only just begun looks like one that cannot be decoded. So a hint that
        names no proven mend waits for a second of its kind.
        """
        if self._pending is not None:
            if not self._pending.done():
                return None
            hint, self._pending = self._pending.result(), None
            if hint is None:
                self._interval = max(self._interval, min(2 * self._interval, self._keeper.length))
                return None
            if hint.is_proven or self._withheld:
                self._interval *= _BACK_OFF
                return self._hand_out(hint)
            self._withheld = hint
        due = self._config.frame_samples if paused and not self._given else self._interval
        is_settled = self._cancelled.is_set() or bool(self._given and self._given.is_proven)
        is_due = not is_settled and self._keeper.seen >= self._examined + due
        is_rested = paused or self._is_decoding or time.monotonic() >= self._rests_until
        if is_due and is_rested and (piece := self._keeper.take()):
            self._examined = self._keeper.seen
            self._pending = self._pool.submit(
                self._diagnose, piece, self._is_decoding, self._cancelled
            )
        return None

    def prove(self) -> Hint | None:
        """Diagnose what has come so far, and wait for it. Only a proven hint is returned yet."""
        piece = self._keeper.take()
        hint = self._diagnose(piece, self._is_decoding, self._cancelled) if piece else None
        if hint and hint.is_proven:
            return self._hand_out(hint)
        self._withheld = hint
        return None

    def explain(self) -> Hint | None:
        """Diagnose what is left, and wait for it. Return the hint, if it is new."""
        if self._given and self._given.is_proven:
            return None
        earlier = self._pending.result() if self._pending else None
        self._pending = None
        if earlier and earlier.is_proven:
            return self._hand_out(earlier)
        piece = self._keeper.take()
        hint = self._diagnose(piece, self._is_decoding, self._cancelled) if piece else None
        return self._hand_out(hint or earlier or self._withheld)

    def close(self) -> None:
        """End any trials, and observe no more."""
        self._cancelled.set()
        self._pool.shutdown()
        self._pending = self._withheld = None
        self._keeper, self._last_wanted = LoudestPiece(1, 1), 0

    def _diagnose(self, piece: Piece, is_decoding: bool, cancelled: threading.Event) -> Hint | None:
        rereader = self._rereading(piece) if self._rereading else None
        began = time.thread_time()
        hint = diagnose(piece.samples, self._config, rereader, is_decoding, cancelled)
        if hint is None:
            self._rests_until = time.monotonic() + _REST * (time.thread_time() - began)
        return hint

    def _hand_out(self, hint: Hint | None) -> Hint | None:
        """Let through the first hint, and a proven one after that."""
        if hint is None or (self._given and not hint.is_proven):
            return None
        self._given = hint
        return hint
