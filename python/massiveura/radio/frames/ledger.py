"""The account of every frame: what is handed out when, and the totals."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from massiveura.radio.events import Event, Frame, Report

HISTORY = 3


class Ledger:
    """Holds back the last few empty or doubtful frames: a new lock may read them better."""

    def __init__(self, emit: Callable[[Event], None]) -> None:
        self.emit = emit
        self._held: deque[tuple[int, Event]] = deque()

    @property
    def oldest_held(self) -> int | None:
        """The index of the first frame that can still be taken back."""
        return self._held[0][0] if self._held else None

    def hold(self, index: int, event: Event) -> None:
        """Enter such a frame, or the report of lost ones, from frame `index` on."""
        self._held.append((index, event))
        if len(self._held) > HISTORY:
            self.emit(self._held.popleft()[1])

    def settle(self, event: Event | None = None) -> None:
        """Hand out all that is held back, and then `event`."""
        while self._held:
            self.emit(self._held.popleft()[1])
        if event is not None:
            self.emit(event)

    def take_back(self) -> None:
        """Forget what is held back, as those frames will be read again."""
        self._held.clear()

    def locked(self, frame: Frame) -> None:
        message = (
            f"locked at frame {frame.number}, which starts at sample {frame.sample:z.1f}; the "
            f"carrier is off by {frame.carrier_offset:+z.2%} of the symbol rate"
        )
        self.settle(Report("locked", message, frame.number))


def frames_report(kind: str, first: int, count: int, why: str) -> Report:
    """The report that `count` frames from `first` on were "lost" or "dropped"."""
    which = f"frame {first} was" if count == 1 else f"frames {first} to {first + count - 1} were"
    return Report(kind, f"{which} {kind}: {why}", first, count)
