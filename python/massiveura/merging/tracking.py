"""The offset between a receiver's clock and the others', from the payloads that they share.

Each pairing of a hearing with a message of the same payload implies an offset. The true pairings
agree on one, which drifts slowly and seldom jumps. A Viterbi search with a beam finds the track of
pairings that has the most evidence, less a cost for each jump.
"""

from __future__ import annotations

import bisect
import itertools
import math
import statistics
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from massiveura.merging import tuning
from massiveura.merging.sources import Hearing, Source


@dataclass(slots=True, eq=False)
class Sent:
    """One transmission, at a `time` on the common time line that may be off by `slack`.

    Attributes:
        run: Only times of the same run can be compared.
        is_sure: Whether its hearings are one message by more than a good guess.
    """

    hearings: list[Hearing]
    time: float
    run: Hashable
    slack: float = 0.0
    is_sure: bool = True


class Anchor(NamedTuple):
    """A hearing that is taken for a copy of `sent`, and whether others prove that offset."""

    hearing: Hearing
    sent: Sent
    is_single: bool
    is_proven: bool


class _Track(NamedTuple):
    """Ends with a pairing of the `number`th shared hearing."""

    score: float
    number: int
    hearing: Hearing
    sent: Sent
    before: _Track | None
    is_jump: bool

    @property
    def runs(self) -> Hashable:
        return self.hearing.run, self.sent.run


TIME, _SCORE = attrgetter("time"), attrgetter("score")
_FEWEST_SPANS = 3  # derived: those of three payloads, the fewest that check each other


