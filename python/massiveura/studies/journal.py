"""The file of finished trials: one line each, appended as it arrives."""

from __future__ import annotations

import json
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from massiveura import files
from massiveura.studies.experiments.base import Record

Trial = tuple[str, int]  # an experiment's key, and a trial's number

_MAX_LINE_BYTES = 64 << 20


class Journal:
    """Holds the file locked until `close`. Use `load` or `clear` before anything else."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._records: dict[Trial, Record] = {}
        if path.is_symlink():
            raise OSError(f"cannot write {path}: it is a link")
        self._lock = _acquire(path.with_name(f".{path.name}.lock"))
        try:
            self._file = open(path, "a+b")  # noqa: SIM115 (`close` closes it)
        except OSError:
            self._lock.release()
            raise

    def load(self) -> None:
        """Read the stored trials. One that is cut short or damaged is simply run again."""
        self._file.seek(0)
        damaged = 0
        while line := self._file.readline(_MAX_LINE_BYTES):
            if not line.endswith(b"\n") and len(line) < _MAX_LINE_BYTES:
                self._file.truncate(self._file.tell() - len(line))
            elif line.strip():
                damaged += not self._parse(line)
        if damaged:
            warnings.warn(f"{self._path}: {damaged} damaged lines are left out", stacklevel=1)

    def clear(self) -> None:
        self._file.truncate(0)

    def close(self) -> None:
        try:
            with files.writing_to(self._path):
                self._file.close()
        finally:
            self._lock.release()

    def add(self, trial: Trial, record: Record) -> None:
        entry = {"point": trial[0], "trial": trial[1], "record": record}
        with files.writing_to(self._path):
            self._file.write(json.dumps(entry | {"crc32": _checksum(entry)}).encode() + b"\n")
            self._file.flush()
        self._records[trial] = record

    def get(self, trials: Iterable[Trial]) -> list[Record]:
        return [self._records[trial] for trial in trials]

    def __contains__(self, trial: Trial) -> bool:
        return trial in self._records

    def __len__(self) -> int:
        return len(self._records)

    def _parse(self, line: bytes) -> bool:
        try:
            entry = json.loads(line)
            if entry.pop("crc32") != _checksum(entry):
                return False
            self._records[entry["point"], entry["trial"]] = entry["record"]
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return False
        return True


def _acquire(path: Path) -> Any:
    """A lock that the system releases when its holder is killed."""
    import filelock  # late, so that only a sweep needs it

    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise RuntimeError(f"another sweep is writing to {path.parent}") from None
    return lock


def _checksum(entry: object) -> int:
    return zlib.crc32(json.dumps(entry, sort_keys=True).encode())
