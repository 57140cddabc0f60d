"""Bytes that can be read at any offset, wherever they are kept."""

from __future__ import annotations

import bisect
import errno
import itertools
import lzma
import os
import stat
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Protocol

_PIECE = 1 << 16

LOOK_BACK = 16 << 20  # chosen: the bytes before its last read that a stream keeps

DAMAGE_ERRORS = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class ByteSource(Protocol):
    @property
    def size(self) -> int:
        """How many bytes there should be."""

    def read(self, offset: int, count: int) -> bytes:
        """Return `count` bytes, or fewer where the data ends or is cut off."""


class FileBytes:
    """A file on disk. It is opened for each read, so an array may have any number of files."""

    def __init__(self, path: Path) -> None:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(errno.EISDIR, "is a folder: name the files in it", str(path))
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"{path} is a pipe or a device: this format needs a file")
        self.path = os.fspath(path)
        self.size = status.st_size

    def read(self, offset: int, count: int) -> bytes:
        if not 0 <= offset < self.size:
            return b""
        with open(self.path, "rb") as file:
            file.seek(offset)
            return file.read(min(count, self.size - offset))


@dataclass(frozen=True)
class Window:
    """`size` bytes of another source, from `start`."""

    source: ByteSource
    start: int
    size: int

    def read(self, offset: int, count: int) -> bytes:
        return self.source.read(self.start + offset, max(min(count, self.size - offset), 0))


@dataclass(frozen=True)
class MemoryBytes:
    data: bytes

    @property
    def size(self) -> int:
        return len(self.data)

    def read(self, offset: int, count: int) -> bytes:
        return self.data[offset : offset + count]


class JoinedBytes:
    """Several sources, one after another."""

    def __init__(self, parts: Sequence[ByteSource]) -> None:
        self._parts = parts
        self._starts = list(itertools.accumulate((part.size for part in parts), initial=0))
        self.size = self._starts[-1]

    def read(self, offset: int, count: int) -> bytes:
        pieces, end = [], min(offset + count, self.size)
        while offset < end:
            index = bisect.bisect(self._starts, offset) - 1
            wanted = min(end, self._starts[index + 1]) - offset
            pieces.append(self._parts[index].read(offset - self._starts[index], wanted))
            if len(pieces[-1]) < wanted:
                break
            offset += wanted
        return b"".join(pieces)


class ForwardBytes:
    """Pieces that come once. A read waits for them, and cannot go back further than `LOOK_BACK`."""

    size = sys.maxsize

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._held = bytearray()
        self._start = 0

    def read(self, offset: int, count: int) -> bytes:
        while self._start + len(self._held) < offset + count and self._extend():
            self._forget(offset - LOOK_BACK)
        with memoryview(self._held) as view:
            return bytes(view[offset - self._start :][:count])

    def pieces(self, start: int = 0, end: int = sys.maxsize) -> Iterator[bytes]:
        """Yield the bytes from `start` to `end` as they come, and keep none of them."""
        while start < end and self.read(start, 1):
            piece = self.read(start, min(end, self._start + len(self._held)) - start)
            start += len(piece)
            self._forget(start)
            yield piece

    def _extend(self) -> bool:
        piece = next(self._pieces, None)
        self._held += piece or b""
        return piece is not None

    def _forget(self, before: int) -> None:
        count = min(max(before - self._start, 0), len(self._held))
        del self._held[:count]
        self._start += count


@dataclass(frozen=True)
class StreamBytes:
    """A decompressing stream. Going back restarts it, so it is best read in order."""

    name: str
    stream: IO[bytes]
    size: int

    def read(self, offset: int, count: int) -> bytes:
        data = bytearray()
        try:
            self.stream.seek(offset)
            while piece := self.stream.read(min(count - len(data), _PIECE)):
                data += piece
        except EOFError:
            pass  # cut off: the short result says so
        except DAMAGE_ERRORS as error:
            raise ValueError(f"{self.name} is damaged: {error}") from None
        return bytes(data)


@dataclass
class _Cursor:
    inflater: Any
    consumed: int


class InflatedBytes:
    """A zlib stream that can be read in order from many places at once.

    An array stored antenna after antenna is read at one place for each antenna. Keeping the
    inflater's state wherever a read ended avoids both starting again and holding the array.
    """

    def __init__(
        self, name: str, packed: ByteSource, size: int, wbits: int = zlib.MAX_WBITS
    ) -> None:
        self._name = name
        self._packed = packed
        self._cursors = {0: _Cursor(zlib.decompressobj(wbits), 0)}
        self.size = size

    def read(self, offset: int, count: int) -> bytes:
        if offset and offset in self._cursors:
            position, cursor = offset, self._cursors.pop(offset)
        else:
            position = max(place for place in self._cursors if place <= offset)
            nearest = self._cursors[position]
            cursor = replace(nearest, inflater=nearest.inflater.copy())
        while position < offset and (skipped := self._inflate(cursor, offset - position)):
            position += len(skipped)
        data = bytearray()
        while len(data) < count and (piece := self._inflate(cursor, count - len(data))):
            data += piece
        self._cursors[position + len(data)] = cursor
        return bytes(data)

    def _inflate(self, cursor: _Cursor, most: int) -> bytes:
        """Return up to `most` further bytes, and none only at the end."""
        while not cursor.inflater.eof:
            packed = self._packed.read(cursor.consumed, _PIECE)
            try:
                piece: bytes = cursor.inflater.decompress(packed, min(most, 16 * _PIECE))
            except zlib.error as error:
                raise ValueError(f"{self._name} is damaged: {error}") from None
            cursor.consumed += len(packed) - len(cursor.inflater.unconsumed_tail)
            if piece or not packed:
                return piece
        return b""
