"""Standard input and FIFOs: recordings that are still being made."""

from __future__ import annotations

import os
import stat
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from massiveura.arrays.formats import array_format
from massiveura.radio import Report, ReportKind
from massiveura.recordings.corrections import Block
from massiveura.recordings.file_meta import is_file_meta
from massiveura.recordings.raw import HEAD_BYTES, is_interleaved, raw_datatype, refuse_text
from massiveura.recordings.recording import Recording, side_by_side
from massiveura.recordings.tracks import Packing, Reading, Track
from massiveura.recordings.wav import is_unknown_size, is_wav, wav_header

STANDARD_INPUT = Path("-")

# All chosen, not tuned.
_BACKLOG_BYTES = 32 << 20  # seconds of a cheap radio; past it, the writer has to wait
_READ_BYTES = 1 << 20
_BLOCK_BYTES = 4 << 20
_GATHER_SECONDS = 0.02  # lets a writer's small pieces add up to a block worth working on
_QUIET_SECONDS = 0.2  # longer than the time between two buffers of a USB radio
_LAG_SECONDS = 5.0


def is_pipe(path: Path) -> bool:
    mode = path.stat().st_mode if path.exists() else 0
    return path == STANDARD_INPUT or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


class Pipe:
    """Bytes that a thread takes from the writer as they come, so that a radio is not held up."""

    def __init__(self, path: Path, backlog: int) -> None:
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
            raise ValueError("'-' reads samples from standard input: pipe them in")
        self._path, self._backlog = path, backlog
        self._held = bytearray()
        self._allowance = sys.maxsize
        self._has_ended = False
        self._error: OSError | None = None
        self._change = threading.Condition()
        # A daemon, since nothing portable can wake a thread that waits for a silent writer.
        threading.Thread(target=self._follow, name=self.name, daemon=True).start()

    @property
    def size(self) -> int:
        """The bytes that wait to be taken."""
        return min(len(self._held), self._allowance)

    @property
    def has_ended(self) -> bool:
        """Whether no bytes will come beside those that wait."""
        return self._has_ended or len(self._held) >= self._allowance

    @property
    def is_full(self) -> bool:
        return len(self._held) >= self._backlog

    def wait(self, count: int, seconds: float) -> None:
        """Return when `count` bytes wait or no more can, or else after `seconds`."""
        with self._change:
            self._change.wait_for(
                lambda: self.size >= count or self.has_ended or self.is_full, seconds
            )
        if self._error is not None and not self._held:
            raise self._error

    def read(self, offset: int, count: int) -> bytes:
        """Wait for bytes and return them, but leave them to be taken."""
        while not (self.size >= offset + count or self.has_ended or self.is_full):
            self.wait(offset + count, _QUIET_SECONDS)
        self.wait(0, 0)
        with self._change:
            return bytes(self._held[offset : offset + count])

    def take(self, count: int) -> bytes:
        with self._change:
            with memoryview(self._held) as view:
                data = bytes(view[:count])
            del self._held[:count]
            self._allowance -= len(data)
            self._change.notify_all()
        return data

    def end_after(self, count: int) -> None:
        self._allowance = count

    def close(self) -> None:
        """Take no more from the writer. What waits can still be read."""
        with self._change:
            self._has_ended = True
            self._change.notify_all()

    def _follow(self) -> None:
        try:
            # Unbuffered, so that a read returns whatever has come, and holds no lock at exit.
            is_own = self._path != STANDARD_INPUT
            place = os.fspath(self._path) if is_own else sys.stdin.fileno()
            with open(place, "rb", buffering=0, closefd=is_own) as file:
                while data := file.read(_READ_BYTES):
                    with self._change:
                        self._change.wait_for(lambda: self._has_ended or not self.is_full)
                        if self._has_ended:
                            return
                        self._held += data
                        self._change.notify_all()
        except OSError as error:
            self._error = OSError(error.errno, error.strerror or str(error), self.name)
        finally:
            self.close()


