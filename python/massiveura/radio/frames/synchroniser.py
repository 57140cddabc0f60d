"""The synchroniser's walk through the stream: which frame is next, and when to search."""

from __future__ import annotations

import enum
import logging
import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from massiveura.radio.branch import BranchSetup
from massiveura.radio.events import Frame, Report, ReportKind
from massiveura.radio.frames.acquisition import Acquisition, SearchMemory, SearchOrder, SearchRun
from massiveura.radio.frames.aligner import WORTH_READING_AGAIN
from massiveura.radio.frames.frame_grid import FrameGrid
from massiveura.radio.frames.frame_reader import FrameReader
from massiveura.radio.frames.parts import FrameParts
from massiveura.radio.frames.pipeline import DEPTH, FramePipeline, ReadingJob
from massiveura.radio.frames.plan import FramePlan, FrameReading, Sync
from massiveura.radio.frames.reorder import (
    HISTORY,
    FrameAccount,
    ReorderBuffer,
    frames_report,
    lock_report,
)
from massiveura.radio.frames.slot_search import SlotSighting
from massiveura.radio.frames.stage import Stage
from massiveura.radio.frames.tracking import FrameTracker
from massiveura.radio.frontend.front_end import Flow
from massiveura.radio.frontend.window import Alignment, BufferExcerpt, margin
from massiveura.radio.waveform import PULSE_SPAN
from massiveura.receivers.settings import ReceiverSettings

_log = logging.getLogger(__name__)

FRAMES_HELD = HISTORY + 2  # derived: those held back, the one before them, and the next

_MOST_MISSING = 3 * PULSE_SPAN  # symbols; chosen: more than common filters trim off a recording
_MORE_THAN_NOISE = 1.25  # times the floor; chosen: a few deviations of a slot's power
# Frames for which a silent sender still counts as locked: it is shown so, and its place is read
# before any search. Chosen: about a second at a live rate.
_LOCK_SHOWN = 64


class SyncState(enum.Enum):
    """What the next step does."""

    READING = enum.auto()
    SEARCHING = enum.auto()  # after a frame that gave nobody
    HALTING = enum.auto()  # searches the last samples before a pause or the end
    PAUSED = enum.auto()
    DONE = enum.auto()


class _Halt(NamedTuple):
    """The stream stands still at the place `end`, in a frame whose part gave `reading`."""

    flow: Flow
    end: int
    reading: FrameReading


