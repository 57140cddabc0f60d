"""Finding a frame whose start and carrier offset are unknown.

The codebook gives the slot timing and the carrier, the tree code gives the first slot, and a
user whom the stage finds confirms all three.
"""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from massiveura.radio.frames.beacon_search import find_beacon
from massiveura.radio.frames.exhaustive_search import ExhaustiveSearch
from massiveura.radio.frames.first_slot import rate_first_slots, sudden_changes
from massiveura.radio.frames.frame_reader import SIGHTING_DEVIATIONS, FrameReader
from massiveura.radio.frames.plan import FramePlan, Sync
from massiveura.radio.frames.slot_search import SlotEvidence, SlotSighting, offset_grid
from massiveura.radio.frames.squelch import BandLevel
from massiveura.radio.frames.stage import FrameFormat, Shortcut, expected_users
from massiveura.radio.frontend.window import Alignment, BufferExcerpt
from massiveura.receivers.settings import ReceiverSettings

_log = logging.getLogger(__name__)

# Half frames of evidence to add up; derived: a lone frame lies within 3, and 8 cover the frames
# that can still be read again.
_EVIDENCE_SPANS = (3, 8)
_CERTAIN_DEVIATIONS = 7.0  # tuned on noise, which never came near it
_BEAM_WIDTH = 16  # tuned on testbed: a beam of 512 locked no more often
_A_USER = 0.9  # chosen: the sum of confidences that earns a lock
_OFFSET_STEP = 0.5  # cycles a slot; derived: midway between two, a column loses 0.9 dB
_LIKELY_OFFSETS = 8  # chosen: the spectrum places the carrier about that well

_Step = Callable[[], Alignment | None]


@dataclass(frozen=True)
class SearchMemory:
    """What the frames that gave nothing have shown so far.

    Attributes:
        pieces: Their evidence for slots, oldest first.
        sighting: Slots that the last one showed. Their frame may not have arrived in full.
        failures: The sightings since the last lock in which no message was found.
        was_quiet: Whether the squelch spared the last one the search.
        is_followed_up: Whether the sighting has had its search.
    """

    pieces: tuple[SlotEvidence, ...] = ()
    sighting: SlotSighting | None = None
    failures: int = 0
    was_quiet: bool = False
    is_followed_up: bool = False

    @property
    def is_certain(self) -> bool:
        return self.sighting is not None and self.sighting.deviations > _CERTAIN_DEVIATIONS


@dataclass(frozen=True)
class SearchOrder:
    """Look for a frame that starts from `low` to `high` symbols after that of `plan`.

    The `sightings` are followed up over all of that. The searches that need none cover the starts
    from `fresh` on, as those before were covered a frame earlier.
    """

    plan: FramePlan
    low: int
    fresh: int
    high: int
    sightings: tuple[SlotSighting, ...]
    failures: int


class Acquisition:
    """The searches for one format. `tolerance` is the symbols that a frame may lack."""

    def __init__(
        self, format: FrameFormat, reader: FrameReader, max_offset: float, tolerance: int
    ) -> None:
        self.format, self.reader, self.tolerance = format, reader, tolerance
        self.offsets = offset_grid(max_offset, format.slot_length, _OFFSET_STEP)

    @property
    def needs_sighting(self) -> bool:
        """Whether there is nothing to search for without one."""
        return self.reader.slot_search is not None and self.format.beacon is None

    def observed(
        self, memory: SearchMemory, evidence: Sequence[SlotEvidence], is_quiet: bool
    ) -> SearchMemory:
        """The memory after one more frame. Evidence that gave a certain sighting is spent."""
        search, sightings = self.reader.slot_search, []
        if search is None or not evidence:
            return SearchMemory(failures=memory.failures, was_quiet=is_quiet)
        pieces = () if memory.is_certain else memory.pieces
        for piece in evidence:
            pieces = (*pieces, piece)[-max(_EVIDENCE_SPANS) :]
            sightings += [search.best(pieces[-span:]) for span in _EVIDENCE_SPANS]
        best = max(sightings, key=lambda sighting: sighting.deviations)
        is_seen = best.deviations > SIGHTING_DEVIATIONS
        return SearchMemory(pieces, best if is_seen else None, memory.failures)


