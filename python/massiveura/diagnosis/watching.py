"""Diagnosis of a stream while it goes by."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from massiveura.air.pilots import Pilots
from massiveura.diagnosis.allowance import SECONDS, Allowance
from massiveura.diagnosis.hints import Hint
from massiveura.diagnosis.pieces import FRAMES_TO_TRY, LoudestPiece, Piece
from massiveura.diagnosis.search import OtherReadings, beyond_doubt, diagnose, results_of
from massiveura.radio import StreamConfig
from massiveura.receivers.result import DecodeResult

_BACK_OFF = 4  # chosen: trials that found nothing come this much more rarely each time
_REST = 20  # chosen: times its own duration between two looks at an idle band, so 5 % of a core
_REST_AFTER_TRIALS = 4  # chosen likewise, for a signal that stays undecodable: a fifth of a core
_EARLY_SHARE = 1 / 3  # of the time; chosen: the likeliest mistakes take less
_SURE_MESSAGES = 3  # chosen: so many are not all false, however doubtful
# Derived: over so many users, fading seldom leaves an antenna so small a share of the usual power.
_TELLING_USERS, _HEARD_SHARE = 16, 0.4

_log = logging.getLogger(__name__)


class Look(NamedTuple):
    """One diagnosis of `piece`. The other fields are arguments of `diagnose`."""

    piece: Piece
    is_decoding: bool
    cancelled: threading.Event
    seconds: float
    is_brief: bool


class Diagnosis:
    """Keeps the loudest piece of a stream, and diagnoses it at the end or now and then.

    With `rereading`, it also tries other ways to read the bytes that a piece came from.
    One thread may `observe` while others `note` and `poll`. The last diagnosis shares its time
    with that of `prove`, or with one of `poll` that it has to wait for.

    Attributes:
        is_decoding: Whether messages have come that leave no doubt.
    """

    def __init__(
        self, config: StreamConfig, rereading: Callable[[Piece], OtherReadings] | None = None
    ) -> None:
        self._config, self._rereading = config, rereading
        self._keeper = LoudestPiece(config.antennas, config.frame_samples)
        self._interval = 2 * FRAMES_TO_TRY * config.frame_samples
        self._examined, self._rests_until = 0, 0.0
        self._spent = 0.0  # seconds that count against the last diagnosis
        self._pool = ThreadPoolExecutor(1, "diagnosis")
        self._pending: Future[Hint | None] | None = None
        self._cancelled = threading.Event()
        self._lock = threading.RLock()
        self.is_decoding = self._is_in_step = False
        self._heard: Counter[bytes] = Counter()  # until then
        self._is_of_pilots = isinstance(config.scheme, Pilots)
        self._last_wanted = math.inf
        self._withheld: Hint | None = None
        self._given: Hint | None = None

    @property
    def has_spoken(self) -> bool:
        """Whether a hint has been handed out. A signal that stays then gets only brief looks."""
        return self._given is not None

    @property
    def is_settled(self) -> bool:
        """Whether it has no more to say: a mend was proven, or it is closed."""
        return self._cancelled.is_set() or bool(self._given and self._given.is_proven)

    def observe(self, samples: np.ndarray) -> None:
        """Take the next (time, antennas) samples, which need to stay valid only during the call."""
        with self._lock:
            if self._keeper.seen < self._last_wanted and not self.is_settled:
                self._keeper.observe(samples.copy())

    def note(self, events: Iterable[object]) -> None:
        """Take what the receiver made of the samples."""
        if not self.is_decoding:
            self.note_result(*results_of(events))

    def note_result(self, *results: DecodeResult) -> None:
        """A doubtful message or two, or any faint pilots, may be false. They keep no hint away."""
        heard = [payload for result in results for payload in result.payloads]
        self._heard.update(heard)
        is_many = self._heard.total() >= _SURE_MESSAGES and not self._is_of_pilots
        if is_many or beyond_doubt(results):
            self._is_in_step = _is_heard_at_every_antenna(results)
            self.messages_came()
        elif heard:
            _log.debug("only doubtful messages so far, so the diagnosis goes on")

    def messages_came(self) -> None:
        """Look only once more, and only for mistakes that let a part of the messages through."""
        with self._lock:
            was_decoding, self.is_decoding = self.is_decoding, True
            if was_decoding or self.is_settled:
                return
            self._cancelled.set()
            self._cancelled = threading.Event()
            self._pending = self._withheld = None
            self._examined = self._keeper.seen
            self._interval = FRAMES_TO_TRY * self._config.frame_samples
            self._last_wanted = self._keeper.seen + self._interval

    def poll(self, paused: bool = False) -> Hint | None:
        """Return a new hint, if there is one, and start the next diagnosis beside the stream.

        A signal that has only just begun looks like one that cannot be decoded. So a hint that
        names no proven mend waits for a second of its kind, or for a pause after a whole frame.
        """
        with self._lock:
            if self._pending and self._pending.done():
                hint, self._pending, self._spent = self._pending.result(), None, 0.0
                if hint is None:
                    longer = min(2 * self._interval, self._keeper.length)
                    self._interval = max(self._interval, longer)
                elif hint.is_proven or self._withheld:
                    self._interval *= _BACK_OFF
                    return self._hand_out(hint)
                else:
                    _log.debug("an unproven hint waits for a second: %s", hint.remark)
                    self._withheld = hint
            if self._pending or self.is_settled:
                return None
            due = 1 if paused and not self._given else self._interval
            is_due = self._keeper.seen >= self._examined + due
            is_rested = paused or self.is_decoding or time.monotonic() >= self._rests_until
            if is_due and is_rested and (piece := self._keeper.take()):
                self._examined = self._keeper.seen
                look = Look(piece, self.is_decoding, self._cancelled, SECONDS, self.has_spoken)
                self._pending = self._pool.submit(self._diagnose, look)
            elif paused and self._keeper.seen >= self._config.frame_samples:
                return self._hand_out(self._withheld)
            return None

    def prove(self) -> Hint | None:
        """Diagnose what has come so far, and wait for it. Only a proven hint is returned yet."""
        hint = self._diagnose_now(_EARLY_SHARE * SECONDS, is_brief=True)
        if hint and hint.is_proven:
            return self._hand_out(hint)
        self._withheld = hint
        return None

    def explain(self) -> Hint | None:
        """Diagnose what is left, and wait for it. Return the hint, if it is new."""
        if self.is_settled:
            return None
        pending, self._pending = self._pending, None
        earlier = pending.result() if pending else None
        if earlier and earlier.is_proven:
            return self._hand_out(earlier)
        last = self._diagnose_now(SECONDS - self._spent, self.has_spoken)
        return self._hand_out(last or earlier or self._withheld)

    def cancel(self) -> None:
        """End any trials soon, and observe no more. Any thread may call it."""
        with self._lock:
            self._cancelled.set()
            self._pending = self._withheld = None
            self._keeper = LoudestPiece(1, 1)

    def close(self) -> None:
        """`cancel`, and wait for the trials to end."""
        self.cancel()
        self._pool.shutdown()

    def _diagnose_now(self, seconds: float, is_brief: bool) -> Hint | None:
        with self._lock:
            piece = self._keeper.take()
        if piece is None:
            return None
        return self._diagnose(Look(piece, self.is_decoding, self._cancelled, seconds, is_brief))

    def _diagnose(self, look: Look) -> Hint | None:
        _log.debug(
            "diagnosing %d samples from sample %d on", len(look.piece.samples), look.piece.start
        )
        clock = Allowance(look.seconds)
        hint = self._examine(look)
        self._spent = clock.spent
        if hint is None or self._withheld or self._given:  # a first finding is checked at once
            rest = _REST if hint is None else _REST_AFTER_TRIALS
            self._rests_until = time.monotonic() + rest * self._spent
        return hint

    def _examine(self, look: Look) -> Hint | None:
        piece, is_decoding, cancelled, seconds, is_brief = look
        rereader = self._rereading(piece) if self._rereading else None
        samples, is_in_step = piece.samples, is_decoding and self._is_in_step
        if is_in_step:  # only the search for a skew needs more
            samples = samples[: math.ceil(self._config.frame_samples)]
        return diagnose(
            samples, self._config, rereader, is_decoding, cancelled, seconds, is_in_step, is_brief
        )

    def _hand_out(self, hint: Hint | None) -> Hint | None:
        """Let through the first hint, and a proven one after that."""
        may_be_fine = self._is_of_pilots and self._heard  # the faint users may be all there is
        if hint is None or ((self._given or may_be_fine) and not hint.is_proven):
            return None
        if hint.payloads and hint.payloads <= set(self._heard) and not self.is_decoding:
            _log.debug("a trial found only the doubtful messages, so they are true")
            self.messages_came()
            return None
        self._given = hint
        return hint


def _is_heard_at_every_antenna(results: Sequence[DecodeResult]) -> bool:
    """In a crowd, the antennas' own correlation is too faint to show that they are in step."""
    channels = [row for result in results for row in result.channels if np.isfinite(row).all()]
    if len(channels) < _TELLING_USERS:
        return False
    powers = np.abs(channels).astype(float) ** 2
    shares = np.sum(powers / powers.sum(axis=1, keepdims=True), axis=0)
    return bool(shares.min() > _HEARD_SHARE * np.median(shares))
