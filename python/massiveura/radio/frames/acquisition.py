"""Finding a frame whose start and carrier offset are unknown."""

from __future__ import annotations

import functools
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import massiveura as mu
from massiveura.air.codebook import DftCodebook
from massiveura.air.scheme import Scheme
from massiveura.radio.frames.beacon_search import beacon_scores
from massiveura.radio.frames.frame_reader import is_convincing, proves_alignment
from massiveura.radio.frames.peakiness import Peakiness
from massiveura.radio.frames.slot_search import EqualSpacingSearch, exhaustive_scores, offset_grid
from massiveura.radio.frontend.window import Alignment, without_carrier

_PROBE_SLOTS = 16
_SLOTS_AT_ONCE = 8
_MIN_TERMS = 500
_SHORTLIST = 8
_SLOT_DEVIATIONS = 5.0
_BEACON_DEVIATIONS = 5.5
_EXHAUSTIVE_WORK = 1.5e10  # multiplications a search: a few seconds
_EXHAUSTIVE_OFFSETS = 8  # where the spectrum says which are likely
_MAX_PATHS = 8000
_A_MESSAGE = 0.9  # the sum of confidences that earns a lock

# Gives `count` equalised symbols at an alignment.
Reader = Callable[[Alignment, int], np.ndarray]
# Pauses after each short piece of work, so that a flowgraph can stop, and returns its find.
Search = Generator[None, None, Alignment | None]


@dataclass(frozen=True)
class Span:
    """A frame may start at `at` or at any of the next `starts` symbols.

    `band_power` rates a carrier offset by the spectrum; it is None without a pulse.
    """

    read: Reader
    at: Alignment
    starts: int
    band_power: Callable[[float], float] | None

    @property
    def phases(self) -> tuple[float, ...]:
        """The fractions of a symbol to try."""
        return (0.0, 0.5) if self.band_power else (0.0,)


