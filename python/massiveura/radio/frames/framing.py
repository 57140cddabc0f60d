"""The walk through the stream: which frame comes next, and when to search for another."""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction

from massiveura.radio.branch import BranchSetup
from massiveura.radio.events import Report, ReportKind
from massiveura.radio.frames.acquisition import Acquisition, SearchMemory, SearchOrder, SearchRun
from massiveura.radio.frames.frame_decoder import WORTH_READING_AGAIN
from massiveura.radio.frames.frame_grid import FrameGrid
from massiveura.radio.frames.frame_reader import FrameReader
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
from massiveura.radio.frames.tracking import FrameTracker
from massiveura.radio.frontend.front_end import Flow
from massiveura.radio.frontend.window import Alignment, BufferExcerpt, margin
from massiveura.radio.waveform import PULSE_SPAN
from massiveura.receivers.settings import ReceiverSettings

FRAMES_HELD = HISTORY + 2  # derived: those held back, the one before them, and the next

_MOST_MISSING = 3 * PULSE_SPAN  # symbols; chosen: more than common filters trim off a recording
_FLOOR_RISE = 10 ** (0.5 / 10)  # a frame; chosen: follows a gain control, but not a burst
_MORE_THAN_NOISE = 1.25  # times the floor; chosen: a few deviations of a slot's power
# Frames for which a silent sender still counts as locked: it is shown so, and its place is read
# before any search. Chosen: about a second at a live rate.
_LOCK_SHOWN = 64


class FramerState(enum.Enum):
    """What the next step does."""

    READING = enum.auto()
    SEARCHING = enum.auto()  # goes on with a search, after a frame or at a halt of the stream
    DONE = enum.auto()


