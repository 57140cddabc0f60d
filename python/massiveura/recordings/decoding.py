"""A recording through the stream receiver."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from massiveura import files
from massiveura.air.pilots import Pilots
from massiveura.diagnosis import Diagnosis, Hint
from massiveura.diagnosis.pieces import Piece
from massiveura.radio import Frame, Report, StreamConfig, StreamReceiver
from massiveura.radio.arrivals import ArrivalClock
from massiveura.radio.events import Event, ReportKind
from massiveura.radio.runner import StreamRunner
from massiveura.recordings.corrections import Block
from massiveura.recordings.datatypes import real_valued
from massiveura.recordings.pipes import LagWatch, LiveRecording
from massiveura.recordings.recording import Recording
from massiveura.recordings.rereading import Rereader
from massiveura.recordings.sample_types import refuse_wrong_floats
from massiveura.recordings.tracks import Description
from massiveura.records import NANOSECONDS

Batch = tuple[list[Block], list[Event]]

_LEAST_NONZERO = 64  # chosen: values that must be there before a missing Q means anything

_NOISE = (
    "the recording seems to hold noise alone, or a signal too weak to measure: check the "
    "frequency, the gain and the antennas"
)


class _Words(NamedTuple):
    found: str
    code: str
    unit: str
    signs: str


_FOR_MESSAGES = _Words("messages", "scheme", "frame", "this scheme's slots or preamble")
_FOR_PILOTS = _Words("users", "pilots", "slot", "slots of these pilots")


def decode_recording(
    recording: Recording,
    description: Description | None = None,
    progress: Callable[[int], object] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: files.PathLike | None = None,
    force: bool = False,
    **settings: Any,
) -> Iterator[Frame | Report]:
    """Iterate over the frames of a recording and the receiver's reports, in flat memory.

    If no sure message comes, a report of the kind "hint" says why that may be. So does one if
    channels that are out of step, or the like, let only a part of the messages through.
    Wrong settings are refused at once.

    Args:
        recording: From `open_recording`.
        description: What the recording's own metadata lacks, or has wrong. Where neither says,
            there is one sample a symbol.
        progress: Called with the number of samples in each batch that has been processed.
        workers, scheduler: Spread a file over so many processes, or over the Dask cluster at this
            address. Each then has one thread, unless `threads` says otherwise.
        journal: A file for their finished pieces, from which a run that was cut short resumes. It
            is removed at the end.
        force: Discard the pieces that `journal` holds.
        settings: Further arguments of `StreamReceiver`.
    """
    if workers is None and scheduler is None:
        if journal is not None:
            raise ValueError("`journal` keeps the pieces of `workers` or a `scheduler`: give one")
        return _events(RecordingDecoder(recording, description, **settings), progress)
    from massiveura.recordings.spread.decoder import SpreadDecoder  # which imports this module

    settings |= {"workers": workers, "scheduler": scheduler, "journal": journal, "force": force}
    return _events(SpreadDecoder(recording, description, **settings), progress)


def _events(decoder: RecordingDecoder, progress: Callable[[int], object] | None) -> Iterator[Event]:
    for blocks, events in decoder.batches():
        yield from events
        if progress and blocks:
            progress(sum(len(samples) for _, samples in blocks))


class RecordingDecoder:
    """`decode_recording` for callers who also want the samples, or the receiver's status."""

    def __init__(
        self, recording: Recording, description: Description | None = None, **settings: Any
    ) -> None:
        self.recording = recording
        self.description = known = recording.description.updated(description or Description())
        self.config = config = _config(recording, known, settings)
        self.receiver = StreamReceiver.from_config(config)
        if known.sample_rate is not None and known.start_time is not None:
            self.receiver.set_time(known.start_time)
        self._first_date = round((known.start_time or 0) * NANOSECONDS) if known.is_dated else None
        self._arrivals = None
        if isinstance(recording, LiveRecording) and not recording.is_stored and known.sample_rate:
            self._arrivals = ArrivalClock(config)
        refuse_wrong_floats(recording)
        self._diagnosis = Diagnosis(config, self._rereader)
        self._words = _FOR_PILOTS if isinstance(config.scheme, Pilots) else _FOR_MESSAGES
        self._least_samples = int(config.frame_samples / config.frames_at_once)
        if not recording.is_live and recording.length < self._least_samples:
            for _, samples in recording.blocks():
                self._diagnosis.observe(samples)
            raise self._too_short(self._diagnosis.explain())
        self._read: deque[Block] = deque()
        self._read_error: Exception | None = None
        self.is_stopped = False

    def batches(self) -> Generator[Batch, None, None]:
        """Yield the blocks that were read and the events that are ready, after each step of work.

        The next blocks are read and decimated while these are decoded.
        """
        recording = self.recording
        length = None if recording.is_live else recording.length
        runner = StreamRunner(self.receiver, self._diagnosis, length)
        lag = LagWatch(recording, self.config.sample_rate)
        # A daemon, as it would wait for ever for a caller who has dropped this iterator.
        reader = threading.Thread(target=self._feed, args=(runner,), name="reader", daemon=True)
        reader.start()
        try:
            for events, hint, _ in runner.steps():
                blocks = [self._read.popleft() for _ in range(len(self._read))]
                hints = [self._report(hint, may_refuse=not recording.is_live)] if hint else []
                yield blocks, [*events, *hints, *lag.check()]
            if self._read_error:
                raise self._read_error
            yield [], self._last_word()
        finally:
            self._close_pipes()
            runner.close()
            reader.join()

    def date(self, sample: float) -> int | None:
        """Nanoseconds since 1970: by the recording's date, or else for a pipe by this computer."""
        if self._first_date is not None and self.config.sample_rate:
            return self._first_date + round(sample / self.config.sample_rate * NANOSECONDS)
        return self._arrivals.date(sample) if self._arrivals else None

    def stop(self) -> None:
        """End a pipe's stream after what has come, and any diagnosis. Any thread may call it."""
        self.is_stopped = True
        self._diagnosis.cancel()
        self._close_pipes()

    def _close_pipes(self) -> None:
        if isinstance(self.recording, LiveRecording):
            self.recording.close()

    def _feed(self, runner: StreamRunner) -> None:
        try:
            for index, samples in complex_blocks(self.recording, self.config):
                self.receiver.gap(index - self.receiver.position)
                if self._arrivals and isinstance(self.recording, LiveRecording):
                    self._arrivals.note(index + len(samples) + self.recording.waiting)
                if len(samples):
                    self._read.append((index, samples))
                    runner.feed(samples)
                if not runner.wait_for_room():
                    return
        except Exception as error:
            self._read_error = error
        finally:
            runner.end()

    def _rereader(self, piece: Piece) -> Rereader:
        return Rereader(self.recording, piece)

    def _last_word(self) -> list[Event]:
        hint = self._diagnosis.explain()
        if self.is_stopped:
            return []
        if self.recording.length < self._least_samples:
            raise self._too_short(hint)
        if hint:
            return [self._report(hint)]
        is_explained = self.receiver.status.messages or self._diagnosis.has_spoken
        return [] if is_explained else [Report(ReportKind.HINT, _NOISE)]

    def _report(self, hint: Hint, may_refuse: bool = True) -> Report:
        status, text = self.receiver.status, hint.for_command()
        is_miscounted = any(mend.option.startswith("--antennas") for mend in hint.mends)
        if may_refuse and is_miscounted and self.recording.is_raw and not status.messages:
            raise ValueError(f"no {self._words.found}: {text}")
        is_near = status.undecoded and not hint.is_proven
        signs = f". The receiver did find {self._words.signs}" if is_near else ""
        return Report(ReportKind.HINT, text + signs)

    def _too_short(self, hint: Hint | None) -> ValueError:
        recording, words = self.recording, self._words
        reasons = (
            f"it is cut off, or the antenna count ({recording.antennas}), the {words.code} or the "
            "rates are wrong"
        )
        return ValueError(
            f"{recording.names[0]} holds {recording.length} samples an antenna, but one "
            f"{words.unit} takes {self._least_samples}: "
            + (hint.for_command() if hint and hint.is_proven else reasons)
        )


