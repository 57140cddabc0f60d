"""Standard input, FIFOs and a KrakenSDR's server: recordings that are still being made."""

from __future__ import annotations

import os
import stat
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from massiveura.radio import Report, ReportKind
from massiveura.recordings.corrections import Block
from massiveura.recordings.kraken_server import served, server_url
from massiveura.recordings.recording import Recording, side_by_side
from massiveura.recordings.streams import open_stream
from massiveura.recordings.tracks import Reading, Track

STANDARD_INPUT = Path("-")

# All chosen, not tuned.
_BACKLOG_BYTES = 32 << 20  # seconds of a cheap radio; past it, the writer has to wait
_READ_BYTES = 1 << 20
_BLOCK_BYTES = 4 << 20
_GATHER_SECONDS = 0.02  # lets a writer's small pieces add up to a block worth working on
_QUIET_SECONDS = 0.2  # longer than the time between two buffers of a USB radio
_LAG_SECONDS = 5.0
_LEAVE_SECONDS = 1.0  # twice the time of a KrakenSDR's frame


def is_pipe(path: Path) -> bool:
    if path == STANDARD_INPUT or server_url(path):
        return True
    mode = path.stat().st_mode if path.exists() else 0
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


class Pipe:
    """Samples' bytes that a thread takes from the writer as they come, not to hold up a radio."""

    def __init__(self, path: Path, backlog: int, reading: Reading, is_alone: bool) -> None:
        self._url = server_url(path)
        self.name = self._url or ("standard input" if path == STANDARD_INPUT else str(path))
        if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
            raise ValueError("'-' reads samples from standard input: pipe them in")
        self._path, self._backlog = path, backlog
        self._track: Track | None = None
        self._held: deque[memoryview] = deque()  # as one array, it would be copied as it grows
        self.size = 0  # the bytes that wait to be taken
        self._taken = 0
        self._gaps: deque[tuple[int, int]] = deque()  # the bytes before each, and the samples lost
        self.has_ended = False  # no bytes will come beside those that wait
        self._error: Exception | None = None
        self._change = threading.Condition()
        # A daemon, since nothing portable can wake a thread that waits for a silent writer.
        self._follower = threading.Thread(
            target=self._follow, args=(reading, is_alone), name=self.name, daemon=True
        )
        self._follower.start()

    def track(self) -> Track:
        """Wait for what the stream's header says."""
        while not (self._track or self.has_ended):
            with self._change:
                self._change.wait_for(lambda: self._track or self.has_ended, _QUIET_SECONDS)
        if self._track is None:
            assert self._error
            raise self._error
        assert self._track.packing
        return replace(self._track, packing=self._track.packing._replace(source=self))

    @property
    def unbroken(self) -> int:
        """The waiting bytes that come before the next gap."""
        with self._change:
            return self._gaps[0][0] - self._taken if self._gaps else self.size

    @property
    def is_full(self) -> bool:
        return self.size >= self._backlog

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
            return b"".join(self._held)[offset : offset + count]

    def take(self, count: int) -> bytes:
        with self._change:
            pieces, left = [], min(count, self.size)
            self.size, self._taken = self.size - left, self._taken + left
            while left:
                piece = self._held.popleft()
                if len(piece) > left:
                    self._held.appendleft(piece[left:])
                pieces.append(piece[:left])
                left -= len(pieces[-1])
            self._change.notify_all()
        return b"".join(pieces)

    def take_gap(self) -> int:
        """Return how many samples were lost just before the next byte."""
        return self._gaps.popleft()[1] if self._gaps and not self.unbroken else 0

    def close(self) -> None:
        """Take no more from the writer. What waits can still be read."""
        with self._change:
            self.has_ended = True
            self._change.notify_all()

    def leave(self) -> None:
        """Let a server finish its frame after `close`, as a broken connection can end it."""
        if self._url:
            self._follower.join(_LEAVE_SECONDS)

    def _follow(self, reading: Reading, is_alone: bool) -> None:
        pieces = served(self._url, lambda: not self.has_ended) if self._url else self._written()
        try:
            track, samples = open_stream(self.name, pieces, reading, is_alone)
            with self._change:
                self._track = track
                self._change.notify_all()
            for piece in samples:
                self._keep(piece)
                if self.has_ended and not self._url:
                    break
        except OSError as error:
            self._error = OSError(error.errno, error.strerror or str(error), self.name)
        except Exception as error:
            self._error = error
        finally:
            self.close()
            pieces.close()

    def _written(self) -> Generator[bytes, None, None]:
        # Unbuffered, so that a read returns whatever has come, and holds no lock at exit.
        is_own = self._path != STANDARD_INPUT
        place = os.fspath(self._path) if is_own else sys.stdin.fileno()
        with open(place, "rb", buffering=0, closefd=is_own) as file:
            _widen(file.fileno())
            while data := file.read(_READ_BYTES):
                yield data

    def _keep(self, piece: bytes | int) -> None:
        with self._change:
            self._change.wait_for(lambda: self.has_ended or not self.is_full)
            if self.has_ended or not piece:
                return
            if isinstance(piece, int):
                self._gaps.append((self._taken + self.size, piece))
            else:
                self._held.append(memoryview(bytes(piece)))
                self.size += len(self._held[-1])
            self._change.notify_all()