class Framer:
    """There is always a guess at the next frame, and the frame is read there.

    Where that gives no convincing message, the same samples are searched for slots. A find
    replaces the guess, and the last few such frames are read again.
    """

    def __init__(self, setup: BranchSetup) -> None:
        scheme, front_end, waveform = setup.config.scheme, setup.front_end, setup.front_end.waveform
        self._scheme, self._front_end, self._waveform = scheme, front_end, waveform
        self._buffer, self._log, self._antennas = front_end.buffer, setup.log, setup.config.antennas
        self._timing, self._length = setup.config.timing, scheme.frame_length
        searches, max_offset = setup.config.timing != "aligned", setup.config.max_carrier_offset
        # The symbols that a frame may lack.
        tolerance = min(scheme.slot_length // 4, _MOST_MISSING) * (waveform.shaped or searches)
        self._tolerance = tolerance
        reader = FrameReader(
            scheme, waveform, setup.config.timing, max_offset, setup.config.condition
        )
        self._reader = reader
        self._acquisition = Acquisition(scheme, reader, max_offset, waveform.beacon, tolerance)
        self._grid = FrameGrid(scheme, front_end, setup.config.timing == "grid")
        self._reorder, self._pipeline = ReorderBuffer(setup.log), FramePipeline(self._prepare)

        self._state = FramerState.READING
        self._search: Iterator[None] = iter(())
        self._memory = SearchMemory()
        self._claimed_until = -math.inf  # the end of the last frame that was found or decoded
        self._grid_origin = Fraction(0)
        self._decoded_noise = 0.0  # by the latest frame that gave messages
        self._halt_seen: tuple[Flow, int] | None = None
        tracker = FrameTracker(
            scheme,
            Alignment(waveform.delay, waveform.samples_per_symbol, 0.0),
            0,
            follows_timing=searches and waveform.shaped,
            follows_drift=setup.config.timing == "acquire",
            follows_carrier=searches and max_offset > 0,
        )
        # By all that is known so far, where the pipeline's plans are a few frames old.
        self._next = FramePlan(0, tracker, Sync.GUESSED if searches else Sync.LOCKED)
        self._replan()

    def step(self, settings: ReceiverSettings) -> bool:
        """Do the next piece of work, if its samples are there."""
        flow, end = self._front_end.flow, self._buffer.end
        if self._state is FramerState.DONE:
            return False
        if self._state is FramerState.SEARCHING:
            self._continue_search()
            return True
        if end:
            self._follow_grid()
        plan = self._pipeline.head
        if self._is_search_first(plan):
            sightings = [self._memory.sighting]
            self._memory = replace(self._memory, is_followed_up=True)
            self._begin(self._search_before(plan, 0, sightings, settings, is_last_try=True))
        elif (reading := self._pipeline.read_head(settings)) is not None:
            self._commit(plan, reading, settings)
        elif plan.at.first < self._buffer.evicted_until:
            self._catch_up()
        elif flow is not Flow.RUNNING and self._halt_seen != (flow, end):
            self._begin(self._work_through(flow, end, settings))
        else:
            return False
        return True

    def _is_search_first(self, plan: FramePlan) -> bool:
        """Whether a frame waits to be found, and no known sender is likely in this period."""
        memory = self._memory
        if self._timing != "acquire" or self._log.status.locked or memory.is_followed_up:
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
        lead = self._reader.lead_slots * self._scheme.slot_length
        stretch = self._stretch(plan.at, -lead, self._length)
        is_whole = stretch.missing(plan.at, self._length) <= self._tolerance + self._waveform.shaped
        return functools.partial(self._reader.read, stretch, plan, is_whole=is_whole)

    def _stretch(self, at: Alignment, low: float, high: float) -> BufferExcerpt:
        return BufferExcerpt.around(self._buffer, self._waveform, at.place(low), at.place(high))

    def _commit(self, plan: FramePlan, reading: FrameReading, settings: ReceiverSettings) -> None:
        """Learn from the next frame, account for it, and go on to the one after."""
        self._learn(plan, reading)
        at = self._next.at
        is_sure = reading.errors is not None
        account, count = self._account(plan.index, at, reading)
        if is_sure and self._next.sync is not Sync.LOCKED and reading.result is not None:
            lock = lock_report(self._grid.frame(plan.index, at, reading.result))
            self._reorder.settle(FrameAccount(plan.index, lock))
            self._next = replace(self._next, sync=Sync.LOCKED)
        if is_sure:
            self._claimed_until = max(self._claimed_until, at.place(self._length))
            self._memory = SearchMemory()
        if is_sure or self._timing == "aligned":
            self._reorder.settle(account)
        else:
            self._reorder.hold(account)
            self._doubt(plan, reading, settings, is_before_hole=count > 1)
        self._advance(count)

    def _doubt(
        self,
        plan: FramePlan,
        reading: FrameReading,
        settings: ReceiverSettings,
        is_before_hole: bool,
    ) -> None:
        """Keep what a frame without messages showed, and follow up what the one before did."""
        before = self._memory
        self._memory = self._acquisition.observed(before, reading.evidence, reading.is_quiet)
        # The frame of a sighting ends within the next period, unless that lies in a hole.
        sightings = [None if before.is_followed_up else before.sighting]
        sightings += [self._memory.sighting] * is_before_hole
        is_blind = not self._acquisition.needs_sighting and not (
            before.was_quiet and reading.is_quiet
        )
        if any(sightings) or is_blind:
            self._begin(self._search_before(plan, 0, sightings, settings, is_last_try=True))
        if reading.result is not None and reading.level and self._memory.sighting is None:
            squelch = self._next.squelch.after_empty(reading.level)
            self._next = replace(self._next, squelch=squelch)

    def _learn(self, plan: FramePlan, reading: FrameReading) -> None:
        known = self._next
        tracker, floor = known.tracker, known.floor
        if reading.errors is not None:
            tracker = tracker.corrected(plan.index, reading.errors)
        if reading.errors is not None and reading.result is not None:
            self._decoded_noise = reading.result.noise_variance
        if reading.floor:
            # Where nothing decodes, a rise of the floor may be another system that fills the frame.
            is_clear = reading.errors is not None and not reading.is_spoiled
            floor = (reading.floor if is_clear else min(reading.floor, floor)) * _FLOOR_RISE
        deaf = known.deaf if reading.deaf is None else reading.deaf
        is_heard = reading.errors is not None
        self._next = replace(known, tracker=tracker, deaf=deaf, floor=floor, is_heard=is_heard)
        if reading.result is not None:
            self._log.levels(reading.powers)
            if reading.faults is not None:
                number = self._grid.number(plan.index, plan.at)
                self._log.antennas(reading.faults, self._antennas, number)

    def _account(
        self, index: int, at: Alignment, reading: FrameReading
    ) -> tuple[FrameAccount, int]:
        """What to hand out, and the frames that it covers: all that lie in the same hole."""
        if reading.result is not None:
            frame = self._grid.frame(index, at, reading.result)
            troubles = reading.interference_db, reading.is_spoiled, reading.is_overloaded
            return FrameAccount(index, frame, *troubles), 1
        resumes = self._buffer.next_held(at.place(self._length))
        count = max(1, math.floor(self._next.tracker.index_at(resumes)) - index)
        is_broken = len(reading.faults or ()) == self._antennas
        why = "all antennas gave NaN or infinite samples" if is_broken else "samples are missing"
        report = frames_report(ReportKind.LOST, self._grid.number(index, at), count, why)
        return FrameAccount(index, report), count

    def _advance(self, count: int) -> None:
        self._next = known = replace(self._next, index=self._next.index + count)
        self._pipeline.advance(replace(known, index=known.index + DEPTH - 1))
        planned = self._pipeline.head
        is_off = known.tracker.distance(known.index, planned.at) > WORTH_READING_AGAIN
        is_unaware = planned.deaf != known.deaf or planned.floor == math.inf != known.floor
        if is_off or is_unaware or planned.index != known.index:
            self._replan()
        at = known.at
        self._log.progress(self._grid.sample(at), self._front_end.position)
        self._log.status.locked = at.symbol(self._claimed_until) > -_LOCK_SHOWN * self._length
        oldest = known.tracker.alignment(self._reorder.oldest(known.index))
        reach = self._length + self._scheme.slot_length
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
        report = frames_report(ReportKind.DROPPED, number, count, "the receiver fell behind")
        self._reorder.settle(FrameAccount(known.index, report))
        self._advance(count)

    def _begin(self, search: Iterator[None]) -> None:
        self._search, self._state = search, FramerState.SEARCHING

    def _continue_search(self) -> None:
        search = self._search
        for _ in search:
            return
        if search is self._search and self._state is FramerState.SEARCHING:
            self._state = FramerState.READING

    def _work_through(self, flow: Flow, end: int, settings: ReceiverSettings) -> Iterator[None]:
        """The stream has halted inside the next frame, or too soon after it for the filter.

        At a pause, whatever gives no message is left as it was, for the samples still to come.
        """
        plan, is_final = self._pipeline.head, flow is Flow.ENDED
        short = self._length - plan.at.symbol(end)
        reading = self._job(plan)(settings)
        is_due = short <= self._tolerance + self._waveform.shaped
        if is_due and (is_final or reading.errors is not None):
            self._commit(plan, reading, settings)
            if is_final and short > 1.5 and reading.result is not None:
                number = self._grid.number(plan.index, plan.at)
                message = f"the stream ends just short of the end of frame {number}"
                self._log.emit(Report(ReportKind.CUT, message, number))
            return
        if self._timing != "aligned":
            latest = self._acquisition.observed(self._memory, reading.evidence, reading.is_quiet)
            sightings, high = [self._memory.sighting, latest.sighting], self._tolerance - short
            if (yield from self._search_before(plan, high, sightings, settings, is_final)):
                return
        self._halt_seen = flow, end
        self._reorder.settle_messages()
        if is_final:
            self._finish(plan, reading, math.floor(self._length - short))

    def _finish(self, plan: FramePlan, reading: FrameReading, left: int) -> None:
        self._reorder.settle()
        self._state = FramerState.DONE
        self._log.progress(self._front_end.position, self._front_end.position)
        filter_tails = max(2 * PULSE_SPAN, min(self._scheme.slot_length, self._length // 8))
        if left <= filter_tails * self._waveform.shaped or reading.level is None:
            return
        power, floor = math.exp(reading.level.log_power) * self._length / left, self._next.floor
        # On few antennas the floor reads low, where the users' fit has taken some of the noise.
        if floor == math.inf or power > _MORE_THAN_NOISE * max(floor, self._decoded_noise):
            number = self._grid.number(plan.index, plan.at)
            message = (
                f"the stream ends {left} of {self._length} symbols into frame {number}, "
                "which is not decoded"
            )
            self._log.levels(reading.powers)
            self._log.emit(Report(ReportKind.CUT, message, number))

    def _search_before(
        self,
        plan: FramePlan,
        high: float,
        sightings: list[SlotSighting | None],
        settings: ReceiverSettings,
        is_last_try: bool,
    ) -> Generator[None, None, bool]:
        """Search the starts up to `high` symbols after the planned one. True if that locked."""
        at, length, tolerance = plan.at, self._length, self._tolerance
        seen = tuple(sighting for sighting in sightings if sighting is not None)
        oldest = plan.tracker.alignment(self._reorder.oldest(plan.index))
        low = math.floor(
            max(
                -2 * length if seen else -length,
                at.symbol(oldest.place(-length)),
                at.symbol(max(0, self._buffer.evicted_until)) - tolerance,
                at.symbol(self._claimed_until) - length // 8,  # bursts may overlap a little
            )
        )
        if low > high or (self._acquisition.needs_sighting and not seen):
            return False
        failures = self._memory.failures
        order = SearchOrder(plan, low, max(low, -length), math.floor(high), seen, failures)
        slot = self._scheme.slot_length
        stretch = self._stretch(at, low - slot, high + length + 2 * slot)
        run = SearchRun(self._acquisition, order, stretch, settings)
        if (found := (yield from run.find())) is not None:
            self._lock(found, is_onset=self._next.squelch.is_louder(run.level))
            return True
        if run.saw_slots and is_last_try:
            self._log.status.undecoded += 1
            self._memory = replace(self._memory, failures=failures + 1)
        return False

    def _lock(self, found: Alignment, is_onset: bool) -> None:
        """Go back to the oldest frame that is held back, and read on from there as `found` says."""
        known = self._next
        oldest = self._reorder.oldest(known.index)
        index = round(known.tracker.index_at(found.first))
        if self._timing == "acquire" and self._claimed_until == -math.inf:
            # Count from the first whole frame of the stream.
            index = int(found.place(self._tolerance + 0.5) // (self._length * found.spacing))
        tracker = known.tracker.restarted(found, max(index, oldest))
        self._next = replace(
            known, index=oldest, tracker=tracker, sync=Sync.FOUND, onset=index * is_onset
        )
        self._memory = SearchMemory()
        self._claimed_until = found.place(self._length)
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