class Acquisition:
    """The codebook gives the slot timing and the carrier; the tree code, the first slot."""

    def __init__(
        self, scheme: Scheme, max_offset: float, beacon: bool, backend: str, threads: int | None
    ) -> None:
        self.undecoded = 0
        self._failures = 0  # searches in a row that found slots, but no message
        self._scheme = scheme
        self.max_offset = max_offset
        self._beacon = beacon
        self._backend = backend
        self._threads = threads
        self._probe_slots = min(max(1, scheme.slots // 2), _PROBE_SLOTS)

    def find(self, span: Span) -> Search:
        """The alignment of a frame in `span` from which a message decodes."""
        at = self._find_beacon(span) if self._beacon else None
        if at is not None and (yield from self._first_slot(span, at, 1)):
            return at
        at = yield from self._find_slots(span)
        if at is None:
            self._failures = 0
            return None
        length = self._scheme.slot_length
        # Half a symbol of grace keeps a frame on the edge between two spans from being missed.
        into_span = (at.first - span.at.first) / at.spacing + 0.5
        rotations = int((span.starts + 1 - into_span % length) // length) + 1
        earliest = at.moved(-(into_span // length) * length)
        found = yield from self._first_slot(span, earliest, rotations)
        self.undecoded += found is None
        self._failures = self._failures + 1 if found is None else 0
        return found

    def _find_beacon(self, span: Span) -> Alignment | None:
        offsets = self._offsets(step=0.5)
        count = span.starts + self._scheme.frame_length
        readings = (span.read(span.at.moved(phase), count) for phase in span.phases)
        scores = np.array([beacon_scores(self._scheme, symbols, offsets) for symbols in readings])
        if scores.max() <= scores.mean() + _BEACON_DEVIATIONS * scores.std():
            return None
        phase, offset, start = np.unravel_index(scores.argmax(), scores.shape)
        return span.at.moved(int(start) + span.phases[phase], float(offsets[offset]))

    def _find_slots(self, span: Span) -> Search:
        """Probe the middle of the span, which any of its frames covers at least by half."""
        length = self._scheme.slot_length
        count = (self._probe_slots + 1) * length
        probe = span.at.moved(max(0, (span.starts + self._scheme.frame_length - count) // 2))
        readings = [span.read(probe.moved(phase), count) for phase in span.phases]
        for offsets, scores in self._score_tables(span, readings):
            yield
            shortlist = list(_separate_peaks(scores))
            peakiness = [
                self._score(without_carrier(readings[phase][start:], offsets[offset]))
                for phase, offset, start in shortlist
            ]
            if (best := _outlier(np.array(peakiness))) is not None:
                phase, offset, start = shortlist[best]
                at = probe.moved(start + span.phases[phase], float(offsets[offset]))
                return self._refine(span, at)
        return None

    def _score_tables(
        self, span: Span, readings: list[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield offsets with their scores as (phases, offsets, starts), the likeliest first."""
        if (search := self._fast_search) is not None:
            yield search.offsets, np.array([search.scores(symbols) for symbols in readings])
            return
        length = self._scheme.slot_length
        rating = span.band_power or (lambda offset: -abs(offset))
        offsets = sorted(self._offsets(step=0.5).tolist(), key=rating, reverse=True)
        work = len(readings) * length * self._peakiness.work(readings[0].shape[1])
        affordable = round(_EXHAUSTIVE_WORK / work)
        limit = min(affordable, _EXHAUSTIVE_OFFSETS) if span.band_power else affordable
        start = (self._probe_slots - 1) // 2 * length
        middles = [symbols[start : start + 2 * length] for symbols in readings]
        for offset in offsets[:limit]:
            scores = [[exhaustive_scores(self._peakiness, slots, offset)] for slots in middles]
            yield np.array([offset]), np.array(scores)

    def _refine(self, span: Span, at: Alignment) -> Alignment:
        """Halve the search's grid; tracking does the rest."""
        count = self._probe_slots * self._scheme.slot_length
        timings = (0.0, -0.25, 0.25) if span.band_power else (0.0,)
        step = 0.25 / self._scheme.slot_length if self.max_offset else 0.0
        for moves in ([(t, 0.0) for t in timings], [(0.0, f) for f in {0.0, -step, step}]):
            nearby = [at.moved(*move) for move in moves]
            at = max(nearby, key=lambda option: self._score(span.read(option, count)).sum())
        return at

    def _first_slot(self, span: Span, at: Alignment, rotations: int) -> Search:
        """Detect each slot from `at` on once, and see from which of them messages stitch."""
        scheme = self._scheme
        if rotations < 1:
            return None
        count = rotations + scheme.slots - 1
        slots = span.read(at, count * scheme.slot_length).reshape(count, scheme.slot_length, -1)
        detector = mu.Detector(
            scheme.codebook, slots.shape[2], backend=self._backend, threads=self._threads
        )
        detections: list[mu.Detection] = []

        def messages(first: int, receiver: str) -> float:
            frame = detections[first : first + scheme.slots]
            options: dict[str, Any] = {"backend": self._backend, "threads": self._threads}
            result = mu.stitch(scheme, frame, receiver, max_paths=_MAX_PATHS, **options)
            total = float(result.confidences.sum())
            is_enough = receiver == "threshold" or (total > _A_MESSAGE and is_convincing(result))
            return total if is_enough else 0.0

        # The threshold receiver misses weak frames, but is twenty times faster at saying no.
        is_sure = proves_alignment(scheme)
        for first in range(rotations):
            while len(detections) < first + scheme.slots:
                yield
                batch = slots[len(detections) :][:_SLOTS_AT_ONCE]
                detections += detector.detect_all(mu.sample_covariance(batch))
            yield
            if is_sure and messages(first, "threshold") and messages(first, "list"):
                return at.moved(first * scheme.slot_length)
        # A signal that never decodes gets the slow way ever more rarely.
        if is_sure and self._failures.bit_count() > 1:
            return None
        counts = []
        for first in range(rotations):
            yield
            counts.append(messages(first, "list"))
        best = int(np.argmax(counts))
        return at.moved(best * scheme.slot_length) if counts[best] else None

    def _score(self, symbols: np.ndarray) -> np.ndarray:
        """The peakiness of each of the probe's slots, which `symbols` begin with."""
        shape = self._probe_slots, self._scheme.slot_length, -1
        return self._peakiness(symbols[: shape[0] * shape[1]].reshape(shape))

    @functools.cached_property
    def _peakiness(self) -> Peakiness:
        return Peakiness(self._scheme.codebook)

    def _offsets(self, step: float) -> np.ndarray:
        return offset_grid(self.max_offset, self._scheme.slot_length, step)

    @functools.cached_property
    def _fast_search(self) -> EqualSpacingSearch | None:
        book = self._scheme.codebook
        if not isinstance(book, DftCodebook):
            return None
        search = EqualSpacingSearch(book, self._offsets(step=0.25), self._backend)
        return search if search.terms >= _MIN_TERMS else None


def _separate_peaks(scores: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The best places in (phases, offsets, starts), none on the flank of a better one."""
    remaining = scores.copy()
    for _ in range(_SHORTLIST):
        phase, offset, start = map(int, np.unravel_index(remaining.argmax(), remaining.shape))
        if remaining[phase, offset, start] == -np.inf:
            return
        yield phase, offset, start
        neighbours = np.arange(start - 1, start + 2) % remaining.shape[2]
        remaining[:, max(0, offset - 3) : offset + 4, neighbours] = -np.inf


def _outlier(peakiness: np.ndarray) -> int | None:
    """The row of (candidates, slots) that stands clear of the others, if one does."""
    best = int(peakiness.sum(axis=1).argmax())
    others = np.delete(peakiness, best, axis=0)
    if len(others) < 2:
        return best
    typical = np.median(others, axis=0)
    deviation = np.sqrt(np.sum((others - typical) ** 2) / (len(others) - 1))
    return best if np.sum(peakiness[best] - typical) > _SLOT_DEVIATIONS * deviation else None
