"""Holds the receivers' messages until the others' copies can have come, and gives each out once."""

from __future__ import annotations

import warnings
from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from massiveura import checks
from massiveura.merging import tuning
from massiveura.merging.grouping import Grouping
from massiveura.merging.sources import Hearing, Source, Stamp
from massiveura.records import HEARD_BY, Record

WAIT = 3.0  # chosen: covers a receiver's backlog, and a network's hiccup
_BATCH = 0.25  # of the wait; chosen: each look at what is due costs a match of the clocks
_OF_THE_MESSAGE = ("payload", "text")  # the keys that all copies share

Message = list[Record]


class Merger:
    """Joins the copies that several receivers give of each message.

    A message comes out as a list of its copies' records, the strongest first. Receivers of the same
    name are then called NAME/ORIGIN. For files, `add` all, and `flush`. Live, also tell the time
    `now`, and call `take` often: memory and delay are then bounded.

    Args:
        wait: Seconds that a message waits for further copies. It comes out at most a quarter later.
        warn: Takes each warning.
    """

    def __init__(self, wait: float = WAIT, warn: Callable[[str], None] = warnings.warn) -> None:
        self._wait, self._warn = checks.positive("wait", wait), warn
        self._sources: dict[tuple[str, str], Source] = {}
        self._names: Counter[str] = Counter()
        self._waiting: list[Hearing] = []
        self._given: OrderedDict[bytes, deque[Hearing]] = OrderedDict()  # the longest silent first
        self._remembered = 0

    @property
    def sources(self) -> dict[str, Source]:
        """Each receiver's counts, under the name that it has in the output."""
        return {self._label(source): source for source in self._sources.values()}

    def add(self, record: Mapping[str, Any], origin: str, now: float | None = None) -> None:
        """Take a message's record, or a merged one, in its receiver's order.

        A PDU's `stream`, or else `origin`, tells a receiver from its namesakes. `origin` also
        stands in for a name that is missing.
        """
        copies = record.get(HEARD_BY) or [record]
        if not isinstance(copies, list) or not all(isinstance(each, Mapping) for each in copies):
            raise ValueError(f"its {HEARD_BY} is not a list of receivers' records")
        stamps = [Stamp.of(each) for each in copies]
        sources = [self._source(each, origin) for each in copies]
        shared = {key: record[key] for key in _OF_THE_MESSAGE if key in record}
        payload, bond = record["payload"], object() if len(copies) > 1 else None
        for copy, stamp, source in zip(copies, stamps, sources, strict=True):
            restarts, own = source.restarts, {**shared, **copy}
            time, run = source.place(stamp, now)
            self._waiting.append(
                Hearing(payload, source, time, run, stamp.date, now, stamp.strength, bond, own)
            )
            if source.restarts and not restarts:
                self._warn(
                    f"the time of {self._label(source)} starts again, which is taken for a "
                    "restart. If it is another receiver, give it a name of its own"
                )

    def take(self, now: float) -> list[Message]:
        """The messages that have waited long enough."""
        if not self._waiting or (self._waiting[0].arrival or 0) > now - (1 + _BATCH) * self._wait:
            return []
        return self._give(lambda hearing: (hearing.arrival or 0) <= now - self._wait)

    def flush(self) -> list[Message]:
        """All the messages that wait."""
        return self._give(lambda _: True)

    def _source(self, copy: Mapping[str, Any], origin: str) -> Source:
        name, origin = str(copy.get("receiver") or origin), str(copy.get("stream") or origin)
        if (name, origin) not in self._sources:
            if len(self._sources) >= tuning.MOST_SOURCES:
                raise ValueError(f"it is past the limit of {tuning.MOST_SOURCES} receivers")
            self._sources[name, origin] = Source(name, origin)
            self._names[name] += 1
        return self._sources[name, origin]

    def _label(self, source: Source) -> str:
        return source.name if self._names[source.name] == 1 else f"{source.name}/{source.origin}"

    def _give(self, is_due: Callable[[Hearing], bool]) -> list[Message]:
        grouping = Grouping([*self._context(), *self._waiting])
        if self._waiting and self._waiting[0].arrival is None:  # live, arrivals confirm them
            for source in grouping.guessed:
                self._warn(
                    f"{self._label(source)} shares too few payloads with the others to match their "
                    "clocks, so a payload may come too often or too seldom"
                )
        messages = []
        for sent in grouping.messages:
            fresh = [each for each in sent.hearings if each.record is not None]
            given = [each for each in sent.hearings if each.record is None]
            if fresh and given and sent.is_sure:
                self._note_late(fresh)
                self._remember(fresh, given[0].bond)
            elif any(map(is_due, fresh)):
                messages.append(self._message(fresh))
                self._remember(fresh, object())
        self._waiting = [each for each in self._waiting if each.record is not None]
        return messages

    def _context(self) -> list[Hearing]:
        """What was given out, and is a copy of what waits, or shows the clocks of its sources."""
        payloads = dict.fromkeys(each.payload for each in self._waiting)
        sources = dict.fromkeys(each.source for each in [*self._waiting, *self._copies(payloads)])
        for source in sources:
            payloads |= dict.fromkeys(source.recent)
        return self._copies(payloads)

    def _copies(self, payloads: Iterable[bytes]) -> list[Hearing]:
        return [each for payload in payloads for each in self._given.get(payload, ())]

    def _message(self, hearings: Sequence[Hearing]) -> Message:
        hearings[0].source.alone += len(hearings) == 1
        ranked = sorted(hearings, key=lambda each: each.strength, reverse=True)
        return [{**(each.record or {}), "receiver": self._label(each.source)} for each in ranked]

    def _note_late(self, hearings: Iterable[Hearing]) -> None:
        for source in (each.source for each in hearings):
            source.late += 1
            if source.late == 1:
                self._warn(
                    f"{self._label(source)} lags by more than {self._wait:g} s, so it is missing "
                    "from messages that it heard too: raise `wait`"
                )

    def _remember(self, hearings: Sequence[Hearing], bond: object) -> None:
        payload = hearings[0].payload
        copies = self._given.pop(payload, None) or deque(maxlen=tuning.REMEMBERED_COPIES)
        self._remembered -= len(copies)
        for hearing in hearings:
            hearing.record, hearing.bond = None, bond
            copies.append(hearing)
        self._given[payload] = copies
        self._remembered += len(copies)
        if len(sources := {each.source for each in copies}) > 1:
            for source in sources:
                source.recent.append(payload)
        while self._remembered > tuning.REMEMBERED:
            self._remembered -= len(self._given.popitem(last=False)[1])


def merged_record(message: Message) -> Record:
    """The strongest copy, with what each receiver says of its own under `heard_by`."""
    shared = {key: each[key] for each in message for key in _OF_THE_MESSAGE if key in each}
    own = [{key: value for key, value in each.items() if key not in shared} for each in message]
    return {**shared, **own[0], HEARD_BY: own}
