"""The parent's part: it hands out the pieces, and joins what comes back."""

from __future__ import annotations

import itertools
import logging
import secrets
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from massiveura import files
from massiveura.air.pilots import Pilots
from massiveura.diagnosis.pieces import LoudestPiece, Piece
from massiveura.radio import Frame
from massiveura.radio.events import Event
from massiveura.radio.frames.detecting import ActiveUsers
from massiveura.receivers.result import DecodeResult
from massiveura.recordings.decoding import Batch, RecordingDecoder, unspreadable
from massiveura.recordings.recording import Recording
from massiveura.recordings.rereading import Rereader
from massiveura.recordings.spread.cutting import RecordingPiece, cut, piece_count
from massiveura.recordings.spread.outcome import PieceOutcome, totals
from massiveura.recordings.spread.resuming import PieceJournal, identity
from massiveura.recordings.spread.seams import FrameSeams, PacketSeams
from massiveura.recordings.spread.worker import Assignment, decode_piece, fingerprint
from massiveura.recordings.tracks import Description
from massiveura.workers import Workers, by_value, open_workers

_POLL_SECONDS = 0.1  # chosen: how soon `stop` is noticed
_LEAST_UNDER_WAY = 16  # pieces; chosen: work for those who join a cluster, in little memory

_log = logging.getLogger(__name__)


class SpreadDecoder(RecordingDecoder):
    """Decodes on `workers` processes, or on those of a Dask `scheduler`.

    The samples stay with them, so the blocks of `batches` have no antennas. Its own receiver only
    holds the status. `refine` is further work on each frame, for the workers to do. Unless it
    `needs_journal`, one that cannot be opened costs only a warning.
    """

    def __init__(
        self,
        recording: Recording,
        description: Description | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        journal: files.PathLike | None = None,
        needs_journal: bool = True,
        force: bool = False,
        refine: Callable[[Frame], Frame] | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        if recording.is_live:
            raise unspreadable(recording.names[0])
        super().__init__(
            recording, description, threads=1 if threads is None else threads, **settings
        )
        self._pool = open_workers(workers, scheduler)
        self._journal_path, self._force = None if journal is None else Path(journal), force
        self._needs_journal = needs_journal
        self._assignment = Assignment(
            tuple(path.absolute() for path in recording.paths),
            recording.reading,
            fingerprint(recording),
            self.config,
            self.description.start_time,
            refine,
        )
        is_of_pilots = isinstance(self.config.scheme, Pilots)
        self._result_type = ActiveUsers if is_of_pilots else DecodeResult
        self._seams = (PacketSeams if self.config.scheme.has_packets else FrameSeams)(self.config)
        self._loudest, self._has_looked = (-1.0, 0), False
        self._warned: set[str] = set()

    def batches(self) -> Generator[Batch, None, None]:
        """Yield the events of each piece, in order."""
        recording = self.recording
        # The workers come first, or they would inherit the journal's lock.
        with self._pool as workers, closing(self._diagnosis), self._opened_journal() as journal:
            count = journal.resume(piece_count(recording.length, self.config, workers.size))
            pieces = cut(recording.length, self.config, count)
            for piece, outcome in self._outcomes(pieces, workers, journal):
                self._account(outcome, events := self._seams.join(outcome))
                samples = (recording.length if outcome.is_last else piece.stop) - piece.start
                yield [(recording.index_of(piece.start), np.empty((samples, 0)))], events
                if outcome.is_last:
                    break
                yield [], self._early_hint()
            if self.is_stopped:
                if 0 in journal:
                    warnings.warn(f"run again to resume from {self._journal_path}", stacklevel=1)
                return
            journal.discard()
            self._show_loudest()
            yield [], self._last_word()

    def _opened_journal(self) -> closing[PieceJournal]:
        run = identity(self.recording, self._assignment)
        try:
            return closing(PieceJournal(self._journal_path, run, self._force))
        except OSError as error:
            mend = "give `journal` another place"
            if self._needs_journal:
                raise type(error)(f"{error}: {mend}") from error
            warnings.warn(f"{error}: this run cannot be resumed, unless you {mend}", stacklevel=1)
            return closing(PieceJournal(None, run, self._force))

    def _outcomes(
        self, pieces: list[RecordingPiece], workers: Workers, journal: PieceJournal
    ) -> Iterator[tuple[RecordingPiece, PieceOutcome]]:
        """In order, with only a few under way, so that memory stays flat."""
        job = partial(decode_piece, secrets.token_hex(8), by_value(self._assignment))
        missing = (number for number in range(len(pieces)) if number not in journal)
        most = min(max(2 * workers.size, _LEAST_UNDER_WAY), workers.capacity)
        running: dict[int, Future[str]] = {}
        for number, piece in enumerate(pieces):
            for later in itertools.islice(missing, most - len(running)):
                running[later] = workers.submit(partial(job, pieces[later]))
            text = self._awaited(running.pop(number)) if number in running else journal.read(number)
            while text is not None and not self.is_stopped:
                outcome = PieceOutcome.from_json(text, self._result_type)
                guide = self._seams.guide_for(outcome, self.recording.index_of(piece.lead))
                if guide is None:
                    break
                _log.debug("piece %d missed the senders of frame %d: again", number, guide.number)
                text = self._awaited(workers.submit(partial(job, piece, guide)))
            else:
                return
            journal.add(number, text)
            yield piece, outcome

    def _awaited(self, future: Future[str]) -> str | None:
        while not self.is_stopped:
            if wait([future], _POLL_SECONDS).done:
                return future.result()
        return None

    def _account(self, outcome: PieceOutcome, events: list[Event]) -> None:
        status = self.receiver.status
        sums = {name: n + getattr(outcome.status, name) for name, n in totals(status).items()}
        vars(status).update(vars(outcome.status), **sums)
        for event in events:
            status.count(event)
        if not self._diagnosis.is_decoding:
            self._loudest = max(self._loudest, outcome.loudest)
        self._diagnosis.note(events)
        for text in outcome.warnings:
            if text not in self._warned:
                self._warned.add(text)
                warnings.warn(text, stacklevel=1)

    def _early_hint(self) -> list[Event]:
        """Once, so that a wrong option does not take hours to show."""
        if self._has_looked or self._diagnosis.is_decoding or not self.receiver.status.has_trouble:
            return []
        self._has_looked = True
        self._show_loudest()
        hint = self._diagnosis.prove()
        return [self._report(hint)] if hint else []

    def _show_loudest(self) -> None:
        """The only samples that the parent reads are those for the diagnosis."""
        recording, parts = self.recording, []
        wanted = LoudestPiece(recording.antennas, self.config.frame_samples).length
        with warnings.catch_warnings(action="ignore"):  # a worker has given them
            for _, samples in recording.blocks(recording.index_of(self._loudest[1])):
                parts.append(samples)
                if (wanted := wanted - len(samples)) <= 0:
                    break
        self._diagnosis.observe(np.concatenate(parts))

    def _rereader(self, piece: Piece) -> Rereader:
        return super()._rereader(piece._replace(start=self._loudest[1]))
