"""One receiver's messages, on a time line of its own."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from massiveura import checks
from massiveura.merging import tuning
from massiveura.records import NANOSECONDS

# All that the merger reads of a record.
_NUMBERS = ("time", "sample", "frame", "fragments", "snr_db", "power")
KEYS = ("receiver", "stream", "datetime", *_NUMBERS)
_HUGE = 1e30  # a limit on input: sums of such numbers stay finite


@dataclass(slots=True, eq=False)
class Hearing:
    """One receiver's copy of a message.

    Attributes:
        time: By the receiver's samples, so it is exact but for an offset and a drift.
        run: Counts the restarts and losses before it. Each of them changes the offset.
        date: In seconds since 1970, by a clock that may be far off.
        arrival: When it reached a live merger.
        bond: The same object in copies that are known to be one message.
        record: None once it has been given out.
    """

    payload: bytes
    source: Source
    time: float
    run: int
    date: float | None
    arrival: float | None
    strength: tuple[float, float]
    bond: object
    record: Mapping[str, Any] | None


class Stamp(NamedTuple):
    """What a record says of when and how well it was heard, checked."""

    place: float | None
    is_timed: bool  # whether `place` is in true seconds
    rate: float | None
    date: float | None
    is_in_order: bool  # a message of several payloads comes later than its place
    strength: tuple[float, float]

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Stamp:
        time, sample, frame, fragments, snr_db, power = (
            _number(key, record.get(key)) for key in _NUMBERS
        )
        date = _date(record.get("datetime"))
        place = date if time is None else time
        is_timed = place is not None
        if place is None and sample is not None:
            place = sample / tuning.ASSUMED_RATE
        if place is None and frame is not None:
            place = frame * tuning.ASSUMED_FRAME
        strength = (-_HUGE if snr_db is None else snr_db, power or 0.0)
        rate = sample / time if sample and time and sample / time > 0 else None
        return cls(place, is_timed, rate, date, (fragments or 1) <= 1, strength)


@dataclass(eq=False)
class Source:
    """The receiver `name`, as it comes from `origin`.

    Attributes:
        heard, alone, late: How many messages it gave; that no other did; that came after the
            message had been given out.
        recent: Its latest payloads that another source has too.
    """

    name: str
    origin: str
    is_timed: bool = True
    rate: float = tuning.ASSUMED_RATE
    heard: int = 0
    alone: int = 0
    late: int = 0
    restarts: int = 0
    recent: deque[bytes] = field(default_factory=lambda: deque(maxlen=tuning.RECENT))
    _run: int = 0
    _shift: float = 0.0
    _last: tuple[float, float | None] | None = None  # place and date

    def place(self, stamp: Stamp, arrival: float | None) -> tuple[float, int]:
        """The time and the run of its next message. Times go on through a restart."""
        self.heard += 1
        self.is_timed &= stamp.is_timed
        self.rate = stamp.rate or self.rate
        if stamp.place is None:
            self._run += 1  # so that no offset is held against it
            return self.heard if arrival is None else arrival, self._run
        if stamp.is_in_order:
            self._follow(stamp.place, stamp.date)
        return stamp.place + self._shift, self._run

    def _follow(self, place: float, date: float | None) -> None:
        (last_place, last_date), self._last = self._last or (place, date), (place, date)
        counted = place - last_place
        if date is None or last_date is None:
            elapsed = counted if counted > -tuning.FINEST_TOLERANCE else max(place, 0.0)
        else:
            elapsed = date - last_date
            if abs(elapsed - counted) < tuning.SLIP + tuning.DRIFT * abs(counted):
                return
        if elapsed != counted:
            self._run += 1
            self.restarts += counted < 0
            self._shift += max(elapsed - counted, 0.0)


def _number(key: str, value: Any) -> float | None:
    if value is None or value != value:  # NaN is unknown too
        return None
    if type(value) is float and abs(value) < _HUGE:
        return value
    return checks.within(key, value, -_HUGE, _HUGE)


def _date(value: Any) -> float | None:
    """From a line's text, or a PDU's nanoseconds."""
    if not isinstance(value, str):
        return None if (number := _number("datetime", value)) is None else number / NANOSECONDS
    with contextlib.suppress(ValueError):
        moment = datetime.fromisoformat(value.strip().upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    raise ValueError(f"its datetime, {checks.shown(value)}, is not like 2026-01-31T12:00:00.25Z")
