"""Ways to pair what was sent with what was decoded."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

MAX_UNMATCHED = 10_000  # frames; a limit on memory, far above what a flowgraph's buffers hold
_REORDERING = 4  # frames; derived: twice the periods over which a crowd's packets overlap
_VOTERS = 8  # frames; chosen: a chance likeness of a few users does not last so long
_ALIKE = 0.5  # of two frames' entries; chosen: then they have more in common than not


class Listing(NamedTuple):
    """The payloads, or user ids, of a frame PDU."""

    number: int
    entries: list[bytes]
    lost: bool


class Pairing(NamedTuple):
    """A frame that is ready to be counted."""

    number: int
    sent: list[bytes]
    decoded: list[bytes]
    lost: bool
    decoded_number: int = -1  # from `ByOffset`, unless the frame was lost


class ByFrame:
    """Pairs frames of one number. One that was never decoded is lost."""

    def __init__(self) -> None:
        self.sent: deque[Listing] = deque()
        self.decoded: deque[Listing] = deque()

    def pairings(self, has_ended: bool) -> Iterator[Pairing]:
        """Take out the frames whose outcome is known."""
        sent, decoded = self.sent, self.decoded
        keep = 0 if has_ended else MAX_UNMATCHED
        while (sent and decoded) or len(sent) + len(decoded) > keep:
            number = min(queue[0].number for queue in (sent, decoded) if queue)
            absent = Listing(number, [], lost=True)
            truth, found = (
                queue.popleft() if queue and queue[0].number == number else absent
                for queue in (sent, decoded)
            )
            # Late word of a lost frame that an earlier run has counted already is passed over.
            if not (truth is absent and found.lost):
                yield Pairing(number, truth.entries, found.entries, found.lost)


class ByPayload:
    """Credits each decoded payload to the oldest frame that sent it and still lacks it."""

    def __init__(self) -> None:
        self.sent: deque[Listing] = deque()
        self.decoded: deque[Listing] = deque()
        self._open: deque[Pairing] = deque()

    def pairings(self, has_ended: bool) -> Iterator[Pairing]:
        """Take out the frames that the receiver has left behind."""
        while self.sent:
            listing = self.sent.popleft()
            self._open.append(Pairing(listing.number, listing.entries, [], lost=False))
        passed = len(self._open) - (0 if has_ended else MAX_UNMATCHED)
        while self.decoded:
            listing = self.decoded.popleft()
            for payload in listing.entries:
                place = self._place_of(payload)
                if place is not None:
                    self._open[place].decoded.append(payload)
                    passed = max(passed, place - _REORDERING)
                elif self._open:
                    self._open[0].decoded.append(payload)
                else:
                    yield Pairing(listing.number, [], [payload], lost=False)
        for _ in range(passed):
            yield self._open.popleft()

    def _place_of(self, payload: bytes) -> int | None:
        for place, frame in enumerate(self._open):
            if payload in frame.sent and payload not in frame.decoded:
                return place
        return None


class ByOffset:
    """Pairs frames whose numbers differ by an offset, which it finds from what they hold.

    User ids recur, so one says nothing by itself. Where a frame is unlike the one that it should
    be, the next few decide whether the offset has changed, as it does after a pause.
    """

    def __init__(self) -> None:
        self.sent: deque[Listing] = deque()
        self.decoded: deque[Listing] = deque()
        self._offset: int | None = None  # a decoded frame's number less the sent one's
        self._open: dict[int, set[bytes]] = {}  # in the order of sending

    def pairings(self, has_ended: bool) -> Iterator[Pairing]:
        """Take out the frames whose outcome is known. Idle ones that nobody sent do not count."""
        while self.sent:
            listing = self.sent.popleft()
            self._open[listing.number] = set(listing.entries)
        while self.decoded and self._is_placed(has_ended or len(self.decoded) > MAX_UNMATCHED):
            found = self.decoded.popleft()
            if self._offset is not None and (number := found.number - self._offset) in self._open:
                yield from self._lose(list(self._open).index(number))
                sent = [*self._open.pop(number)]
                yield Pairing(number, sent, found.entries, found.lost, found.number)
            elif found.entries:
                yield Pairing(found.number, [], found.entries, False, found.number)
        yield from self._lose(len(self._open) - (0 if has_ended else MAX_UNMATCHED))

    def _lose(self, count: int) -> Iterator[Pairing]:
        for number in list(itertools.islice(self._open, max(count, 0))):
            yield Pairing(number, [*self._open.pop(number)], [], lost=True)

    def _is_placed(self, cannot_wait: bool) -> bool:
        """Settle the offset for the oldest decoded frame, unless that takes more frames."""
        if self._likeness(self.decoded[0], self._offset) >= _ALIKE:
            return True
        voters = list(itertools.islice((each for each in self.decoded if each.entries), _VOTERS))
        if len(voters) < _VOTERS and not cannot_wait:
            return False

        def votes(offset: int | None) -> float:
            return sum(self._likeness(voter, offset) for voter in voters)

        rivals = [
            voter.number - number
            for voter in voters[:1]
            for number, sent in self._open.items()
            if not sent.isdisjoint(voter.entries)
        ]
        best = max(rivals, key=votes, default=None)
        if votes(best) >= votes(self._offset) + _ALIKE:
            self._offset = best
        return True

    def _likeness(self, found: Listing, offset: int | None) -> float:
        """The share of both frames' entries that each has; 1 for two empty frames."""
        sent = set() if offset is None else self._open.get(found.number - offset, set())
        either = sent.union(found.entries)
        return len(sent.intersection(found.entries)) / len(either) if either else 1.0


Matcher = ByFrame | ByPayload | ByOffset
