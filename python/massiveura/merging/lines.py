"""A receiver's lines of JSON, from a file, a pipe, or a file that still grows."""

from __future__ import annotations

import codecs
import functools
import io
import itertools
import json
import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from massiveura import checks, files
from massiveura.arrays import compression
from massiveura.records import Record

STANDARD_INPUT = "-"
_READ_BYTES = 1 << 16
_LONGEST_LINE = 1 << 24  # a limit on input: the channels of a hundred of the largest arrays
_POLL_SECONDS = 0.1  # chosen: short against a merger's wait

Line = tuple[int, str]  # its number and its text


def stored_bytes(path: str) -> int | None:
    """The size of a file, or None for a pipe."""
    status = os.fstat(sys.stdin.fileno()) if path == STANDARD_INPUT else os.stat(path)
    is_pipe = stat.S_ISFIFO(status.st_mode) or stat.S_ISCHR(status.st_mode)
    return None if is_pipe or stat.S_ISSOCK(status.st_mode) else status.st_size


def read_lines(path: str, follows: bool) -> Iterator[Line | None]:
    """The lines that are not blank, however they were saved or compressed.

    If it `follows`, None says that there are no more for now. A file that is replaced or emptied
    is then read anew, and a FIFO waits for its next writer.
    """
    while True:
        yield from _lines(_pieces(path, follows))
        if not follows or path == STANDARD_INPUT:
            return
        time.sleep(_POLL_SECONDS)


def parse_line(text: str) -> Record:
    """The record of a line of `decode` or `merge`, whose payload is then bytes."""
    try:
        text.encode()
        record = _DECODER.decode(text)
    except UnicodeError:
        raise ValueError("it is not UTF-8 text") from None
    except (ValueError, RecursionError):
        raise ValueError(f"it is not one whole object of JSON: {checks.shown(text)}") from None
    if not isinstance(record, dict) or "payload" not in record:
        raise ValueError(f"it has no payload: {checks.shown(text)}")
    try:
        return record | {"payload": bytes.fromhex(record["payload"])}
    except (ValueError, TypeError):
        shown = checks.shown(record["payload"])
        raise ValueError(f"its payload, {shown}, is not text in hexadecimal") from None


def _pieces(path: str, follows: bool) -> Iterator[bytes]:
    # Unbuffered, so that a read returns whatever has come, and holds no lock at exit.
    is_own = path != STANDARD_INPUT
    with open(path if is_own else sys.stdin.fileno(), "rb", buffering=0, closefd=is_own) as file:
        while True:
            is_over = not (follows and file.seekable()) or (is_own and _is_replaced(path, file))
            yield from iter(functools.partial(file.read, _READ_BYTES), b"")
            if is_over:
                return
            yield b""
            time.sleep(_POLL_SECONDS)


def _is_replaced(path: str, file: io.FileIO) -> bool:
    with suppress(FileNotFoundError):  # it is being rotated
        status = os.stat(path)
        return status.st_size < file.tell() or not os.path.samestat(status, os.fstat(file.fileno()))
    return False


def _lines(pieces: Iterator[bytes]) -> Iterator[Line | None]:
    while (head := next(pieces, None)) == b"":
        yield None
    if head and (codec := compression.codec_of(head)):
        pieces = compression.decompressed(codec, itertools.chain([head], pieces))
        head = next(filter(None, pieces), None)
    if not head:
        return
    encoding = files.encoding_of(head)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"  # the line is refused later
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    number, rest = 0, ""
    for piece in itertools.chain([head], pieces, [None]):
        text = decoder.decode(b"", True) + "\n" if piece is None else decoder.decode(piece)
        *whole, rest = (rest + text).split("\n")
        for line in whole:
            number += 1
            if line := line.strip("\ufeff\x1a\0 \t"):  # joined files have marks at their seams
                yield number, line
        if len(rest) > _LONGEST_LINE:
            raise ValueError(f"line {number + 1} is longer than {checks.size_text(_LONGEST_LINE)}")
        if piece == b"":
            yield None


@functools.lru_cache(maxsize=256)
def _key(text: str) -> str:
    """All records then share their keys, which would be a third of their memory."""
    return text.strip().lower()


def _with_plain_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {_key(key): value for key, value in pairs}


_DECODER = json.JSONDecoder(object_pairs_hook=_with_plain_keys, parse_constant=lambda _: None)