class LiveRecording(Recording):
    """One pipe of interleaved antennas, or one pipe for each."""

    is_live = True

    def __init__(self, paths: Sequence[Path], reading: Reading) -> None:
        if reading.consecutive and len(paths) > 1:
            raise ValueError("pipes cannot be `consecutive`: join them into one, as cat does")
        self._is_closed = False
        self._backlog = max(_BACKLOG_BYTES // len(paths), _READ_BYTES)
        self._pipes = [Pipe(path, self._backlog) for path in paths]
        in_each = reading if len(paths) == 1 else replace(reading, antennas=None)
        try:
            super().__init__([_track(pipe, in_each) for pipe in self._pipes], reading, paths)
        except BaseException:
            self.close()
            raise

    @property
    def is_holding_back(self) -> bool:
        """Whether the writer has to wait, or will again after the block just taken."""
        return any(
            pipe.size >= self._backlog - _BLOCK_BYTES // len(self._pipes) for pipe in self._pipes
        )

    def close(self) -> None:
        """End the recording with the next block at most. Any thread may call it."""
        self._is_closed = True
        for pipe in self._pipes:
            pipe.close()

    def _stored_blocks(self, start: int) -> Iterator[Block]:
        kinds = [track.packing.datatype for track in self.tracks if track.packing]
        strides = [kind.size * t.channels for kind, t in zip(kinds, self.tracks, strict=True)]
        inputs = list(zip(self._pipes, kinds, strides, strict=True))
        most = max(_BLOCK_BYTES // sum(strides), 1)
        is_last = False
        while not is_last:
            is_last = self._is_closed
            gathered = time.monotonic() + _GATHER_SECONDS
            for pipe, _, stride in inputs:
                pipe.wait(most * stride, gathered - time.monotonic())
            for pipe, _, stride in inputs:
                pipe.wait(stride, _QUIET_SECONDS)
            if any(pipe.has_ended and pipe.size < stride for pipe, _, stride in inputs):
                break
            count = min(most, *(pipe.size // stride for pipe, _, stride in inputs))
            parts = [
                kind.unpack(pipe.take(count * stride), stride // kind.size)
                for pipe, kind, stride in inputs
            ]
            self.length += count
            yield self.length - count, side_by_side(parts)
        if not self.length:
            raise ValueError(f"{self.names[0]} holds no samples: is the program before it running?")
        for pipe in self._pipes:
            if pipe.size and not self._is_closed:
                warnings.warn(
                    f"{pipe.name} ends with {pipe.size} bytes that are left over", stacklevel=2
                )


class LagWatch:
    """Notices, once, that a pipe's writer is kept waiting by a reader slower than the air.

    A radio's own program then drops samples, and cannot say so through the pipe.
    """

    def __init__(self, recording: Recording, sample_rate: float | None) -> None:
        self._recording = recording if isinstance(recording, LiveRecording) else None
        self._rate = sample_rate
        self._full_since: tuple[float, int] | None = None

    def check(self) -> list[Report]:
        recording = self._recording
        if recording is None or self._rate is None or not recording.is_holding_back:
            self._full_since = None
            return []
        self._full_since = self._full_since or (time.monotonic(), recording.length)
        seconds = time.monotonic() - self._full_since[0]
        done = recording.length - self._full_since[1]
        if seconds < _LAG_SECONDS or done >= seconds * self._rate:
            return []
        self._recording = None
        message = (
            f"decoding runs at {done / seconds / self._rate:.0%} of the sample rate, so a live "
            "source is losing samples: record to a file, or lower the symbol rate"
        )
        return [Report(ReportKind.LAG, message)]


def _track(pipe: Pipe, reading: Reading) -> Track:
    head = pipe.read(0, HEAD_BYTES)
    if array_format(head) or is_file_meta(head):
        raise ValueError(
            f"{pipe.name} is a pipe, which can carry raw samples or WAV: name the file"
        )
    if is_wav(head):
        header = wav_header(pipe.name, pipe, reading)
        pipe.take(header.start)
        if not is_unknown_size(header.size):
            pipe.end_after(header.size)
        packing = Packing(pipe, header.datatype)
        track = Track(pipe.name, header.antennas, [], header.description, packing=packing)
    else:
        refuse_text(pipe.name, head)
        packing = Packing(pipe, raw_datatype(pipe.name, reading))
        track = Track(pipe.name, reading.antennas or 1, [], is_raw=True, packing=packing)
    if not is_interleaved(reading.layout, track.channels):
        raise ValueError(f"{pipe.name} is a pipe, so it must be time-first: save it to a file")
    return track
