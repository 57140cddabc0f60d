"""The journal of a recording's finished pieces, and whether a run may go on from it."""

from __future__ import annotations

import hashlib
import json
import warnings
from dataclasses import replace
from pathlib import Path

from massiveura import files
from massiveura.arrays.compression import as_stored
from massiveura.journal import Journal, Record
from massiveura.recordings.recording import Recording
from massiveura.recordings.sigmf_metadata import DATA
from massiveura.recordings.spread.worker import Assignment
from massiveura.version import __version__
from massiveura.workers import by_value

_HEAD = ("massiveura-pieces", 1)  # the key of the first line: the format, and its version
_FIRST_BYTES = json.dumps({"point": _HEAD[0]})[:-1].encode()
_DIFFERENCES = {
    "massiveura": "by another version of massiveura",
    "files": "of another recording, or of this one before it changed",
    "options": "with other options",
}


class PieceJournal:
    """The outcomes of finished pieces, as JSON. Without a `path` it keeps none."""

    def __init__(self, path: Path | None, identity: Record, force: bool) -> None:
        self._path, self._head, self._force = path, dict(identity), force
        self._journal = None if path is None else _opened(path)

    def resume(self, count: int) -> int:
        """Call it first. Returns the number of pieces: that of an earlier run, or else `count`."""
        self._head["pieces"] = count
        if (journal := self._journal) is None:
            return count
        if not self._force:
            journal.load()
        if _HEAD not in journal:
            journal.clear()
            return count
        head = journal.read(_HEAD)
        for name, difference in _DIFFERENCES.items():
            if head.get(name) != self._head[name]:
                raise FileExistsError(
                    f"{self._path} holds an unfinished run {difference}: start over with "
                    "`force=True`, or give `journal` another place"
                )
        warnings.warn(
            f"resuming from {self._path}, which holds {len(journal) - 1} of {head['pieces']} "
            "pieces: the output starts again from the first",
            stacklevel=1,
        )
        return head["pieces"]

    def __contains__(self, number: int) -> bool:
        return self._journal is not None and ("piece", number) in self._journal

    def read(self, number: int) -> str:
        assert self._journal is not None
        return self._journal.read(("piece", number))["outcome"]

    def add(self, number: int, outcome: str) -> None:
        if self._journal is None or number in self:
            return
        if _HEAD not in self._journal:
            self._journal.add(_HEAD, self._head)
        self._journal.add(("piece", number), {"outcome": outcome})

    def discard(self) -> None:
        if self._journal is not None:
            self._journal.clear()

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()
            self._journal.remove_if_empty()


def identity(recording: Recording, assignment: Assignment) -> Record:
    """All that the results depend on. Where the files are, and the threads, are not among it."""
    datasets = [path.with_suffix(DATA) for path in recording.paths]
    named = [*recording.paths, *datasets, *map(Path, recording.names)]
    stats = [path.stat() for path in map(as_stored, named) if path]
    options = replace(assignment, paths=(), config=assignment.config.updated(threads=1))
    return {
        "massiveura": __version__,
        "files": _digest([assignment.fingerprint, [(s.st_size, s.st_mtime_ns) for s in stats]]),
        "options": _digest(options),
    }


def _digest(value: object) -> str:
    return hashlib.sha256(by_value(value)).hexdigest()[:16]


def _opened(path: Path) -> Journal:
    """Not even `force` replaces another file, which may be a recording."""
    files.refuse_overwrite(path, overwrite=True)
    if path.exists():
        with open(path, "rb") as file:
            if not _FIRST_BYTES.startswith(file.read(len(_FIRST_BYTES))):
                raise FileExistsError(f"{path} is not the journal of a recording")
    try:
        return Journal(path)
    except RuntimeError as error:  # another run holds it
        raise OSError(str(error)) from error
