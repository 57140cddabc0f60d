"""The events that wait to be taken, and the status that they add up to."""

from __future__ import annotations

import dataclasses
import math
import re
from collections import deque
from collections.abc import Mapping

import numpy as np

from massiveura.radio.config import MAX_CARRIER_OFFSET, StreamConfig
from massiveura.radio.events import Event, Frame, Report, ReportKind, Status
from massiveura.radio.frontend.leakage import Leakage
from massiveura.radio.health import ClipWatch, Fault

_LOAD_SPAN = 8  # frame lengths; chosen: steady enough to read on a display
_LAGGING = 4.0  # frame lengths; derived: the latency that a live receiver promises
_QUIET_SPAN = 16  # frame lengths; chosen: a fault that returns sooner is the same episode
_RANGE_SPAN = 1000.0  # frame lengths; chosen: a crystal's error lasts, and is told seldom
_CLIP_SPAN = 4.0  # frame lengths; derived: by that much, a frame's report may come late
_SPOILED_SPAN = 1.5  # frame lengths; derived: each run of spoiled frames is reported


class EventLog:
    """Takes events from a branch in order, keeps `status`, and words the common reports.

    The payload `reserved` is never delivered. A frame length is that of a run, for pilots.
    """

    def __init__(
        self, config: StreamConfig, reserved: bytes | None, clips: ClipWatch, leakage: Leakage
    ) -> None:
        self.status, self._reserved, self._clips = Status(), reserved, clips
        self._frame_samples, self._parts = config.frame_samples, config.frames_at_once
        self._is_live, self._leakage = config.is_live, leakage
        self.early = 0.0  # samples that may wait without being late
        self._reach = config.carrier_range
        self._events: deque[Event] = deque()
        self._measurements = 0
        self._reached = 0.0  # frame lengths of the stream that have been worked through
        self._hurried_at: int | None = None
        self._recent: deque[tuple[float, int]] = deque()  # where frames lay, and their messages
        self._last_seen: dict[str, float] = {}  # for each kind of lasting fault

    def take(self) -> list[Event]:
        """Return the events since the last call."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def emit(self, event: Event) -> None:
        """Count an event, and queue it."""
        if isinstance(event, Frame):
            event = self.without_leaks(self._without_reserved(event))
            self._recent.append((event.sample / self._frame_samples, len(event.result.payloads)))
        self.status.count(event)
        if isinstance(event, Report) and self._parts > 1:
            event = dataclasses.replace(event, message=_for_pilots(event.message))
        self._events.append(event)

    def progress(self, reached: float, received: float) -> None:
        """The branch has worked up to input sample `reached`, of `received`."""
        status = self.status
        before, self._reached = self._reached, max(self._reached, reached / self._frame_samples)
        if self._reached > before and (antennas := self._clipping(self._reached - before, 0)):
            status.clipped_frames += 1
            which = (
                f"antenna {antennas[0]} clips"
                if len(antennas) == 1
                else f"antennas {', '.join(map(str, antennas))} clip"
            )
            message = (
                f"{which} near sample {reached:.0f}, and the distortion buries weak signals: "
                "lower the radio's gain"
            )
            self.begin_episode(Report(ReportKind.CLIPPING, message))
        status.sample = max(status.sample, round(min(reached, received)))
        while self._recent and self._recent[0][0] < self._reached - _LOAD_SPAN - 0.5:
            self._recent.popleft()
        span = min(_LOAD_SPAN, max(self._reached, 1))
        status.load = sum(messages for _, messages in self._recent) / span / self._parts
        status.lag = max(0.0, (received - self.early) / self._frame_samples - self._reached)
        if self._is_live and status.lag > _LAGGING:
            message = (
                f"the receiver is {status.lag:.0f} frame lengths behind the stream, and will drop "
                "samples if that grows: lower the symbol rate, or free some cores"
            )
            self.begin_episode(Report(ReportKind.LAG, message))

    def levels(self, powers: np.ndarray) -> None:
        """Take each antenna's power over the latest stretch of samples."""
        self._measurements += 1
        self.status.power += (float(np.mean(powers)) - self.status.power) / self._measurements
        self.status.antenna_levels_db = tuple(
            10 * math.log10(power) if power > 0 else -math.inf for power in powers.tolist()
        )

    def antennas(self, faults: Mapping[int, Fault], count: int, frame: int | None) -> None:
        """Take the state of each of `count` antennas that is not "ok", and report the changes."""
        dead = set(self.status.dead_antennas)
        since = "" if frame is None else f" from frame {frame} on"
        for antenna in sorted(faults.keys() - dead):
            outcome = f"it is left out{since}"
            if frame is None:  # packets weigh each antenna by its worth, and leave none out
                is_broken = faults[antenna] is Fault.BROKEN
                outcome = "those are taken as zero" if is_broken else "check its cable and gain"
            message = f"antenna {antenna} {faults[antenna].symptom}: {outcome}"
            self.emit(Report(ReportKind.DEAD, message, frame))
        for antenna in sorted(dead - faults.keys()):
            self.emit(Report(ReportKind.REVIVED, f"antenna {antenna} is back{since}", frame))
        self.status.dead_antennas = tuple(sorted(faults))
        self.status.antenna_states = tuple(str(faults.get(each, "ok")) for each in range(count))

    def interference(self, level_db: float, frame: int | None, is_spoiled: bool = False) -> None:
        """Take how far above the rest the latest stretch's interferer was; 0 for none."""
        if level_db and self._clipping(_CLIP_SPAN, _CLIP_SPAN):
            level_db = 0.0
        self.status.interference_db = level_db
        if not level_db:
            return
        self.status.interfered_frames += 1
        self.status.spoiled_frames += is_spoiled
        where = "" if frame is None else f" in frame {frame}"
        signal = f"a signal that does not decode is {level_db:.0f} dB above the noise{where}"
        if is_spoiled:
            message = (
                f"{signal}, and messages may be lost while it lasts: the array cannot null it. "
                "It is another system, or far too many users"
            )
            self.begin_episode(Report(ReportKind.SPOILED, message, frame), _SPOILED_SPAN)
        else:
            message = f"{signal}: it is taken for interference, and suppressed"
            self.begin_episode(Report(ReportKind.INTERFERENCE, message, frame))

    def overload(self, frame: int | None) -> None:
        """Say that the latest stretch held more than could be decoded."""
        if self._clipping(_CLIP_SPAN, _CLIP_SPAN):
            return
        self.status.overloaded_frames += 1
        where = "the band" if frame is None else f"frame {frame}"
        message = f"{where} holds more than could be decoded: too many users, or too weak ones"
        self.begin_episode(Report(ReportKind.OVERLOAD, message, frame))

    def hurried(self, frame: int | None) -> None:
        """Say that a deadline has cut work short. It counts once in each frame length."""
        place = math.floor(self._reached) if frame is None else frame
        self.status.hurried_frames += place != self._hurried_at
        self._hurried_at = place
        where = "the band" if frame is None else f"frame {frame}"
        message = (
            f"to keep up with the stream, the search for the weakest users of {where} was cut "
            "short: lower the symbol rate, free some cores, or decode a recording"
        )
        self.begin_episode(Report(ReportKind.HURRIED, message, frame))

    def undecoded(self, frame: int) -> None:
        """Say that a frame had slots of this codebook, and gave nobody."""
        self.status.undecoded += 1
        message = (
            f"slots were heard in frame {frame}, but gave no messages: their senders are too weak, "
            "too many, out of step with each other, or of another network"
        )
        self.begin_episode(Report(ReportKind.UNDECODED, message, frame))

    def without_leaks(self, frame: Frame) -> Frame:
        """Withhold the messages that may have been sent on another channel, and say so."""
        result = frame.result
        copies = self._leakage.copies_among(frame.sample, result.powers, result.channels)
        if not copies:
            return frame
        message = (
            f"a message at sample {frame.sample:.0f} is withheld: it is so far below a signal "
            "outside the channel that it may have leaked from there"
        )
        self.begin_episode(Report(ReportKind.INTERFERENCE, message))
        ours = np.delete(np.arange(len(result.payloads)), copies)
        return dataclasses.replace(frame, result=result.select(ours))

    def out_of_range(self, what: str, carrier: float, frame: int | None = None) -> None:
        """Say that `what` was heard beyond the search, and lost."""
        self.status.out_of_range += 1
        self.past_range(f"{what} was lost at a carrier of {carrier:+.1%}, which is", frame)

    def past_range(self, what: str, frame: int | None = None) -> None:
        """Report a sentence that begins with `what`, and goes on to the range and the mend."""
        mend = "correct the radios' crystals with `frequency_offset`"
        if self._reach < MAX_CARRIER_OFFSET:
            mend = f"raise `max_carrier_offset` to {MAX_CARRIER_OFFSET}, or {mend}"
        message = f"{what} past the {self._reach:.0%} of the symbol rate that is searched: {mend}"
        self.begin_episode(Report(ReportKind.RANGE, message, frame), _RANGE_SPAN)

    def begin_episode(self, report: Report, span: float = _QUIET_SPAN) -> None:
        """Report a fault that may last when it begins, rather than once a frame."""
        if self._reached - self._last_seen.get(report.kind, -math.inf) > span:
            self.emit(report)
        self._last_seen[report.kind] = self._reached

    def _clipping(self, back: float, ahead: float) -> list[int]:
        """The antennas that clipped within so many frame lengths of the work."""
        first, last = (self._frame_samples * (self._reached + span) for span in (-back, ahead))
        self._clips.forget(min(first, self._frame_samples * (self._reached - _CLIP_SPAN)))
        return self._clips.between(first, last)

    def _without_reserved(self, frame: Frame) -> Frame:
        payloads = frame.result.payloads
        if self._reserved not in payloads:
            return frame
        wanted = [payload != self._reserved for payload in payloads]
        return dataclasses.replace(frame, result=frame.result.select(wanted))


def _for_pilots(message: str) -> str:
    """A numbered frame is then a slot, and a frame length a run of them."""
    message = re.sub(r"\bframe(?=s? -?\d)", "slot", message)
    return message.replace("frame lengths", "runs of slots").replace("messages", "users")