class Tracker:
    """Matches one source's `hearings` to the `known` messages of each payload, all in order.

    Args:
        first: The source whose clock the common time line follows.

    Attributes:
        shared: The hearings whose payload is known.
    """

    def __init__(
        self, hearings: Sequence[Hearing], known: Mapping[bytes, list[Sent]], first: Source
    ) -> None:
        self.shared = [each for each in hearings if each.payload in known]
        self._known = known
        own = Counter(each.payload for each in self.shared)
        self._copies = {payload: max(count, len(known[payload])) for payload, count in own.items()}
        singles = [each for each in self.shared if self._copies[each.payload] == 1]
        spans = _spans([(each.time, known[each.payload][0].time) for each in singles])
        self._scale = _scale(spans, hearings[0].source, first)
        self._tolerance = _tolerance([(self._scale * own, other) for own, other in spans])

    def anchors(self) -> list[Anchor]:
        """The pairings of the best track."""
        pairings, track = [], self._search()
        while track:
            pairings.append(track)
            track = track.before
        pairings.reverse()
        starts = [index for index, each in enumerate(pairings) if each.is_jump]
        anchors = []
        for start, stop in itertools.pairwise([*starts, len(pairings)]):
            is_proven = self._proves(stretch := pairings[start:stop])
            anchors += [
                Anchor(each.hearing, each.sent, self._copies[each.hearing.payload] == 1, is_proven)
                for each in stretch
            ]
        return anchors

    def expect(self, hearing: Hearing, anchor: Anchor | _Track) -> tuple[float, float]:
        """The common time of `hearing` by the offset at `anchor`, and its slack."""
        elapsed = self._scale * (hearing.time - anchor.hearing.time)
        return anchor.sent.time + elapsed, anchor.sent.slack + tuning.DRIFT * abs(elapsed)

    def near(self, payload: bytes, time: float, slack: float) -> list[Sent]:
        """The messages just before and after `time`, if they are within reach."""
        known, reach = self._known.get(payload, []), self._tolerance + slack
        index = bisect.bisect(known, time, key=TIME)
        either = known[max(index - 1, 0) : index + 1]
        return [sent for sent in either if abs(sent.time - time) <= reach + sent.slack]

    def _search(self) -> _Track | None:
        beam: list[_Track] = []  # the best first
        # The best track that ends in each pair of runs. Leaving it for another pair is free.
        exits: dict[Hashable, _Track | None] = {None: None}
        opened = 0
        for number, hearing in enumerate(self.shared):
            is_lost = beam and number - beam[0].number > tuning.OPENING
            if is_lost and number > tuning.REOPENING * opened + 3 * tuning.OPENING:
                opened = number
            grown, waiting = self._grow(beam, number, hearing)
            reach = tuning.WIDE_SEARCH if number - opened < tuning.OPENING else tuning.NEAR_SEARCH
            for sent in self._worth_trying(hearing, beam, reach):
                if jump := self._jump(exits, number, hearing, sent, grown.get(sent)):
                    grown[sent] = jump
            for track in grown.values():
                if track.score > _score(exits.get(track.runs)):
                    exits[track.runs] = track
            beam = sorted([*grown.values(), *waiting], key=_SCORE, reverse=True)
            least = beam[0].score - tuning.JUMP  # below it, a jump from the best does as well
            best = sorted(exits.items(), key=lambda each: -_score(each[1]))[: tuning.BEST_TRACKS]
            exits = {runs: track for runs, track in best if _score(track) >= least}
            beam = [track for track in beam if track.score >= least]
            if number - opened > 2 * tuning.OPENING:
                others = sorted(beam[tuning.BEST_TRACKS :], key=lambda track: -track.number)
                beam[tuning.BEST_TRACKS :] = others[: tuning.LATEST_TRACKS]
        return beam[0] if beam else None

    def _grow(
        self, beam: Sequence[_Track], number: int, hearing: Hearing
    ) -> tuple[dict[Sent, _Track], list[_Track]]:
        """The tracks that go on with `hearing`, by what they pair it with, and the others."""
        grown: dict[Sent, _Track] = {}
        waiting = []
        for track in beam:
            time, slack = self.expect(hearing, track)
            fitting = [
                each for each in self.near(hearing.payload, time, slack) if each != track.sent
            ]
            if not fitting:
                waiting.append(track)
            for sent in fitting:
                if sent not in grown or track.score > _score(grown[sent].before):
                    # An offset that outlasts a run is as good as any hint at a new one.
                    hint = tuning.HINTED * (track.runs != (hearing.run, sent.run))
                    score = track.score + hint + self._evidence(hearing, sent)
                    grown[sent] = _Track(score, number, hearing, sent, track, False)
        return grown, waiting

    def _worth_trying(self, hearing: Hearing, beam: Sequence[_Track], reach: int) -> Iterator[Sent]:
        """The messages at the start, and where the best track, a date or an arrival points."""
        known = self._known[hearing.payload]
        if len(known) <= reach:
            return iter(known)
        time = self.expect(hearing, beam[0])[0] if beam else hearing.time
        centres = [0, bisect.bisect(known, time, key=TIME)]
        for clock in map(attrgetter, ("date", "arrival")):
            if (own := clock(hearing)) is not None:
                centres.append(bisect.bisect(known, own, key=lambda s: clock(s.hearings[0]) or 0))
        nearby = (known[max(centre - reach, 0) : centre + reach] for centre in centres)
        return iter(dict.fromkeys(itertools.chain.from_iterable(nearby)))

    def _jump(
        self,
        exits: Mapping[Hashable, _Track | None],
        number: int,
        hearing: Hearing,
        sent: Sent,
        rival: _Track | None,
    ) -> _Track | None:
        """The best track that takes up the offset of this pairing, if it beats `rival`."""
        best, least = None, _score(rival.before) if rival else -math.inf
        for runs, before in exits.items():
            is_back = before is not None and before.sent.time >= sent.time
            if is_back and self._copies[hearing.payload] > 1:
                continue  # those copies have been passed
            # Else a payload that was sent again after the other's restart would be a free detour.
            is_return = is_back and before is not None and before.hearing.run == hearing.run
            cost = tuning.JUMP * (is_return or runs == (hearing.run, sent.run))
            if _score(before) - cost > least:
                least = _score(before) - cost
                hint = 0.0 if cost else tuning.HINTED * max(_agreements(hearing, sent))
                score = least + hint + self._evidence(hearing, sent)
                best = _Track(score, number, hearing, sent, before, True)
        return best

    def _evidence(self, hearing: Hearing, sent: Sent) -> float:
        """The more often a payload repeats, the more offsets it fits, and the less it says."""
        if (copies := self._copies[hearing.payload]) == 1:
            return 1.0
        share = tuning.REPEATED / min(copies, tuning.MOST_COPIES) ** 1.5
        return share * (1 + sum(_agreements(hearing, sent)) + _is_bound(hearing, sent))

    def _proves(self, stretch: Sequence[_Track]) -> bool:
        """Whether so many pairings cannot share an offset by chance, or by a sensor's period."""
        firm = sum(
            self._copies[each.hearing.payload] == 1 or _is_bound(each.hearing, each.sent)
            for each in stretch
        )
        if firm >= tuning.PROVING_SINGLES:
            return True
        spanned = stretch[-1].number - stretch[0].number
        if len(stretch) < max(tuning.PROVING_REPEATS, tuning.PROVING_SHARE * spanned):
            return False
        gaps = [b.sent.time - a.sent.time for a, b in itertools.pairwise(stretch)]
        periods = [min(gaps) / missed for missed in (1, 2, 3) if min(gaps) > 0]
        return not any(
            all(
                abs(math.remainder(gap, period)) < self._tolerance + tuning.DRIFT * gap
                for gap in gaps
            )
            for period in periods
        )


