"""What `decode` and `detect` both print: lines of JSON, progress, warnings, and a summary."""

import sys
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext

from massiveura.cli.options import note
from massiveura.cli.progress import Progress
from massiveura.radio.events import Event, Frame, Report, ReportKind
from massiveura.recordings.corrections import Block
from massiveura.recordings.decoding import RecordingDecoder
from massiveura.recordings.pipes import LiveRecording
from massiveura.records import Record, json_line, receiver_name


class Printer(ABC):
    """Prints a decoder's events, and flushes them at once for whoever reads the other end."""

    unit = "frame"  # what a `Frame` is called

    def __init__(self, decoder: RecordingDecoder, args: Namespace) -> None:
        self._decoder, self._args = decoder, args
        self._name = receiver_name(args.name)
        self._done: int | None = None  # the samples that an interrupt left time for
        self._undone = 0

    def start(self, stack: ExitStack) -> None:
        """Begin the output. `stack` is closed when the stream has ended."""
        recording, quiet = self._decoder.recording, self._args.quiet
        if not quiet:
            note(self.opening_line())
        total = None if recording.is_live else recording.length
        self._progress = stack.enter_context(Progress(total, "samples", quiet))

    def show(self, blocks: Sequence[Block], events: Sequence[Event]) -> None:
        """Take a batch of the decoder."""
        frames: list[Frame] = []
        for event in events:
            if isinstance(event, Frame):
                frames.append(event)
                continue
            self._write(frames)
            self._report(event)
        self._write(frames)
        self._progress.advance(sum(len(samples) for _, samples in blocks))

    def note_interrupt(self, done: int) -> None:
        """Say what was left, if the stream was only worked through up to the sample `done`."""
        recording = self._decoder.recording
        waiting = recording.waiting if isinstance(recording, LiveRecording) else 0
        undone = max(recording.length, self._decoder.receiver.position) + waiting - done
        if undone > 0:
            self._done, self._undone = done, undone
            self._note(
                f"massiveura: warning: the interrupt left {self._span(undone)} undecoded, from "
                f"sample {done} on"
            )

    def finish(self) -> None:  # noqa: B027
        """The stream has ended."""

    def conclude(self) -> None:
        """The files are closed."""
        if not self._args.quiet:
            note(self.summary())

    def opening_line(self) -> str:
        decoder = self._decoder
        recording, names = decoder.recording, decoder.recording.names
        listed = ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
        length = "samples as they come" if recording.is_live else f"{recording.length} samples"
        return (
            f"{listed}: {counted(recording.antennas, 'antenna')}, {length}, "
            f"{decoder.config.waveform.samples_per_symbol:g} a symbol"
        )

    def summary(self) -> str:
        """One line: what came out, from how much, and what went wrong."""
        length = self._decoder.recording.length if self._done is None else self._done
        text = f"{self._outcome()}, from {self._span(length)}"
        listed = ", ".join(f"{counted(n, noun)} {what}" for n, noun, what in self._troubles() if n)
        return text + f"; {listed}" * bool(listed)

    @abstractmethod
    def _lines(self, frames: Sequence[Frame]) -> Iterable[Record]: ...

    @abstractmethod
    def _outcome(self) -> str:
        """What has come out so far, in a few words."""

    def _troubles(self) -> list[tuple[int, str, str]]:
        """How many of what had which fault."""
        status = self._decoder.receiver.status
        judged = self.unit if self._decoder.config.frames_at_once == 1 else "run"
        sent = "packet" if self._decoder.config.scheme.has_packets else judged
        return [
            (self._undone, "sample", "left by the interrupt"),
            (status.undecoded, sent, "heard but undecoded"),
            (status.out_of_range, sent, "out of the carrier range"),
            (status.clipped_frames, judged, "with clipping"),
            (status.lost_samples, "sample", "lost"),
            (status.lost_frames + status.dropped_frames, self.unit, "lost"),
            (status.interfered_frames, judged, "with interference"),
            (status.spoiled_frames, judged, "spoiled by it"),
            (status.overloaded_frames, judged, "overloaded"),
            (status.hurried_frames, judged, "hurried"),
            (len(status.dead_antennas), "antenna", "left out"),
        ]

    def _span(self, samples: int) -> str:
        rate = self._decoder.config.sample_rate
        return f"{samples / rate:.4g} s" if rate else f"{samples} samples"

    def _place(self, frame: Frame) -> Record:
        """When a frame was heard, and by whom."""
        rate = self._decoder.config.sample_rate
        sample = round(float(frame.sample), 2)
        seconds = None if rate is None else sample / rate
        place: Record = {self.unit: int(frame.number), "time": seconds, "sample": sample}
        if (date := self._decoder.date(sample)) is not None:
            place["datetime"] = date
        place["receiver"] = self._name
        return place

    def _write(self, frames: list[Frame]) -> None:
        """Print the lines of `frames`, and empty the list."""
        if text := "\n".join(map(json_line, self._lines(frames))):
            pause = self._progress.paused() if sys.stdout.isatty() else nullcontext()
            with pause, self._outliving_reader():
                print(text, flush=True)
        frames.clear()

    def _note(self, text: str) -> None:
        with self._progress.paused(), self._outliving_reader():
            note(self._args.as_flags(text))

    @contextmanager
    def _outliving_reader(self) -> Iterator[None]:
        """Ctrl-C ends the next program of a pipeline too, and the files are still due."""
        try:
            yield
        except BrokenPipeError:
            if not self._decoder.is_stopped:
                raise

    def _report(self, report: Report) -> None:
        if report.is_warning:
            label = "hint" if report.kind == ReportKind.HINT else "warning"
            self._note(f"massiveura: {label}: {report.message}")
        elif not self._args.quiet:
            self._note(report.message)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
