"""The account of every frame: what is handed out when, and the totals."""

from __future__ import annotations

import dataclasses
from collections import deque
from collections.abc import Callable, Mapping

import massiveura as mu
from massiveura.radio.events import Event, Frame, Report, Status

HISTORY = 3


class Ledger:
    """Holds back the last few empty or doubtful frames: a new lock may read them better."""

    def __init__(self, emit: Callable[[Event], None], reserved: bytes | None) -> None:
        self.status = Status()
        self.emit = emit
        self._reserved = reserved
        self._held: deque[tuple[int, Event]] = deque()
        self._windows = 0

    @property
    def oldest_held(self) -> int | None:
        """The index of the first frame that can still be taken back."""
        return self._held[0][0] if self._held else None

    def hold(self, index: int, event: Event) -> None:
        """Enter such a frame, or the report of lost ones, from frame `index` on."""
        self._held.append((index, event))
        if len(self._held) > HISTORY:
            self._enter(self._held.popleft()[1])

    def settle(self, event: Event | None = None) -> None:
        """Hand out all that is held back, and then `event`."""
        while self._held:
            self._enter(self._held.popleft()[1])
        if event is not None:
            self._enter(event)

    def take_back(self) -> None:
        """Forget what is held back, as those frames will be read again."""
        self._held.clear()

    def gap(self, position: int, count: int) -> None:
        self.status.gaps += 1
        self.emit(Report("gap", f"{count} samples were lost at sample {position}", None, count))

    def locked(self, frame: Frame) -> None:
        self.status.locks += 1
        message = (
            f"locked at frame {frame.number}, which starts at sample {frame.sample:z.1f}; the "
            f"carrier is off by {frame.carrier_offset:+z.2%} of the symbol rate"
        )
        self.settle(Report("locked", message, frame.number))

    def measured(self, power: float) -> None:
        self._windows += 1
        self.status.power += (power - self.status.power) / self._windows

    def antennas(self, faults: Mapping[int, str], frame: int) -> None:
        """Report the antennas that have died or come back."""
        dead = set(self.status.dead_antennas)
        for antenna in sorted(faults.keys() - dead):
            message = f"antenna {antenna} {faults[antenna]}: it is left out from frame {frame} on"
            self.emit(Report("dead", message, frame))
        for antenna in sorted(dead - faults.keys()):
            self.emit(Report("revived", f"antenna {antenna} is back in frame {frame}", frame))
        self.status.dead_antennas = tuple(sorted(faults))

    def _enter(self, event: Event) -> None:
        status = self.status
        if isinstance(event, Frame):
            event = dataclasses.replace(event, result=_without(event.result, self._reserved))
            status.frames += 1
            status.messages += len(event.result.payloads)
            status.carrier_offset, status.drift_ppm = event.carrier_offset, event.drift_ppm
        elif event.kind == "lost":
            status.lost_frames += event.count
        elif event.kind == "dropped":
            status.dropped_frames += event.count
        self.emit(event)


def frames_report(kind: str, first: int, count: int, why: str) -> Report:
    """The report that `count` frames from `first` on were "lost" or "dropped"."""
    which = f"frame {first} was" if count == 1 else f"frames {first} to {first + count - 1} were"
    return Report(kind, f"{which} {kind}: {why}", first, count)


def _without(result: mu.DecodeResult, unwanted: bytes | None) -> mu.DecodeResult:
    if unwanted not in result.payloads:
        return result
    return result.select([payload != unwanted for payload in result.payloads])
