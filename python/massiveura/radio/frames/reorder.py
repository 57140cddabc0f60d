"""Which frames are handed out when."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

from massiveura.radio.event_log import EventLog
from massiveura.radio.events import Event, Frame, Report, ReportKind
from massiveura.radio.frames.plan import FrameReading

HISTORY = 3  # frames; derived: a search ends up to two frames after the one that it finds


@dataclass(frozen=True)
class FrameAccount:
    """Frame `index`, or the frames from it on: the events, and any reading behind them.

    `has_slots` says that they showed beyond doubt, and were no decoded frame's.
    """

    index: int
    events: list[Event]
    reading: FrameReading | None = None
    has_slots: bool = False

    @property
    def frames(self) -> list[Frame]:
        return [event for event in self.events if isinstance(event, Frame)]


class ReorderBuffer:
    """Holds back the last few empty or doubtful frames: a new lock may read them better."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self._held: deque[FrameAccount] = deque()

    def oldest(self, otherwise: int) -> int:
        """The index of the first frame that can still be taken back."""
        return self._held[0].index if self._held else otherwise

    def hold(self, account: FrameAccount) -> None:
        self._held.append(account)
        if len(self._held) > HISTORY:
            self._hand_out(self._held.popleft())

    def note_slots(self) -> None:
        """The frame held last had slots. Unless it is taken back, it was heard and not decoded."""
        if self._held:
            self._held[-1] = replace(self._held[-1], has_slots=True)

    def note_hurry(self) -> None:
        """The search after the frame held last was cut short."""
        if self._held and (reading := self._held[-1].reading) is not None:
            self._held[-1] = replace(self._held[-1], reading=replace(reading, is_hurried=True))

    def settle(self, *accounts: FrameAccount) -> None:
        """Hand out all that is held back, and then `accounts`."""
        self._held.extend(accounts)
        while self._held:
            self._hand_out(self._held.popleft())

    def settle_messages(self) -> None:
        """Hand out frames until none that is held back has a message."""
        while any(frame.result.payloads for held in self._held for frame in held.frames):
            self._hand_out(self._held.popleft())

    def take_back(self) -> None:
        """Forget what is held back, as those frames will be read again."""
        self._held.clear()

    def _hand_out(self, account: FrameAccount) -> None:
        if (reading := account.reading) is not None and account.frames:
            number = account.frames[0].number
            self._log.interference(reading.interference_db, number, reading.is_spoiled)
            if reading.is_overloaded and not reading.is_spoiled:
                self._log.overload(number)
            if reading.is_hurried:
                self._log.hurried(number)
            if (carrier := reading.stray_carrier) is not None:
                self._log.out_of_range(f"a sender in frame {number}", carrier, number)
            elif account.has_slots and not any(frame.result.payloads for frame in account.frames):
                self._log.undecoded(number)
        for event in account.events:
            self._log.emit(event)


def frames_report(kind: ReportKind, first: int, count: int, why: str) -> Report:
    """The report that `count` frames from `first` on were "lost" or "dropped"."""
    which = f"frame {first} was" if count == 1 else f"frames {first} to {first + count - 1} were"
    return Report(kind, f"{which} {kind}: {why}", first, count)


def lock_report(frame: Frame) -> Report:
    message = (
        f"locked at frame {frame.number}, which starts at sample {frame.sample:z.1f}; the "
        f"carrier is off by {frame.carrier_offset:+z.2%} of the symbol rate"
    )
    return Report(ReportKind.LOCKED, message, frame.number)
