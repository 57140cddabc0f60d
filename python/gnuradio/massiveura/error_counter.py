"""Compare what was decoded with what was sent."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from massiveura import checks, metrics

from .block import Block
from .items import FRAME_TAG
from .matching import ByFrame, ByOffset, ByPayload, Listing, Matcher, Pairing
from .pdus import Pmt, frame_entries, make_pdu, pdu_field, pdu_number

_INPUTS = ("sent", "decoded")
_MATCHERS: dict[str, type[Matcher]] = {"frame": ByFrame, "offset": ByOffset, "payload": ByPayload}
_REMEMBERED = 4096  # payloads; chosen to span the frames that a flowgraph's buffers hold
_TELLING_BYTES = 5  # derived: longer than a user id, which may well recur by chance


@dataclass(frozen=True)
class Totals:
    """Counts over all frames so far. `error_rate` is the mean Pe of a frame."""

    frames: int = 0
    lost_frames: int = 0
    sent: int = 0
    decoded: int = 0
    missed: int = 0
    false: int = 0
    error_rate: float = 0.0

    def including(self, errors: metrics.MessageErrors, lost: bool) -> Totals:
        """Return the totals with one more frame."""
        return Totals(
            self.frames + 1,
            self.lost_frames + lost,
            self.sent + errors.sent,
            self.decoded + errors.decoded,
            self.missed + errors.missed,
            self.false + errors.false,
            self.error_rate + (errors.rate - self.error_rate) / (self.frames + 1),
        )


class error_counter(Block):
    """Count missed and false messages, or users, frame by frame.

    Frames are matched by number. One that never reaches `decoded` is lost, with all of its
    messages missed. The block ends when the blocks on both of its inputs have ended.

    Args:
        history: How many frames' error rates each `errors` PDU holds at most.
        match: "frame" where both ends number their frames alike. Behind `frame_sync`, "offset"
            finds by how much the numbers differ. For packets, "payload" counts a payload for the
            frame that sent it.

    Attributes:
        totals: The counts so far.

    Message ports:
        sent (in): Frame PDUs from a mapper.
        decoded (in): Frame PDUs from a stitcher, a receiver or an activity decision.
        errors: One PDU a frame: the totals, and the Pe of the latest frames as its vector.
    """

    least_producers = len(_INPUTS)

    def __init__(self, history: int = 1, match: str = "frame") -> None:
        super().__init__()
        self.totals = Totals()
        self._rates: deque[float] = deque(maxlen=checks.integer("history", history, 1, 10**6))
        self._matcher = _MATCHERS[checks.choice("match", match, _MATCHERS)]()
        self._lately_sent: deque[bytes] = deque(maxlen=_REMEMBERED)
        for port in _INPUTS:
            self.listen(port, partial(self._receive, port))
        self.offer("errors")

    def reset(self) -> None:
        """Start the totals again."""
        self.totals = Totals()

    def conclude(self) -> None:
        self._settle(has_ended=True)

    def _receive(self, port: str, pdu: Pmt) -> None:
        entries = frame_entries(pdu)
        listing = Listing(pdu_number(pdu, FRAME_TAG), entries, pdu_field(pdu, "lost") is True)
        if port == "sent":
            self._matcher.sent.append(listing)
            self._lately_sent.extend(_telling(entries))
        else:
            self.handle_waiting("sent")  # which left first, but may wait in its own queue
            self._matcher.decoded.append(listing)
        self._settle(has_ended=False)

    def _settle(self, has_ended: bool) -> None:
        for pairing in self._matcher.pairings(has_ended):
            errors = metrics.message_errors(pairing.sent, pairing.decoded)
            if errors.false and isinstance(self._matcher, ByFrame):
                self._check_numbering(pairing)
            self.totals = self.totals.including(errors, pairing.lost)
            self._rates.append(errors.rate)
            if self.is_heard("errors"):
                metadata = {FRAME_TAG: pairing.number, **asdict(self.totals)}
                self.publish("errors", make_pdu(metadata, np.array(self._rates)))

    def _check_numbering(self, pairing: Pairing) -> None:
        strays = _telling({*pairing.decoded} - {*pairing.sent})
        if not strays.isdisjoint(self._lately_sent):
            self.warn(
                f"frame {pairing.number} holds what was sent under another number, so the counts "
                "are wrong: use match='payload', or for pilots match='offset'"
            )


def _telling(entries: Collection[bytes]) -> set[bytes]:
    """What hardly recurs by chance: each payload, or a frame's user ids taken together."""
    together = b"".join(sorted(entries))
    return {each for each in (*entries, together) if len(each) >= _TELLING_BYTES}