class LiveRecording(Recording):
    """One pipe of interleaved antennas, or one pipe for each.

    Attributes:
        is_stored: Whether it is a file after all, which was given as standard input.
    """

    is_live = True

    def __init__(self, paths: Sequence[Path], reading: Reading) -> None:
        if reading.consecutive and len(paths) > 1:
            raise ValueError("pipes cannot be `consecutive`: join them into one, as cat does")
        self._is_closed = False
        self._backlog = max(_BACKLOG_BYTES // len(paths), _READ_BYTES)
        is_alone = len(paths) == 1
        in_each = reading if is_alone else replace(reading, antennas=None)
        self._pipes = [Pipe(path, self._backlog, in_each, is_alone) for path in paths]
        try:
            self.is_stored = STANDARD_INPUT in paths and _is_input_a_file()
            super().__init__([pipe.track() for pipe in self._pipes], reading, paths)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> LiveRecording:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()
        for pipe in self._pipes:
            pipe.leave()

    @property
    def is_holding_back(self) -> bool:
        """Whether the writer has to wait, or will again after the block just taken."""
        return any(
            pipe.size >= self._backlog - _BLOCK_BYTES // len(self._pipes) for pipe in self._pipes
        )

    @property
    def waiting(self) -> int:
        """The samples that have come, and are not yet in `length`."""
        return min(
            pipe.size // (track.packing.datatype.size * track.channels)
            for pipe, track in zip(self._pipes, self.tracks, strict=True)
            if track.packing
        )

    def close(self) -> None:
        """End the recording after the samples that wait. Any thread may call it."""
        self._is_closed = True
        for pipe in self._pipes:
            pipe.close()

    def _stored_blocks(self, start: int) -> Iterator[Block]:
        kinds = [track.packing.datatype for track in self.tracks if track.packing]
        strides = [kind.size * t.channels for kind, t in zip(kinds, self.tracks, strict=True)]
        inputs = list(zip(self._pipes, kinds, strides, strict=True))
        most = max(_BLOCK_BYTES // sum(strides), 1)
        lost = 0
        while True:
            gathered = time.monotonic() + _GATHER_SECONDS
            for pipe, _, stride in inputs:
                pipe.wait(most * stride, gathered - time.monotonic())
            for pipe, _, stride in inputs:
                pipe.wait(stride, _QUIET_SECONDS)
            if any(pipe.has_ended and pipe.size < stride for pipe, _, stride in inputs):
                break
            lost += self._pipes[0].take_gap()  # a pipe with gaps is the only one
            self._check_lost(lost)
            count = min(most, *(pipe.unbroken // stride for pipe, _, stride in inputs))
            parts = [
                kind.unpack(pipe.take(count * stride), stride // kind.size)
                for pipe, kind, stride in inputs
            ]
            self.length += count
            yield self.length - count + lost, side_by_side(parts)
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


def _is_input_a_file() -> bool:
    return stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)


def _widen(pipe: int) -> None:
    """Each read waits for the interpreter, so a fast radio needs more than Linux's 64 kB a read."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _READ_BYTES)