class SearchRun:
    """One search, on its own copy of the samples, in steps between which a flowgraph can stop.

    `saw_slots` says whether any were certain, and `level` is that of all that it covers.
    """

    def __init__(
        self,
        tools: Acquisition,
        order: SearchOrder,
        stretch: BufferExcerpt,
        settings: ReceiverSettings,
    ) -> None:
        self.saw_slots = False
        self._tools, self._order, self._stretch, self._settings = tools, order, stretch, settings
        self._format, self._reader = tools.format, tools.reader
        self._conditioner = tools.reader.conditioner
        self._origin = replace(order.plan.at, offset=0.0)
        self._window = self._conditioner.window(stretch, settings.backend)
        count = order.high - order.low + self._format.frame_length
        first = self._origin.moved(order.low)
        self._antennas = self._conditioner.select(self._window, first, count, order.plan.deaf)[1]
        self.level = BandLevel.of(self._antennas.powers * self._window.scale**2, count)
        self._steps: deque[_Step] = deque()
        if self._window.powers.any():
            is_fresh = order.fresh <= order.high
            if is_fresh and self._format.beacon is not None:
                self._steps.append(partial(self._by_beacon, self._format.beacon))
            if is_fresh and self._reader.slot_search is None:
                self._steps.append(self._plan_exhaustive_search)
            self._steps.extend(partial(self._plan_trials, seen) for seen in order.sightings)

    @property
    def is_over(self) -> bool:
        return not self._steps

    @property
    def is_hurried(self) -> bool:
        return self._settings.deadline.has_refused

    def step(self) -> Alignment | None:
        """The alignment of a frame in which the stage finds somebody, if this step comes on one."""
        return self._steps.popleft()() if self._steps else None

    def _by_beacon(self, beacon: np.ndarray) -> Alignment | None:
        order, phases = self._order, self._conditioner.phases
        first = self._origin.moved(order.fresh)
        count = order.high - order.fresh + self._format.frame_length
        readings = [self._read(first.moved(phase), count) for phase in phases]
        peak = find_beacon(beacon.reshape(self._format.slots, -1), readings, self._tools.offsets)
        return None if peak is None else self._trial(first.moved(*peak))

    def _plan_exhaustive_search(self) -> None:
        order, offsets = self._order, self._tools.offsets
        if self._window.waveform.shaped:
            offsets = offsets[np.argsort(-self._window.band_powers(offsets))[:_LIKELY_OFFSETS]]
        else:
            offsets = offsets[np.argsort(abs(offsets), kind="stable")]
        length, span = self._format.slot_length, order.high - order.fresh
        first = self._origin.moved(order.fresh)
        # Any frame that starts in the range covers at least half of a probe about this place.
        middle = first.moved((span + self._format.frame_length) // 2 - length)
        if not self._format.has_parity:  # a single slot may be all that was sent
            powers = np.sum(abs(self._read(first, span + length)) ** 2, axis=1)
            middle = first.moved(int(np.convolve(powers, np.ones(length), "valid").argmax()))
        energies, phases = self._reader.aligner.energies, self._conditioner.phases
        search = ExhaustiveSearch(self._format, energies, self._read, middle, phases)
        tries = [partial(self._try_offset, search, offset) for offset in offsets.tolist()]
        self._steps.extend(self._in_time(tries[: search.most_offsets]))

    def _in_time(self, steps: Sequence[_Step]) -> list[_Step]:
        """The likeliest is taken in any case, and the others until the deadline."""

        def if_allowed(step: _Step) -> Alignment | None:
            return step() if self._settings.deadline.allows() else None

        return [*steps[:1], *(partial(if_allowed, step) for step in steps[1:])]

    def _try_offset(self, search: ExhaustiveSearch, offset: float) -> None:
        if (slot := search.slot_at(offset)) is not None:
            self._steps.clear()
            self._plan_trials(SlotSighting(self._origin.symbol(slot.first), slot.offset, math.inf))

    def _plan_trials(self, sighting: SlotSighting) -> None:
        """Find the slots that may be a frame's first, and try one at which the users change."""
        _log.debug("near frame %d: %s", self._order.plan.index, sighting)
        self.saw_slots |= sighting.deviations > _CERTAIN_DEVIATIONS
        format, order, length = self._format, self._order, self._format.slot_length
        # Half a symbol of grace keeps a frame on the edge between two ranges from being missed.
        earliest = order.low - 0.5 + (sighting.start - order.low + 0.5) % length
        starts = np.arange(earliest, order.high + 1, length).tolist()
        if not self._window.waveform.shaped:
            starts = [round(start) for start in starts]
        options = [self._origin.moved(start, sighting.offset) for start in starts]
        whole = [index for index, at in enumerate(options) if self._is_whole(at)]
        if not whole:
            return
        symbols = self._read(options[0], (len(options) - 1) * length + format.frame_length)
        slots = symbols.reshape(-1, length, symbols.shape[1])
        self._steps.appendleft(partial(self._plan_by_rating, slots, options, whole))
        if format.proves_alignment and (changes := sudden_changes(slots, format.slots)).any():
            # Of two frames, the louder one: the other may be the silence beside it.
            by_slot = np.sum(abs(slots) ** 2, axis=(1, 2))
            powers = np.convolve(by_slot, np.ones(format.slots), "valid")
            firsts = [index for index in whole if index % format.slots == changes.argmax()]
            if firsts:
                at = options[max(firsts, key=powers.__getitem__)]
                self._steps.appendleft(partial(self._trial, at, is_full=False))

    def _plan_by_rating(
        self, slots: np.ndarray, options: list[Alignment], whole: list[int]
    ) -> None:
        """Try one slot after another as the first, in the order that the tree code favours."""
        format, order, energies = self._format, self._order, self._reader.aligner.energies
        if format.tree_code is None:  # any slot may be the first, so one trial will do
            ratings = np.convolve(energies.peakiness(slots), np.ones(format.slots), "valid")
            whole = [max(whole, key=lambda index: ratings[index])]
        else:
            scores = energies.scores(slots)
            ratings = rate_first_slots(format.tree_code, scores, _BEAM_WIDTH, self._settings)
        best_of_each: dict[int, Alignment] = {}
        for index in sorted(whole, key=lambda index: -ratings[index]):
            best_of_each.setdefault(index % format.slots, options[index])
        # A signal that never decodes gets the slow way ever more rarely.
        is_thorough = self.saw_slots and order.failures.bit_count() <= 1
        likeliest, *others = list(best_of_each.values())[: None if is_thorough else 1]
        # A crowd leaves the ratings to chance, and makes a whole trial at a wrong place slow.
        trials = [partial(self._trial, likeliest)]
        trials += [
            partial(self._trial, at, is_full=False) for at in others if format.proves_alignment
        ]
        trials += [partial(self._trial, at, is_brief=False) for at in others]
        self._steps.extendleft(reversed(self._in_time(trials)))

    def _is_whole(self, at: Alignment) -> bool:
        return self._stretch.missing(at, self._format.part_length) <= self._tools.tolerance + 1

    def _trial(
        self, at: Alignment, is_brief: bool = True, is_full: bool = True
    ) -> Alignment | None:
        """A finer alignment, if the users that are found `at` this one convince.

        A brief search for users who last comes before the full one, and either may be left out.
        """
        tracker = self._order.plan.tracker.restarted(at, 0)
        plan = FramePlan(0, tracker, Sync.FOUND, self._order.plan.deaf, shortcut=Shortcut.TRIAL)
        aligner, length = self._reader.aligner, self._format.frame_length
        heard, antennas = self._conditioner.select(self._window, at, length, plan.deaf)
        settings = self._settings.for_antennas(antennas.used, heard.shape[1])
        if is_brief and (errors := aligner.errors_at_once(plan, settings, antennas.apply(heard))):
            return tracker.corrected(0, errors).at
        if not is_full:
            return None
        reading = aligner.align(self._window, plan, self._settings, heard, antennas)
        users = 0.0 if reading.result is None else expected_users(reading.result)
        if reading.errors is None or users < _A_USER:
            _log.debug("no lock at %s: it gives %.1f users", at, users)
            return None
        return tracker.corrected(0, reading.errors).at

    def _read(self, at: Alignment, count: int) -> np.ndarray:
        in_slots = count + -count % self._format.slot_length
        return self._conditioner.for_search(self._window, self._antennas, at, in_slots)[:count]
