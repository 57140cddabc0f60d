"""The file of finished jobs: one line each, appended as it arrives."""

from __future__ import annotations

import json
import os
import warnings
import zlib
from pathlib import Path
from typing import Any

from massiveura import files

Key = tuple[str, int]  # such as an experiment's key, and a trial's number
Record = dict[str, Any]

_MAX_LINE_BYTES = 1 << 30


class Journal:
    """Holds the file locked until `close`. Use `load` or `clear` before anything else.

    The records stay on disk. `writer` is what an error calls another holder of the file.
    """

    def __init__(self, path: Path, writer: str = "run") -> None:
        self._path = path
        self._offsets: dict[Key, int] = {}
        if path.is_symlink():
            raise OSError(f"cannot write {path}: it is a link")
        self._lock = _acquire(path, writer)
        try:
            self._file = open(path, "a+b")  # noqa: SIM115 (`close` closes it)
        except OSError:
            self._lock.release()
            raise

    def load(self) -> None:
        """Read the stored records. One that is cut short or damaged is simply run again."""
        self._file.seek(0)
        damaged = 0
        while line := self._file.readline(_MAX_LINE_BYTES):
            if not line.endswith(b"\n") and len(line) < _MAX_LINE_BYTES:
                self._file.truncate(self._file.tell() - len(line))
            elif line.strip():
                damaged += not self._index(line, self._file.tell() - len(line))
        if damaged:
            warnings.warn(f"{self._path}: {damaged} damaged lines are left out", stacklevel=1)

    def clear(self) -> None:
        self._file.truncate(0)
        self._offsets.clear()

    def close(self) -> None:
        try:
            with files.writing_to(self._path):
                self._file.close()
        finally:
            self._lock.release()

    def remove_if_empty(self) -> None:
        """After `close`."""
        if not self._path.stat().st_size:
            self._path.unlink()
            _lock_file(self._path).unlink(missing_ok=True)

    def add(self, key: Key, record: Record) -> None:
        entry = {"point": key[0], "trial": key[1], "record": record}
        with files.writing_to(self._path):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(json.dumps(entry | {"crc32": _checksum(entry)}).encode() + b"\n")
            self._file.flush()
        self._offsets[key] = offset

    def read(self, key: Key) -> Record:
        self._file.seek(self._offsets[key])
        return json.loads(self._file.readline())["record"]

    def __contains__(self, key: Key) -> bool:
        return key in self._offsets

    def __len__(self) -> int:
        return len(self._offsets)

    def _index(self, line: bytes, offset: int) -> bool:
        try:
            entry = json.loads(line)
            if entry.pop("crc32") != _checksum(entry) or "record" not in entry:
                return False
            self._offsets[entry["point"], entry["trial"]] = offset
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return False
        return True


def _lock_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


def _acquire(path: Path, writer: str) -> Any:
    """A lock that the system releases when its holder is killed."""
    import filelock  # late, so that only a journal needs it

    lock = filelock.FileLock(_lock_file(path))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise RuntimeError(f"another {writer} is writing to {path}") from None
    return lock


def _checksum(entry: object) -> int:
    return zlib.crc32(json.dumps(entry, sort_keys=True).encode())
