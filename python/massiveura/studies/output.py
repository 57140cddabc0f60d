"""The folder that a sweep writes: its record, its trials, its table and its plots."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from massiveura import checks, files
from massiveura.journal import Journal
from massiveura.studies.experiments.base import Row
from massiveura.version import __version__

VERSION = 1
RECORD, TRIALS, TABLE = "run.json", "trials.jsonl", "results.csv"
SCREEN_PLOTS, PAPER_PLOTS = ("plot.png",), ("plot.pdf", "plot.svg")

_RESULTS = (TABLE, *SCREEN_PLOTS, *PAPER_PLOTS)
_FORMAT = "massiveura-sweep"
_FORCE = "start over with `force=True`, or choose another `output`"


@contextmanager
def open_folder(
    folder: Path, record: Mapping[str, Any], force: bool, extend: bool
) -> Iterator[Journal]:
    """Claim `folder` for the run that `record` describes, and yield the trials that it holds."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file: the output of a sweep is a folder")
    if not force:
        _check_resumable(folder, record["digest"], extend)
    folder.mkdir(parents=True, exist_ok=True)
    with closing(Journal(folder / TRIALS, "sweep")) as journal:
        if force:
            journal.clear()
        else:
            journal.load()
        if force or extend:  # they would pass for results of the new record
            for name in _RESULTS:
                (folder / name).unlink(missing_ok=True)
        write_record(folder, record, complete=False)
        yield journal


def write_record(folder: Path, record: Mapping[str, Any], complete: bool) -> None:
    head = {"format": _FORMAT, "version": VERSION, "massiveura": __version__, "complete": complete}
    with files.atomic_write(folder / RECORD, overwrite=True) as temporary:
        temporary.write_text(json.dumps(head | {**record}, indent=2) + "\n", encoding="utf-8")


def write_table(folder: Path, rows: Sequence[Row]) -> None:
    with (
        files.atomic_write(folder / TABLE, overwrite=True) as temporary,
        open(temporary, "w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def columns(rows: Sequence[Row]) -> list[str]:
    """Every column that any row has, in order."""
    return list(dict.fromkeys(name for row in rows for name in row))


def upper_bound(row: Row, name: str) -> float | None:
    """If the estimate `name` saw nothing to count, the most that it may be all the same."""
    high: float = row.get(f"{name}_high", 0.0)
    return high if row.get(name) == 0 == row.get(f"{name}_low") and 0 < high < math.inf else None


def as_text(value: Any, digits: int = 6) -> str:
    """A value of the results, as tables and legends show it."""
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "" if value is None else str(value)


def _cell(value: Any) -> str:
    # A spreadsheet would take such a label for a formula.
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else as_text(value)


def _check_resumable(folder: Path, digest: str, extend: bool) -> None:
    present = [name for name in (RECORD, TRIALS, *_RESULTS) if _has_content(folder / name)]
    if not present:
        return
    if RECORD not in present or not (folder / TRIALS).exists():
        raise FileExistsError(f"{folder / present[0]} exists, but cannot be resumed: {_FORCE}")
    earlier = _read_record(folder / RECORD)
    if present == [RECORD]:  # it failed before its first trial, so there is nothing to lose
        return
    if not _draws_alike(earlier.get("massiveura")):
        made_by = checks.shown(earlier.get("massiveura"))
        raise FileExistsError(f"{folder} was made by massiveura {made_by}: {_FORCE}")
    if earlier.get("digest") != digest and not extend:
        raise FileExistsError(
            f"{folder} holds another study, seed, detector or other code, data file or back end: "
            f"keep the trials that still apply with `extend=True`, {_FORCE}"
        )


def _draws_alike(version: Any) -> bool:
    """Within one major version, a later release gives each stored trial the same random draws."""
    theirs, ours = (
        [int(part) for part in re.findall(r"\d{1,9}", str(each))[:3]]
        for each in (version, __version__)
    )
    return theirs[:1] == ours[:1] and theirs <= ours


def _has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def _read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(files.read_text(path))
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise FileExistsError(f"{path} is not the record of a sweep: {_FORCE}")
    if checks.integer(f"the version in {path}", record.get("version"), 1) > VERSION:
        raise ValueError(
            f"{path} has format version {record['version']}, newer than version {VERSION}, "
            "which this massiveura reads: upgrade it"
        )
    return record