class Synchroniser:
    """Hands aligned, conditioned frames to `stage`, and steers by the users that it finds.

    There is always a guess at the next frame, and the frame is read there. Where that gives nobody
    for sure, the same samples are searched for slots. A find replaces the guess, and the last few
    such frames are read again.
    """

    _search: SearchRun  # while SEARCHING or HALTING
    _halt: _Halt  # while HALTING or PAUSED

    def __init__(self, setup: BranchSetup, stage: Stage) -> None:
        config, front_end, waveform = setup.config, setup.front_end, setup.front_end.waveform
        self._format, self._front_end, self._waveform = stage.format, front_end, waveform
        self._buffer, self._log, self._budget = front_end.buffer, setup.log, setup.budget
        self._timing, self._length = config.timing, stage.format.frame_length
        searches, max_offset = config.timing != "aligned", config.carrier_range
        # The symbols that a part may lack. Without parity, users who are cut short pass for others.
        most = min(self._format.slot_length // 4, _MOST_MISSING if self._format.has_parity else 1)
        self._tolerance = most if waveform.shaped or searches else 0
        self._reader = FrameReader(stage, config, waveform)
        self._acquisition = Acquisition(stage.format, self._reader, max_offset, self._tolerance)
        self._grid = FrameGrid(stage.format, front_end, config.timing == "grid")
        most_missing = self._tolerance + waveform.shaped
        self._parts = FrameParts(stage, self._grid, most_missing)
        self._reorder = ReorderBuffer(setup.log)
        self._pipeline = FramePipeline(self._prepare)

        self._state = SyncState.READING
        self._memory = SearchMemory()
        self._claimed_until = -math.inf  # the end of the last frame that gave somebody
        self._decoded_until = -math.inf  # the same, without one that a search has only found
        self._dropped_until = -math.inf  # a frame before that was reported, and has had its number
        self._grid_origin = Fraction(0)
        tracker = FrameTracker(
            stage.format,
            Alignment(waveform.delay, waveform.samples_per_symbol, 0.0),
            0,
            follows_timing=searches and waveform.shaped,
            follows_drift=config.timing == "acquire",
            follows_carrier=searches and max_offset > 0,
        )
        # By all that is known so far, where the pipeline's plans are a few frames old.
        self._next = FramePlan(0, tracker, Sync.GUESSED if searches else Sync.LOCKED)
        self._replan()
        if config.is_live:
            self._reader.rehearse(self._next, config.antennas, config.settings)

    def step(self, settings: ReceiverSettings) -> bool:
        """Do the next piece of work, if its samples are there."""
        flow, end = self._front_end.flow, self._buffer.end
        match self._state:
            case SyncState.DONE:
                return False
            case SyncState.PAUSED if (flow, end) == (self._halt.flow, self._halt.end):
                return False
            case SyncState.SEARCHING | SyncState.HALTING:
                self._search_on()
                return True
            case _:
                self._state = SyncState.READING
                return self._read_on(flow, end, settings)

    def follow(self, frame: Frame) -> None:
        """Before the first step: go on as if locked to `frame`, from the end of the buffer."""
        index, part = divmod(frame.number, self._format.parts)
        at = self._grid.alignment(frame).moved(-part * self._format.part_length)
        tracker = self._next.tracker.restarted(at, index)
        self._next = FramePlan(math.ceil(tracker.index_at(self._buffer.end)), tracker, Sync.LOCKED)
        self._claimed_until, self._grid_origin = self._buffer.end, self._grid.origin(at)
        self._replan()

    def _read_on(self, flow: Flow, end: int, settings: ReceiverSettings) -> bool:
        if end:
            self._follow_grid()
        plan = self._pipeline.head
        if self._is_search_first(plan):
            self._memory = replace(self._memory, is_followed_up=True)
            self._begin_search(SyncState.SEARCHING, plan, 0, [self._memory.sighting], settings)
        elif (reading := self._pipeline.read_head(settings)) is not None:
            self._commit(plan, reading, settings)
        elif plan.at.first < self._buffer.evicted_until:
            self._catch_up()
        elif flow is not Flow.RUNNING:
            self._work_through(_Halt(flow, end, self._job(plan)(settings)), settings)
        else:
            return False
        return True

    def _is_locked(self) -> bool:
        return self._next.at.symbol(self._claimed_until) > -_LOCK_SHOWN * self._length

    def _is_search_first(self, plan: FramePlan) -> bool:
        """Whether a frame waits to be found, and no known sender is likely in this period."""
        memory = self._memory
        if self._timing != "acquire" or self._is_locked() or memory.is_followed_up:
            return False
        return self._reader.lies_elsewhere(memory.sighting, plan.at) and self._has_arrived(plan)

    def _has_arrived(self, plan: FramePlan) -> bool:
        return round(plan.at.place(self._length)) + margin(self._waveform) <= self._buffer.end

    def _prepare(self, plan: FramePlan) -> ReadingJob | None:
        """The job of reading a frame, if all its samples have arrived and are still held."""
        if not self._has_arrived(plan):
            return None
        job = self._job(plan)
        return None if plan.at.first < self._buffer.evicted_until else job

    def _job(self, plan: FramePlan) -> ReadingJob:
        lead = self._reader.lead_slots(plan) * self._format.slot_length
        stretch = self._stretch(plan.at, -lead, self._length)
        is_pressed = self._budget.is_pressed(self._grid.sample(plan.at.moved(self._length)))
        plan = replace(plan, whole=self._parts.whole(stretch, plan.at), is_pressed=is_pressed)
        return lambda settings: self._reader.read(stretch, plan, self._timed(settings, plan.at))

    def _timed(self, settings: ReceiverSettings, at: Alignment) -> ReceiverSettings:
        """With the deadline for work on this frame that begins now."""
        start, stop = self._grid.sample(at), self._grid.sample(at.moved(self._length))
        return replace(settings, deadline=self._budget.deadline(start, stop))

    def _stretch(self, at: Alignment, low: float, high: float) -> BufferExcerpt:
        """Without what was handed out, whose sender would hide one with another timing."""
        stretch = BufferExcerpt.around(self._buffer, self._waveform, at.place(low), at.place(high))
        past = int(max(self._parts.handed_until - margin(self._waveform) - stretch.start, 0))
        stretch.samples[:, :past], stretch.held[:past] = 0, False
        return stretch

    def _commit(self, plan: FramePlan, reading: FrameReading, settings: ReceiverSettings) -> None:
        """Learn from the next frame, account for it, and go on to the one after."""
        count = self._take(plan, reading)
        is_settled = reading.is_convincing or self._timing == "aligned"
        leads = None if is_settled else self._doubt(reading, is_before_hole=count > 1)
        self._advance(count)
        if leads is not None:
            self._begin_search(SyncState.SEARCHING, plan, 0, leads, settings)

    def _take(self, plan: FramePlan, reading: FrameReading) -> int:
        """Returns the frames that this accounts for: all that lie in the same hole."""
        self._next = self._next.after(reading)
        at, number = self._next.at, self._grid.number(plan.index, self._next.at)
        count = 1
        if reading.result is None:
            resumes = self._buffer.next_held(at.place(self._length))
            count = max(1, math.floor(self._next.tracker.index_at(resumes)) - plan.index)
        else:
            self._log.levels(reading.powers)
            if reading.faults is not None:
                self._log.antennas(reading.faults, len(reading.powers), number)
        events = self._parts.events(number, at, reading, count, self._buffer.end)
        account = FrameAccount(plan.index, list(events), reading)
        if reading.is_convincing:
            if self._next.sync is not Sync.LOCKED:
                first = next((f for f in account.frames if f.result.payloads), account.frames[0])
                self._reorder.settle(FrameAccount(plan.index, [lock_report(first)]))
                self._next = replace(self._next, sync=Sync.LOCKED)
            self._decoded_until = self._parts.end_of_whole(at, reading)
            self._claimed_until = max(self._claimed_until, self._decoded_until)
            self._memory = SearchMemory()
        is_settled = reading.is_convincing or self._timing == "aligned"
        (self._reorder.settle if is_settled else self._reorder.hold)(account)
        return count

    def _doubt(
        self, reading: FrameReading, is_before_hole: bool
    ) -> list[SlotSighting | None] | None:
        """Keep what a frame without users showed. Returns the leads, if a search is due."""
        before = self._memory
        self._memory = self._acquisition.observed(before, reading.evidence, reading.is_quiet)
        # At a new timing, a frame that is read again may hold the end of one that was decoded.
        is_clear = self._next.at.symbol(self._decoded_until) < self._format.slot_length
        if self._memory.is_certain and is_clear and not reading.interference_db:
            self._reorder.note_slots()
        if reading.result is not None and reading.level and self._memory.sighting is None:
            self._next = replace(self._next, squelch=self._next.squelch.after_empty(reading.level))
        # The frame of a sighting ends within the next period, unless that lies in a hole.
        sightings = [None if before.is_followed_up else before.sighting]
        sightings += [self._memory.sighting] * is_before_hole
        is_idle = before.was_quiet and reading.is_quiet
        is_blind = not (self._acquisition.needs_sighting or is_idle)
        return sightings if any(sightings) or is_blind else None

    def _advance(self, count: int) -> None:
        self._next = known = replace(self._next, index=self._next.index + count)
        self._pipeline.advance(replace(known, index=known.index + DEPTH - 1))
        planned = self._pipeline.head
        is_off = known.tracker.distance(known.index, planned.at) > WORTH_READING_AGAIN
        is_unaware = planned.deaf != known.deaf or bool(planned.floor) != bool(known.floor)
        # Without parity, only a plan that knows of the lock can tell when it is lost.
        is_unaware |= planned.sync is not known.sync and not self._format.has_parity
        is_unaware |= known.expects_foreign and not planned.expects_foreign
        if is_off or is_unaware or planned.index != known.index:
            self._replan()
        self._log.progress(self._grid.sample(known.at), self._front_end.position)
        self._log.status.locked = self._is_locked()
        oldest = known.tracker.alignment(self._reorder.oldest(known.index))
        reach = self._length + self._format.slot_length
        self._buffer.release(oldest.place(-reach) - margin(self._waveform))

    def _replan(self) -> None:
        first = self._next.index
        self._pipeline.restart(replace(self._next, index=first + ahead) for ahead in range(DEPTH))

    def _catch_up(self) -> None:
        """Skip half of the backlog, which leaves time for a search."""
        known, oldest = self._next, self._buffer.evicted_until
        place = oldest + min(self._buffer.end - oldest, self._buffer.capacity) / 2
        count = max(1, math.ceil(known.tracker.index_at(place)) - known.index)
        number = self._grid.number(known.index, known.at)
        dropped = count * self._format.parts
        report = frames_report(ReportKind.DROPPED, number, dropped, "the receiver fell behind")
        self._reorder.settle(FrameAccount(known.index, [report]))
        self._dropped_until = known.at.place(count * self._length)
        self._advance(count)

    def _work_through(self, halt: _Halt, settings: ReceiverSettings) -> None:
        """The stream has halted inside the next frame, or too soon after it for the filter.

        At a pause, whatever gives nobody is left as it was, for the samples still to come.
        """
        self._halt, plan, reading = halt, self._pipeline.head, halt.reading
        short = self._format.part_length - plan.at.symbol(halt.end)
        is_final = halt.flow is Flow.ENDED
        is_due = short <= self._tolerance + self._waveform.shaped
        if not is_final and reading.is_convincing and not reading.whole[-1]:
            self._take(plan, reading)
            self._parts.handed_until = self._parts.end_of_whole(self._next.at, reading)
            self._state = SyncState.PAUSED
            self._replan()
            return
        if is_due and (is_final or reading.is_convincing):
            self._commit(plan, reading, settings)
            if is_final and short > 1.5 and reading.result is not None:
                number = self._grid.number(plan.index, plan.at)
                message = f"the stream ends just short of the end of frame {number}"
                self._log.emit(Report(ReportKind.CUT, message, number))
            return
        if self._timing != "aligned":
            latest = self._acquisition.observed(self._memory, reading.evidence, reading.is_quiet)
            sightings, high = [self._memory.sighting, latest.sighting], self._tolerance - short
            self._begin_search(SyncState.HALTING, plan, high, sightings, settings)
        if self._state is not SyncState.HALTING:
            self._come_to_rest()

    def _come_to_rest(self) -> None:
        self._reorder.settle_messages()
        self._state = SyncState.PAUSED
        if self._halt.flow is Flow.ENDED:
            self._finish(self._pipeline.head, self._halt.reading)

    def _finish(self, plan: FramePlan, reading: FrameReading) -> None:
        self._reorder.settle()
        self._state, left = SyncState.DONE, math.floor(plan.at.symbol(self._halt.end))
        self._log.progress(self._front_end.position, self._front_end.position)
        filter_tails = max(2 * PULSE_SPAN, min(self._format.slot_length, self._length // 8))
        if left <= filter_tails * self._waveform.shaped or reading.level is None:
            return
        power, known = math.exp(reading.level.log_power) * self._length / left, self._next
        # On few antennas the floor reads low, where the users' fit has taken some of the noise.
        if known.floor is None or power > _MORE_THAN_NOISE * max(known.floor, known.found_noise):
            number = self._grid.number(plan.index, plan.at)
            message = (
                f"the stream ends {left} of {self._length} symbols into frame {number}, "
                "which is not decoded"
            )
            self._log.levels(reading.powers)
            self._log.emit(Report(ReportKind.CUT, message, number))

    def _begin_search(
        self,
        state: SyncState,
        plan: FramePlan,
        high: float,
        sightings: list[SlotSighting | None],
        settings: ReceiverSettings,
    ) -> None:
        """Enter `state`, if any start up to `high` symbols after the planned one may be a frame."""
        at, length, tolerance = plan.at, self._length, self._tolerance
        part = self._format.part_length
        seen = tuple(sighting for sighting in sightings if sighting is not None)
        oldest = plan.tracker.alignment(self._reorder.oldest(plan.index))
        spoken_for = max(self._claimed_until, self._dropped_until)
        low = math.floor(
            max(
                -2 * length if seen else -length,
                at.symbol(oldest.place(-part)),
                at.symbol(max(0, self._buffer.evicted_until)) - tolerance,
                at.symbol(spoken_for) - part // 8,  # bursts may overlap a little
            )
        )
        if low > high or (self._acquisition.needs_sighting and not seen):
            return
        failures = self._memory.failures
        order = SearchOrder(plan, low, max(low, -length), math.floor(high), seen, failures)
        # An exhaustive search takes many frames' time, and cut short it might never give a lock.
        if self._is_locked() or self._reader.slot_search is not None:
            settings = self._timed(settings, at)
        if self._is_locked() and not settings.deadline.allows():  # the known sender comes first
            self._reorder.note_hurry()
            return
        slot = self._format.slot_length
        stretch = self._stretch(at, low - slot, high + length + 2 * slot)
        self._search, self._state = SearchRun(self._acquisition, order, stretch, settings), state

    def _search_on(self) -> None:
        search, is_halting = self._search, self._state is SyncState.HALTING
        if (found := search.step()) is not None:
            self._lock(found, is_onset=self._next.squelch.is_louder(search.level))
        elif search.is_over:
            if search.is_hurried:
                self._reorder.note_hurry()
            # After a pause, the same slots are searched again.
            if search.saw_slots and not (is_halting and self._halt.flow is Flow.PAUSED):
                if self._reader.slot_search is None:  # or else the frame itself has shown them
                    self._reorder.note_slots()
                self._memory = replace(self._memory, failures=self._memory.failures + 1)
            self._state = SyncState.READING
            if is_halting:
                self._come_to_rest()

    def _lock(self, found: Alignment, is_onset: bool) -> None:
        """Go back to the oldest frame that is held back, and read on from there as `found` says."""
        known = self._next
        oldest = self._reorder.oldest(known.index)
        parts, part_length = self._format.parts, self._format.part_length
        number = round(known.tracker.index_at(found.first) * parts)
        if self._timing == "acquire" and known.sync is Sync.GUESSED:
            # Count from the first whole frame of the stream.
            number = int(found.place(self._tolerance + 0.5) // (part_length * found.spacing))
        index, part = divmod(max(number, oldest * parts), parts)
        tracker = known.tracker.restarted(found.moved(-part * part_length), index)
        self._next = replace(
            known, index=oldest, tracker=tracker, sync=Sync.FOUND, onset=index * is_onset
        )
        _log.debug("frame %d lies at %s; reading again from frame %d", index, found, oldest)
        self._state, self._memory = SyncState.READING, SearchMemory()
        self._claimed_until = min(found.place(self._length), self._buffer.end)
        self._reorder.take_back()
        self._replan()

    def _follow_grid(self) -> None:
        """Move with a shared clock, when it is first set and whenever it is set again."""
        tracker, origin = self._next.tracker, self._grid.origin(self._next.at)
        if origin != self._grid_origin:
            delay = self._grid.delay(origin - self._grid_origin, self._tolerance)
            moved = replace(tracker.at, first=tracker.at.first + delay)
            self._next = replace(self._next, tracker=replace(tracker, at=moved))
            self._grid_origin, self._memory = origin, SearchMemory()
            self._replan()
