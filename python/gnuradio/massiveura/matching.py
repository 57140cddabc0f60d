"""Two ways to pair what was sent with what was decoded."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

MAX_UNMATCHED = 10_000  # frames; a limit on memory, far above what a flowgraph's buffers hold
_REORDERING = 4  # frames; derived: twice the periods over which a crowd's packets overlap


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
