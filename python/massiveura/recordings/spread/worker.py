"""A worker's part: it opens the recording itself, and decodes one piece of it."""

from __future__ import annotations

import math
import pickle
import platform
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from massiveura.backend import single_threaded_blas
from massiveura.diagnosis.pieces import LoudestPiece
from massiveura.radio import Frame, Status, StreamConfig, StreamReceiver
from massiveura.radio.events import Event
from massiveura.recordings.decoding import complex_blocks
from massiveura.recordings.opening import read_files
from massiveura.recordings.recording import Recording
from massiveura.recordings.spread.cutting import RecordingPiece
from massiveura.recordings.spread.outcome import PieceOutcome, totals
from massiveura.recordings.tracks import Reading

_held = threading.local()  # a Dask worker may have several threads


@dataclass(frozen=True)
class Assignment:
    """What all pieces share. `refine` is further work on each frame, which the parent is spared."""

    paths: tuple[Path, ...]
    reading: Reading
    fingerprint: tuple[int, ...]
    config: StreamConfig
    start_time: Fraction | None
    refine: Callable[[Frame], Frame] | None


def fingerprint(recording: Recording) -> tuple[int, ...]:
    """Tells another recording under the same name from a copy."""
    _, first = next(recording.blocks())
    return recording.antennas, recording.index_of(recording.length), zlib.crc32(first.tobytes())


def decode_piece(
    run: str, pickled: bytes, piece: RecordingPiece, guide: Frame | None = None
) -> str:
    """Return the `PieceOutcome` as JSON.

    `run` tells one pass over the `pickled` assignment from the next. The receiver follows `guide`.
    """
    # Opening may take a pass over the file, and a decompression can only go on from where it is.
    if getattr(_held, "run", None) != run:
        getattr(_held, "stack", ExitStack()).close()
        _held.run, _held.stack, _held.assignment = None, ExitStack(), pickle.loads(pickled)
        _held.recording = _opened(_held.assignment, _held.stack)
        _held.run = run
    with single_threaded_blas():
        return _PieceDecoder(_held.assignment, _held.recording, piece, guide).outcome().to_json()


def _opened(assignment: Assignment, stack: ExitStack) -> Recording:
    worker = f"the worker on {platform.node()}"
    mend = "each worker needs the recording under the same path"
    try:
        with warnings.catch_warnings(action="ignore"):  # the parent has given them
            recording = stack.enter_context(read_files(assignment.paths, assignment.reading))
            found = fingerprint(recording)
    except (OSError, ValueError) as error:
        raise OSError(f"{worker} cannot read {assignment.paths[0]} ({error}): {mend}") from error
    if found != assignment.fingerprint:
        raise OSError(f"{worker} finds other samples in {assignment.paths[0]}: {mend}")
    return recording


class _PieceDecoder:
    """To its receiver, all before the lead is a gap. So samples and times are those of one pass."""

    def __init__(
        self,
        assignment: Assignment,
        recording: Recording,
        piece: RecordingPiece,
        guide: Frame | None,
    ) -> None:
        self._assignment, self._recording, self._piece = assignment, recording, piece
        self._guide, config = guide, assignment.config
        self._receiver = StreamReceiver.from_config(config)
        if config.sample_rate is not None and assignment.start_time is not None:
            self._receiver.set_time(assignment.start_time)
        self._receiver.gap(recording.index_of(piece.lead))
        self._receiver.take_events()
        if guide:
            self._receiver.follow(guide)
        self._start = recording.index_of(piece.start)
        self._stop = recording.index_of(piece.stop) if piece.stop < recording.length else math.inf
        self._loudest = LoudestPiece(config.antennas, config.frame_samples)
        self._events: list[Event] = []
        self._is_last = False

    def outcome(self) -> PieceOutcome:
        with warnings.catch_warnings(record=True, action="always") as warned:
            status = self._decode()
        refine = self._assignment.refine or (lambda frame: frame)
        events = [refine(each) if isinstance(each, Frame) else each for each in self._events]
        energy, start = self._loudest.place
        texts = [str(each.message) for each in warned if each.category is UserWarning]
        loudest = energy, self._piece.lead + start
        return PieceOutcome(events, status, loudest, texts, self._is_last, self._guide is not None)

    def _decode(self) -> Status:
        """Work until the receiver has reached the piece's end."""
        status, is_lead = self._receiver.status, self._start > 0
        known = Status()  # the totals that are the lead's, or that the events show
        for events in self._steps():
            if is_lead:
                # What has a frame number waits for the seam, which may lie a little earlier.
                self._events += [e for e in events if isinstance(e, Frame) or e.frame is not None]
                known, is_lead = replace(status), status.sample < self._start
            else:
                self._events += events
                for event in events:
                    known.count(event)
            if status.sample >= self._stop and not self._is_last:
                break
        # The gaps are among the events, whoever they belong to.
        known.gaps, known.lost_samples = status.gaps, status.lost_samples
        return replace(status, **{n: v - vars(known)[n] for n, v in totals(status).items()})

    def _steps(self) -> Iterator[list[Event]]:
        receiver = self._receiver
        for index, samples in complex_blocks(self._recording, receiver.config, receiver.position):
            receiver.gap(index - receiver.position)
            gaps = receiver.take_events()
            self._events += gaps if self._start < index <= self._stop else []
            self._loudest.observe(samples)
            receiver.feed(samples)
            yield from self._work()
        self._is_last = True
        receiver.end()
        yield from self._work()

    def _work(self) -> Iterator[list[Event]]:
        while self._receiver.step():
            yield self._receiver.take_events()