def complex_blocks(recording: Recording, config: StreamConfig, start: int = 0) -> Iterator[Block]:
    """The recording's blocks. One whose samples are real is refused, unless the codebook's are."""
    book = config.scheme.codebook
    needs_q = bool(book.columns(np.arange(min(book.size, 2))).imag.any())
    for index, samples in recording.blocks(start):
        if needs_q and np.count_nonzero(samples) > _LEAST_NONZERO:
            if np.isfinite(samples).all() and not samples.imag.any():
                raise real_valued(recording.names[0], "every Q is zero")
            needs_q = False
        yield index, samples


def unspreadable(pipe: str) -> ValueError:
    return ValueError(
        f"{pipe} is a live stream, which workers cannot read for themselves: save it to a file "
        "first, or leave out `workers` or `scheduler`"
    )


def _config(recording: Recording, known: Description, settings: dict[str, Any]) -> StreamConfig:
    if known.scheme is None:
        raise ValueError(
            f"{recording.names[0]} does not say which scheme it holds: give `scheme`, with a "
            "preset's name or a scheme file"
        )
    if settings.get("timing") == "grid" and None in (known.sample_rate, known.start_time):
        raise ValueError(
            "timing on the grid needs the sample rate and the time of the first sample: give "
            "`sample_rate` and `start_time`, or SigMF metadata that has them"
        )
    settings = {"frequency_offset": known.frequency_offset or 0.0, **settings}
    if known.sites and not isinstance(known.scheme, Pilots) and settings.get("sites") is None:
        settings["sites"] = known.sites
    stream = StreamConfig(known.scheme, recording.antennas, known.waveform(), known.sample_rate)
    return stream.updated(**settings)
