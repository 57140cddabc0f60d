"""gzip, xz, zstd and bzip2, told by their first bytes, in a file or in a stream."""

from __future__ import annotations

import bz2
import functools
import importlib
import lzma
import re
import sys
import threading
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massiveura.arrays.sources import ByteSource, FileBytes

SUFFIXES = (".gz", ".xz", ".zst", ".zstd", ".bz2")
MAGIC_BYTES = 10  # derived: the longest of those below
MAX_CURSORS = 64  # chosen: each holds a decompressor's window, of some MiB

_PACKED_PIECE = 1 << 16
_PIECE = 1 << 14  # chosen: small, since damage takes the piece in which it shows

Codec = Callable[[], Any]  # makes a decompressor


def _zstd() -> Any:
    module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    try:
        return importlib.import_module(module).ZstdDecompressor()
    except ImportError:
        raise ValueError(
            "data that is compressed with zstd needs 'pip install backports.zstd', or pipe it "
            "through zstdcat"
        ) from None


_CODECS: dict[bytes, Codec] = {
    rb"\x1f\x8b\x08[\0-\x1f]": functools.partial(zlib.decompressobj, 16 + zlib.MAX_WBITS),
    rb"\xfd7zXZ\0": lzma.LZMADecompressor,
    rb"\x28\xb5\x2f\xfd|[P-_]\x2a\x4d\x18": _zstd,  # pzstd begins with a frame to be skipped
    rb"BZh[1-9]1AY&SY": bz2.BZ2Decompressor,
}


class Damage(Exception):
    """Why compressed data ends early."""

    def warn(self, name: str, size: int) -> None:
        warnings.warn(f"{name} {self}: using the {size} bytes that it gave", stacklevel=3)


def codec_of(head: bytes) -> Codec | None:
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, head)), None)


def inner_name(name: str) -> str:
    """The name that a file had before it was compressed."""
    return name.rpartition(".")[0] if name.lower().endswith(SUFFIXES) else name


def as_stored(path: Path) -> Path | None:
    """The file `path`, or what a compressor has left in its place."""
    spellings = (Path(f"{path}{suffix}") for suffix in ("", *SUFFIXES))
    return next((each for each in spellings if each.exists()), None)


def open_bytes(path: Path) -> ByteSource:
    """What a file holds, whether it is compressed or not."""
    file = FileBytes(path)
    codec = codec_of(file.read(0, MAGIC_BYTES))
    return DecompressedBytes(file, codec) if codec else file


def decompressed(codec: Codec, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield all that each of `pieces` completes, of streams in a row. Raises `Damage`.

    The libraries' file objects would wait for more input, and pass over a damaged later stream.
    """
    stream = codec()
    for packed in pieces:
        while True:
            if stream.eof:
                if not (packed := (stream.unused_data + packed).lstrip(b"\0")):  # padding
                    break
                stream = codec()
            try:
                data = stream.decompress(packed, _PIECE)
            except MemoryError:
                raise
            except Exception as error:  # each library has its own
                raise Damage(f"has damaged compressed data ({error})") from None
            # Only zlib hands back the input that it has not used yet.
            packed = b"" if stream.eof else getattr(stream, "unconsumed_tail", b"")
            if data:
                yield data
            elif not stream.eof:
                break
    if not stream.eof:
        raise Damage("is cut off inside its compressed data")


@dataclass(eq=False)
class _Cursor:
    """A decompression under way, and the piece that it gave last."""

    pieces: Iterator[bytes]
    start: int = 0
    piece: bytes = b""

    def read(self, offset: int, count: int) -> bytes:
        data, end = bytearray(), offset + count
        while True:
            data += self.piece[max(offset - self.start, 0) : end - self.start]
            if end <= self.start + len(self.piece):
                break
            self.start += len(self.piece)
            try:
                self.piece = next(self.pieces)
            except (StopIteration, Damage):
                self.piece = b""
                break
        return bytes(data)


class DecompressedBytes:
    """A compressed file, which stays so. It ends where it is damaged or cut off.

    A read goes on from the nearest earlier one, and only a step back starts again. So antennas
    that are stored one after another soon have a decompression each.
    """

    def __init__(self, file: FileBytes, codec: Codec) -> None:
        self._file, self._codec = file, codec
        self._cursors: list[_Cursor] = []  # the last was used last
        self._lock = threading.Lock()

    @functools.cached_property
    def size(self) -> int:
        """Takes a pass over the file, and warns of damage."""
        path = Path(self._file.path)
        size, damage = _measure(
            path.absolute(), self._codec, self._file.size, path.stat().st_ctime_ns
        )
        if damage:
            damage.warn(str(path), size)
        return size

    def read(self, offset: int, count: int) -> bytes:
        with self._lock:
            earlier = [cursor for cursor in self._cursors if cursor.start <= offset]
            cursor = max(earlier, key=lambda each: each.start, default=None)
            cursor = cursor or _Cursor(_contents(self._file, self._codec))
            others = [each for each in self._cursors if each is not cursor]
            self._cursors = [*others[-MAX_CURSORS:], cursor]
            return cursor.read(offset, count) if count > 0 else b""


def _contents(file: FileBytes, codec: Codec) -> Iterator[bytes]:
    offsets = range(0, file.size, _PACKED_PIECE)
    return decompressed(codec, (file.read(offset, _PACKED_PIECE) for offset in offsets))


@functools.lru_cache(MAX_CURSORS)  # the diagnosis opens a recording many times
def _measure(path: Path, codec: Codec, *_version: int) -> tuple[int, Damage | None]:
    size = 0
    try:
        for piece in _contents(FileBytes(path), codec):
            size += len(piece)
    except Damage as damage:
        return size, Damage(str(damage))  # without the traceback, which holds the decompressor
    return size, None
