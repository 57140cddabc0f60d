"""Finding a frame whose start and carrier offset are unknown.

The codebook gives the slot timing and the carrier, the tree code gives the first slot, and a
decoded message confirms all three.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.radio.frames.beacon_search import find_beacon
from massiveura.radio.frames.exhaustive_search import search_exhaustively
from massiveura.radio.frames.first_slot import rate_first_slots
from massiveura.radio.frames.frame_decoder import expected_messages
from massiveura.radio.frames.frame_reader import FEW_PATHS, SIGHTING_DEVIATIONS, FrameReader
from massiveura.radio.frames.plan import FramePlan, Sync
from massiveura.radio.frames.slot_search import SlotEvidence, SlotSighting, offset_grid
from massiveura.radio.frames.squelch import BandLevel
from massiveura.radio.frontend.window import Alignment, BufferExcerpt
from massiveura.receivers.settings import ReceiverSettings

# Half frames of evidence to add up; derived: a lone frame lies within 3, and 8 cover the frames
# that can still be read again.
_EVIDENCE_SPANS = (3, 8)
_CERTAIN_DEVIATIONS = 7.0  # tuned on noise, which never came near it
_BEAM_WIDTH = 16  # tuned on testbed: a beam of 512 locked no more often
_TRIAL_ROUNDS = 3  # chosen: a lock needs only the strongest user
_A_MESSAGE = 0.9  # chosen: the sum of confidences that earns a lock
_OFFSET_STEP = 0.5  # cycles a slot; derived: midway between two, a column loses 0.9 dB
_LIKELY_OFFSETS = 8  # chosen: the spectrum places the carrier about that well

# Yields after each short piece of work, so that a flowgraph can stop, and returns its find.
FrameSearch = Generator[None, None, Alignment | None]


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
    """The searches for one scheme. `tolerance` is the symbols that a frame may lack."""

    def __init__(
        self, scheme: Scheme, reader: FrameReader, max_offset: float, beacon: bool, tolerance: int
    ) -> None:
        self.scheme, self.reader, self.beacon, self.tolerance = scheme, reader, beacon, tolerance
        self.offsets = offset_grid(max_offset, scheme.slot_length, _OFFSET_STEP)

    @property
    def needs_sighting(self) -> bool:
        """Whether there is nothing to search for without one."""
        return self.reader.slot_search is not None and not self.beacon

    def observed(
        self, memory: SearchMemory, evidence: Sequence[SlotEvidence], is_quiet: bool
    ) -> SearchMemory:
        """The memory after one more frame. Evidence that gave a certain sighting is spent."""
        search, sightings = self.reader.slot_search, []
        if search is None or not evidence:
            return SearchMemory(failures=memory.failures, was_quiet=is_quiet)
        is_spent = memory.sighting and memory.sighting.deviations > _CERTAIN_DEVIATIONS
        pieces = () if is_spent else memory.pieces
        for piece in evidence:
            pieces = (*pieces, piece)[-max(_EVIDENCE_SPANS) :]
            sightings += [search.best(pieces[-span:]) for span in _EVIDENCE_SPANS]
        best = max(sightings, key=lambda sighting: sighting.deviations)
        is_seen = best.deviations > SIGHTING_DEVIATIONS
        return SearchMemory(pieces, best if is_seen else None, memory.failures)


class SearchRun:
    """One search, on its own copy of the samples.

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
        self._tools, self._order, self._stretch = tools, order, stretch
        self._scheme, self._reader = tools.scheme, tools.reader
        self._conditioner = tools.reader.conditioner
        # The default receiver suits any channel, and its confidences are probabilities.
        self._settings = ReceiverSettings(
            backend=settings.backend,
            threads=settings.threads,
            max_paths=FEW_PATHS,
            max_rounds=_TRIAL_ROUNDS,
        )
        self._origin = replace(order.plan.at, offset=0.0)
        self._window = self._conditioner.window(stretch, settings.backend)
        count = order.high - order.low + self._scheme.frame_length
        first = self._origin.moved(order.low)
        self._antennas = self._conditioner.select(self._window, first, count, order.plan.deaf)[1]
        self.level = BandLevel.of(self._antennas.powers * self._window.scale**2, count)

    def find(self) -> FrameSearch:
        """The alignment of a frame from which a message decodes."""
        order, tools = self._order, self._tools
        if not self._window.powers.any():
            return None
        if tools.beacon and order.fresh <= order.high and (found := self._by_beacon()):
            return found
        sightings = order.sightings
        if self._reader.slot_search is None and order.fresh <= order.high:
            sightings = yield from self._sight_exhaustively()
        for sighting in sightings:
            self.saw_slots |= sighting.deviations > _CERTAIN_DEVIATIONS
            if found := (yield from self._first_slot(sighting)):
                return found
        return None

    def _by_beacon(self) -> Alignment | None:
        order, phases = self._order, self._conditioner.phases
        first = self._origin.moved(order.fresh)
        count = order.high - order.fresh + self._scheme.frame_length
        readings = [self._read(first.moved(phase), count) for phase in phases]
        peak = find_beacon(self._scheme, readings, self._tools.offsets)
        return None if peak is None else self._trial(first.moved(*peak))

    def _sight_exhaustively(self) -> Generator[None, None, tuple[SlotSighting, ...]]:
        order, offsets = self._order, self._tools.offsets
        if self._window.waveform.shaped:
            offsets = offsets[np.argsort(-self._window.band_powers(offsets))[:_LIKELY_OFFSETS]]
        else:
            offsets = offsets[np.argsort(abs(offsets), kind="stable")]
        # Any frame that starts in the range covers at least half of a probe about this place.
        middle = self._origin.moved((order.fresh + order.high + self._scheme.frame_length) // 2)
        slot = yield from search_exhaustively(
            self._scheme,
            self._reader.decoder.energies,
            self._read,
            middle,
            self._conditioner.phases,
            offsets,
        )
        if slot is None:
            return ()
        return (SlotSighting(self._origin.symbol(slot.first), slot.offset, math.inf),)

    def _first_slot(self, sighting: SlotSighting) -> FrameSearch:
        """Decode from one slot after another, in the order that the tree code favours."""
        scheme, order, length = self._scheme, self._order, self._scheme.slot_length
        # Half a symbol of grace keeps a frame on the edge between two ranges from being missed.
        earliest = order.low - 0.5 + (sighting.start - order.low + 0.5) % length
        starts = np.arange(earliest, order.high + 1, length).tolist()
        if not self._window.waveform.shaped:
            starts = [round(start) for start in starts]
        options = [self._origin.moved(start, sighting.offset) for start in starts]
        whole = [index for index, at in enumerate(options) if self._is_whole(at)]
        if not whole:
            return None
        symbols = self._read(options[0], (len(options) - 1) * length + scheme.frame_length)
        scores = self._reader.decoder.energies.scores(symbols.reshape(-1, length, symbols.shape[1]))
        ratings = rate_first_slots(scheme.tree_code, scores, _BEAM_WIDTH, self._settings)
        best_of_each: dict[int, Alignment] = {}
        for index in sorted(whole, key=lambda index: -ratings[index]):
            best_of_each.setdefault(index % scheme.slots, options[index])
        # A signal that never decodes gets the slow way ever more rarely.
        is_thorough = self.saw_slots and order.failures.bit_count() <= 1
        for at in list(best_of_each.values())[: None if is_thorough else 1]:
            if found := self._trial(at):
                return found
            yield
        return None

    def _is_whole(self, at: Alignment) -> bool:
        return self._stretch.missing(at, self._scheme.frame_length) <= self._tools.tolerance + 1

    def _trial(self, at: Alignment) -> Alignment | None:
        """A finer alignment, if the messages that decode `at` this one convince."""
        tracker = self._order.plan.tracker.restarted(at, 0)
        plan = FramePlan(0, tracker, Sync.FOUND, self._order.plan.deaf)
        length = self._scheme.frame_length
        heard, antennas = self._conditioner.select(self._window, at, length, plan.deaf)
        if errors := self._reader.decoder.glance(plan, self._settings, antennas.apply(heard)):
            return tracker.corrected(0, errors).at
        reading = self._reader.decoder.decode(self._window, plan, self._settings, heard, antennas)
        messages = 0.0 if reading.result is None else expected_messages(reading.result)
        if reading.errors is None or messages < _A_MESSAGE:
            return None
        return tracker.corrected(0, reading.errors).at

    def _read(self, at: Alignment, count: int) -> np.ndarray:
        in_slots = count + -count % self._scheme.slot_length
        return self._conditioner.for_search(self._window, self._antennas, at, in_slots)[:count]
