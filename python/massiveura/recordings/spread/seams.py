"""From the events of overlapping pieces to those of one pass: each once, and with its number."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from massiveura.radio import Frame, Report, ReportKind, StreamConfig
from massiveura.radio.events import Event
from massiveura.recordings.spread.outcome import PieceOutcome

_SAME_PACKET = 16  # symbols; derived: the delay within which a receiver takes a copy for an echo
_SAME_GRID = 0.01  # samples; chosen: more than rounding, and less than any two estimates differ
_NUMBERED = re.compile(r"\b(?:frame|slot)s? \d+(?: to \d+)?")


class PacketSeams:
    """A packet is known by its payload and its place, since a payload may be sent twice."""

    def __init__(self, config: StreamConfig) -> None:
        self._symbol, self._length = config.waveform.samples_per_symbol, config.frame_samples
        self._recent: list[Frame] = []
        self._count = self._reached = 0

    def guide_for(self, outcome: PieceOutcome, lead: int) -> None:
        """Each packet is found by itself."""

    def join(self, outcome: PieceOutcome) -> list[Event]:
        """Take the next piece."""
        last = self._recent[-1].sample if self._recent else -math.inf
        since = max(self._reached - self._length, last - self._symbol)
        self._reached, reach = outcome.status.sample, _SAME_PACKET * self._symbol
        near = [frame for frame in outcome.frames if frame.sample < last + reach]
        repeats = set()
        for old in self._recent:
            twins = (new for new in near if new.result.payloads == old.result.payloads)
            twins = (new for new in twins if new.number not in repeats)
            twin = min(twins, key=lambda new: abs(new.sample - old.sample), default=None)
            if twin and abs(twin.sample - old.sample) < reach:
                repeats.add(twin.number)
        joined: list[Event] = []
        for event in outcome.events:
            if isinstance(event, Report):
                joined.append(event)
            elif event.sample >= since and event.number not in repeats:
                joined.append(frame := replace(event, number=self._count))
                self._count += 1
                self._recent.append(frame)
        self._recent = [old for old in self._recent if old.sample > self._recent[-1].sample - reach]
        return joined


class FrameSeams:
    """Each frame period has one `Frame`, or lies in one report of lost frames.

    So a piece takes over at the number where the last one left off. Its own numbers know nothing
    of the drift and the changes of timing before it, and are shifted to continue the others.
    """

    def __init__(self, config: StreamConfig) -> None:
        self._period, self._rate = config.frame_samples / config.frames_at_once, config.rate
        self._last: Frame | None = None  # once a piece has locked
        self._next = self._heard_at = -math.inf
        self._is_weak = False  # whether senders that a piece had missed are still there
        self._shift = 0
        self._told: list[Event] = []

    def guide_for(self, outcome: PieceOutcome, lead: int) -> Frame | None:
        """The last frame, if the next piece, from the sample `lead` on, has missed its senders.

        A receiver can follow weaker ones than it can find.
        """
        is_heard = self._heard_at > lead or self._is_weak
        if self._last is None or outcome.is_guided or not is_heard:
            return None
        lock = _first_lock(outcome)
        found = [frame.sample for frame in outcome.frames if frame.number >= lock]
        return None if found and found[0] < self._last.sample + self._period / 2 else self._last

    def join(self, outcome: PieceOutcome) -> list[Event]:
        """Take the next piece."""
        frames, lock = outcome.frames, _first_lock(outcome)
        before, seam = self._last, self._next
        if before and frames:
            locked = [frame for frame in frames if frame.number >= lock]
            self._shift = self._shift_after(before, locked or frames)
        joined: list[Event] = []
        for event in outcome.events:
            if isinstance(event, Report):
                joined += self._report(event, seam)
            elif (number := event.number + self._shift) >= seam:
                if before and event.number < lock and self._is_guess(event, frames[0]):
                    event = self._extrapolated(before, number, event)
                joined.append(frame := replace(event, number=number))
                self._next = number + 1
                self._last = frame if before or lock < math.inf else None
                self._heard_at = frame.sample if frame.result.payloads else self._heard_at
        self._is_weak = outcome.is_guided and outcome.status.locked
        self._told = [event for event in joined if isinstance(event, Report)]
        return joined

    def _shift_after(self, last: Frame, frames: list[Frame]) -> int:
        """By the frame that is `last` too, or else as a receiver counts on to a new timing."""
        earlier = [frame for frame in frames if frame.sample < last.sample + self._period / 2]
        anchor = earlier[-1] if earlier else frames[0]
        periods = round((anchor.sample - last.sample) / self._period_after(last))
        return last.number + periods - anchor.number

    def _period_after(self, frame: Frame) -> float:
        return self._period * (1 + 1e-6 * frame.drift_ppm)

    def _is_guess(self, frame: Frame, first: Frame) -> bool:
        """Whether it is empty, and lies where a receiver looks before it has heard anybody."""
        astray = math.remainder(frame.sample - first.sample, self._period)
        return not frame.result.payloads and abs(astray) < _SAME_GRID

    def _extrapolated(self, last: Frame, number: int, empty: Frame) -> Frame:
        """One pass would have kept to the timing of the last sender."""
        later = (number - last.number) * self._period_after(last)
        time = None if last.time is None else last.time + later / self._rate
        return replace(
            last, sample=last.sample + later, time=time, result=empty.result, symbols=None
        )

    def _report(self, report: Report, seam: float) -> list[Report]:
        """Renumbered, unless it is about frames before the seam or has been given."""
        if report.frame is None:
            return [report]
        first = report.frame + self._shift
        end = first + (report.count if report.kind == ReportKind.LOST else 1)
        if end <= seam:
            return []
        start = int(max(first, seam))
        if report.kind == ReportKind.LOST:
            report, self._next = replace(report, count=end - start), end

        def renumbered(words: re.Match[str]) -> str:
            return re.sub(r"\d+", lambda n: str(max(int(n[0]) + self._shift, start)), words[0])

        report = replace(report, frame=start, message=_NUMBERED.sub(renumbered, report.message))
        return [] if report in self._told else [report]


def _first_lock(outcome: PieceOutcome) -> float:
    """The number from which its frames have a sender's timing."""
    if outcome.is_guided:
        return -math.inf
    for event in outcome.events:
        if isinstance(event, Report) and event.kind == ReportKind.LOCKED:
            return event.frame or 0
    return math.inf
