"""Compare what was decoded with what was sent."""

from __future__ import annotations

from collections import deque
from dataclasses import asdict, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from massiveura import checks, metrics

from .block import Block
from .items import FRAME_TAG
from .pdus import Pmt, frame_entries, make_pdu, pdu_field, pdu_number

_INPUTS = ("sent", "decoded")
_MAX_UNMATCHED = 10_000  # frames; far more than the buffers of a flowgraph hold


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


class _Frame(NamedTuple):
    number: int
    entries: list[bytes]
    lost: bool


class error_counter(Block):
    """Count missed and false messages, or users, frame by frame.

    Frames are matched by number. One that never reaches `decoded` is lost, with all of its
    messages missed. The block ends when the blocks on both of its inputs have ended.

    Args:
        history: How many frames' error rates each `errors` PDU holds at most.

    Attributes:
        totals: The counts so far.

    Message ports:
        sent (in): Frame PDUs from a mapper.
        decoded (in): Frame PDUs from a stitcher, a receiver or an activity decision.
        errors: One PDU a frame: the totals, and the Pe of the latest frames as its vector.
    """

    def __init__(self, history: int = 1) -> None:
        super().__init__()
        self.totals = Totals()
        self._rates: deque[float] = deque(maxlen=checks.integer("history", history, 1, 10**6))
        self._unmatched: dict[str, deque[_Frame]] = {port: deque() for port in _INPUTS}
        self._ended_inputs = 0
        for port in _INPUTS:
            self.listen(port, partial(self._receive, port))
        # By default the first input to end would end this block, with frames still on their way.
        self.listen("system", self._note_end)
        self.offer("errors")

    def reset(self) -> None:
        """Start the totals again."""
        self.totals = Totals()

    def start(self) -> bool:
        self.drain("system")  # after an unlock, inputs that had ended say so again
        self._ended_inputs = 0
        return True

    def _note_end(self, message: Pmt) -> None:
        self._ended_inputs += 1
        if self._ended_inputs >= len(_INPUTS) or self._failure is not None:
            self.system_handler(message)
            for port in _INPUTS:
                self.handle_waiting(port)
            self._settle(keep=0)

    def _receive(self, port: str, pdu: Pmt) -> None:
        entries = frame_entries(pdu)
        frame = _Frame(pdu_number(pdu, FRAME_TAG), entries, pdu_field(pdu, "lost") is True)
        self._unmatched[port].append(frame)
        self._settle(keep=_MAX_UNMATCHED)

    def _settle(self, keep: int) -> None:
        sent, decoded = self._unmatched.values()
        while (sent and decoded) or len(sent) + len(decoded) > keep:
            number = min(queue[0].number for queue in (sent, decoded) if queue)
            absent = _Frame(number, [], lost=True)
            truth, found = (
                queue.popleft() if queue and queue[0].number == number else absent
                for queue in (sent, decoded)
            )
            if truth is absent and found.lost:
                continue  # late word of a frame that an earlier run has counted already
            self._count(number, metrics.message_errors(truth.entries, found.entries), found.lost)

    def _count(self, number: int, errors: metrics.MessageErrors, lost: bool) -> None:
        self.totals = self.totals.including(errors, lost)
        self._rates.append(errors.rate)
        if self.is_heard("errors"):
            metadata = {FRAME_TAG: number, **asdict(self.totals)}
            self.publish("errors", make_pdu(metadata, np.array(self._rates)))
