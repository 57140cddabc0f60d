"""Which hearings are one message. The sources are laid on a common time line, one after another."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterable, Sequence

from massiveura.merging import tuning
from massiveura.merging.sources import Hearing, Source
from massiveura.merging.tracking import TIME, Anchor, Sent, Tracker, date_gap


class Grouping:
    """The messages that `hearings` are copies of.

    Attributes:
        messages: What was sent, in order.
        guessed: The sources whose pairings nothing confirms.
    """

    def __init__(self, hearings: Iterable[Hearing]) -> None:
        waiting: dict[Source, list[Hearing]] = defaultdict(list)
        for hearing in sorted(hearings, key=TIME):
            waiting[hearing.source].append(hearing)
        self.messages: list[Sent] = []
        self.guessed: list[Source] = []
        self._known: dict[bytes, list[Sent]] = {}
        self._bound: dict[object, Sent] = {}
        payloads = {source: {each.payload for each in own} for source, own in waiting.items()}

        def overlap(source: Source) -> tuple[int, bool, int]:
            shared = sum(payload in self._known for payload in payloads[source])
            return shared, source.is_timed, len(payloads[source])

        first = max(waiting, key=overlap, default=None)
        while first and waiting:  # two that share little are matched through those between them
            self._add(waiting.pop(max(waiting, key=overlap)), first)
        self.messages.sort(key=TIME)

    def _add(self, hearings: Sequence[Hearing], first: Source) -> None:
        source, tracker = hearings[0].source, Tracker(hearings, self._known, first)
        found = tracker.anchors()
        if tracker.shared and not any(map(_is_sure, found)):
            self.guessed.append(source)
        anchors = [each for each in found if _is_plausible(each)]
        placed = [(hearing, _nearest(anchors, hearing)) for hearing in hearings]
        # Where two lie within reach of one message, the one that is nearer its anchor gets it.
        placed.sort(key=lambda pair: _distance(*pair))
        new, offset = [], 0.0 if anchors else self._offset_by_dates(hearings)
        for hearing, anchor in placed:
            own = Sent([hearing], hearing.time + offset, (source, hearing.run))
            if anchor:
                own.time, own.slack = tracker.expect(hearing, anchor)
                own.run = anchor.sent.run if anchor.hearing.run == hearing.run else own.run
            sent = self._bound.get(hearing.bond)
            if not sent and anchor and (sent := _partner(tracker, own)):
                sent.is_sure &= _is_sure(anchor)
            if sent:
                sent.hearings.append(hearing)
            else:
                new.append(own)
            if hearing.bond is not None:
                self._bound[hearing.bond] = sent or own
        self.messages += new
        for sent in sorted(new, key=TIME):
            bisect.insort(self._known.setdefault(sent.hearings[0].payload, []), sent, key=TIME)

    def _offset_by_dates(self, hearings: Sequence[Hearing]) -> float:
        """For a source that shares nothing, the order of the output is all that is at stake."""
        dated = (each for each in self.messages if each.hearings[0].date is not None)
        if (other := next(dated, None)) is None or hearings[0].date is None:
            return 0.0
        return other.time - (other.hearings[0].date or 0.0) + hearings[0].date - hearings[0].time


def _nearest(anchors: Sequence[Anchor], hearing: Hearing) -> Anchor | None:
    index = bisect.bisect(anchors, hearing.time, key=lambda each: each.hearing.time)
    either = anchors[max(index - 1, 0) : index + 1]
    return min(either, key=lambda each: _distance(hearing, each), default=None)


def _distance(hearing: Hearing, anchor: Anchor | None) -> tuple[bool, float]:
    other = anchor.hearing if anchor else hearing
    return other.run != hearing.run, abs(other.time - hearing.time)


def _partner(tracker: Tracker, own: Sent) -> Sent | None:
    """A receiver hears a message once, so what it gives twice was sent twice."""
    (hearing,) = own.hearings
    free = [
        sent
        for sent in tracker.near(hearing.payload, own.time, own.slack)
        if all(each.source is not hearing.source for each in sent.hearings)
    ]
    return min(free, key=lambda sent: abs(sent.time - own.time), default=None)


def _is_sure(anchor: Anchor) -> bool:
    gap = date_gap(anchor.hearing, anchor.sent)
    return anchor.is_proven or (gap is not None and gap < tuning.SAME_DATE)


def _is_plausible(anchor: Anchor) -> bool:
    """A sensor's period fits another day's file as well, so it overrules no dates by much."""
    gap = date_gap(anchor.hearing, anchor.sent) or 0.0
    is_live = anchor.hearing.arrival is not None
    return anchor.is_proven or anchor.is_single or is_live or gap < tuning.PLAUSIBLE_DATE
