"""What a piece gave, and its form as JSON, in which it travels and is stored.

A journal is a file like any other, so it is never unpickled. Frames go by columns, one for each
field that they have, since the parent must read those of all workers.
"""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from massiveura.radio.events import Event, Frame, Report, ReportKind, Status
from massiveura.receivers.result import DecodeResult

Columns = dict[str, Any]


@dataclass(frozen=True)
class PieceOutcome:
    """Its frames include those of the lead, and have the numbers that its own receiver gave them.

    Attributes:
        status: At its end. The totals are those of the piece alone, and only of what `events` do
            not show.
        loudest: The energy of the stretch that a diagnosis wants, and its first stored sample.
        is_last: Whether the samples ran out, as they do early in a file that is cut off.
        is_guided: Whether its receiver was given the timing of the piece before.
    """

    events: list[Event]
    status: Status
    loudest: tuple[float, int]
    warnings: list[str]
    is_last: bool
    is_guided: bool

    @property
    def frames(self) -> list[Frame]:
        return [event for event in self.events if isinstance(event, Frame)]

    def to_json(self) -> str:
        frames = self.frames
        table = vars(self) | {
            "events": [astuple(each) if isinstance(each, Report) else None for each in self.events],
            "status": vars(self.status),
            "frames": _columns(frames, but="result"),
            "results": _columns([frame.result for frame in frames]),
        }
        return json.dumps(table, separators=(",", ":"), default=np.generic.item)

    @classmethod
    def from_json(cls, text: str, result_type: type[DecodeResult]) -> PieceOutcome:
        table = json.loads(text)
        results = _rows(table.pop("results"), result_type)
        rows = _rows(table.pop("frames"), Frame)
        frames = (Frame(**row, result=result_type(**next(results))) for row in rows)
        events = [
            Report(ReportKind(report[0]), *report[1:]) if report else next(frames)
            for report in table["events"]
        ]
        status = table["status"]
        status |= {name: tuple(value) for name, value in status.items() if isinstance(value, list)}
        table |= {"events": events, "status": Status(**status), "loudest": tuple(table["loudest"])}
        return cls(**table)


def totals(status: Status) -> dict[str, int]:
    """The figures that add up over the pieces."""
    return {name: n for name, n in vars(status).items() if type(n) is int and name != "sample"}


def _columns(items: Sequence[Any], but: str = "") -> Columns:
    names = [field.name for field in fields(items[0]) if field.name != but] if items else []
    return {name: _packed(name, [getattr(item, name) for item in items]) for name in names}


def _rows(columns: Columns, kind: type) -> Iterator[dict[str, Any]]:
    """Without the fields that only the results of somebody's own receiver have."""
    names = [field.name for field in fields(kind) if field.name in columns]
    for row in zip(*(_unpacked(name, columns[name]) for name in names), strict=True):
        yield dict(zip(names, row, strict=True))


def _packed(name: str, values: list[Any]) -> Any:
    if name == "payloads":
        return [[payload.hex() for payload in payloads] for payloads in values]
    if not any(isinstance(value, np.ndarray) for value in values):
        return values
    filled = [np.ravel(value) for value in values if value is not None and np.size(value)]
    joined = np.concatenate(filled or [np.empty(0)])
    return {
        "shapes": [None if value is None else np.shape(value) for value in values],
        "type": joined.dtype.str,
        "data": base64.b64encode(joined.tobytes()).decode("ascii"),
    }


def _unpacked(name: str, column: Any) -> list[Any]:
    if name == "payloads":
        return [[*map(bytes.fromhex, payloads)] for payloads in column]
    if isinstance(column, list):
        return column
    joined = np.frombuffer(bytearray(base64.b64decode(column["data"])), column["type"])
    arrays, end = [], 0
    for shape in column["shapes"]:
        start, end = end, end + (0 if shape is None else math.prod(shape))
        arrays.append(None if shape is None else joined[start:end].reshape(shape))
    return arrays