def date_gap(hearing: Hearing, sent: Sent) -> float | None:
    return _gap(hearing.date, sent.hearings[0].date)


def _gap(own: float | None, other: float | None) -> float | None:
    return None if own is None or other is None else abs(own - other)


def _agreements(hearing: Hearing, sent: Sent) -> list[float]:
    """Of their dates and of their arrivals, each from 0 to 1."""
    gaps = date_gap(hearing, sent), _gap(hearing.arrival, sent.hearings[0].arrival)
    return [0.0 if gap is None else 1 / (1 + gap / tuning.HINT_SCALE) for gap in gaps]


def _is_bound(hearing: Hearing, sent: Sent) -> bool:
    return hearing.bond is not None and any(each.bond is hearing.bond for each in sent.hearings)


def _score(track: _Track | None) -> float:
    return track.score if track else 0.0


def _spans(times: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The time from one message to a later one, by either clock. A frame's messages count as one.

    A payload that was sent twice spoils its spans, so they also leap over one or two.
    """
    spans = {}
    for leap in (1, 2, 3):
        for earlier, later in zip(times, times[leap:], strict=False):
            span = later[0] - earlier[0], later[1] - earlier[1]
            if span[0] > tuning.FINEST_TOLERANCE:
                spans[round(later[0], 3), round(span[0], 3), round(span[1], 3)] = span
    return list(spans.values())


def _scale(spans: Sequence[tuple[float, float]], source: Source, first: Source) -> float:
    """The seconds of `first` in one of `source`. An unknown sample rate is most likely the same."""
    if source.is_timed and first.is_timed:
        return 1.0
    likely = source.rate / first.rate
    ratios = sorted(other / own for own, other in spans if other > 0)
    ends = (bisect.bisect(ratios, each * tuning.SAME_RATIO) for each in ratios)
    agreeing = max(itertools.starmap(range, enumerate(ends)), key=len, default=range(0))
    is_borne_out = any(abs(each / likely - 1) < tuning.DRIFT for each in ratios)
    if is_borne_out or len(agreeing) < _FEWEST_SPANS:
        return likely
    return ratios[statistics.median_low(agreeing)]


def _tolerance(spans: Sequence[tuple[float, float]]) -> float:
    """From the scatter that no steady drift explains, in the quarter of the spans that fit best."""
    if len(spans) < _FEWEST_SPANS:
        return tuning.USUAL_TOLERANCE
    scatter = min(
        sorted(abs(other - ratio * own) for own, other in spans)[len(spans) // 4]
        for ratio in (1.0, statistics.median(other / own for own, other in spans))
    )
    # If far more spans fit exactly than that scatter lets, it is of payloads that were sent again.
    reaches = [tuning.FINEST_TOLERANCE + tuning.DRIFT * own for own, _ in spans]
    exact = sum(abs(b - a) < reach for (a, b), reach in zip(spans, reaches, strict=True))
    if scatter > tuning.WIDEST_TOLERANCE or 4 * scatter * exact > tuning.SURPRISE * sum(reaches):
        return tuning.USUAL_TOLERANCE
    return min(max(tuning.SCATTERS * scatter, tuning.FINEST_TOLERANCE), tuning.WIDEST_TOLERANCE)
