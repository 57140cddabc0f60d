"""Tracks side by side, as antennas, and one after another, as consecutive files."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from massiveura.recordings.time_stamps import RATE_TOLERANCE, lost_between
from massiveura.recordings.tracks import Description, Run, Track

Part = Sequence[Track]  # what one file, collection or array holds

_FREQUENCY_TOLERANCE = 10.0  # hertz; chosen: channels that are tuned alike differ by millihertz
_START_TOLERANCE = 1e-6  # seconds; derived: the last digit that most writers of SigMF give
_SEAM_TOLERANCE = 0.1  # of a file's duration; chosen: far from files that start together
_IF_CONSECUTIVE = "if they follow each other in time, give `consecutive`"


class Stretch(NamedTuple):
    """Where every track has samples, and the run of each that holds them."""

    first: int
    end: int
    runs: tuple[Run, ...]


def shared_stretches(tracks: Sequence[Track]) -> list[Stretch]:
    for track in tracks:
        if not any(run.length for run in track.runs):
            raise ValueError(f"{track.name} holds no samples")
    stretches = [Stretch(run.first, run.end, (run,)) for run in tracks[0].runs if run.length]
    for track in tracks[1:]:
        stretches = list(_overlaps(stretches, track.runs))
        if not stretches:
            raise ValueError(
                f"{track.name} shares no samples with {tracks[0].name}: their core:global_index "
                f"must count on one clock, or {_IF_CONSECUTIVE}"
            )
    _warn_of_unequal_ends(tracks)
    return stretches


def shared_description(tracks: Sequence[Track], sample_rate: float | None) -> Description:
    """Return what the tracks say together. A `sample_rate` settles any dispute about that."""
    shared = {}
    for name in (field.name for field in fields(Description)):
        stated = [(t.name, v) for t in tracks if (v := getattr(t.description, name)) is not None]
        if not stated:
            continue
        first, shared[name] = stated[0]
        other = next((file for file, v in stated if not _agree(name, v, shared[name])), None)
        if other and name == "start_time":
            warnings.warn(
                f"{first} and {other} state different start times: taking them as simultaneous; "
                + _IF_CONSECUTIVE,
                stacklevel=3,
            )
        elif other and not (name == "sample_rate" and sample_rate):
            raise ValueError(
                f"{first} and {other} differ in {name.replace('_', ' ')}, so they are not parts "
                "of one recording: decode them one at a time"
            )
    return Description(**shared)


def follow_each_other(parts: Sequence[Part]) -> bool:
    """Whether, by their own metadata, each part starts where the one before it ends."""

    def follows(earlier: Part, later: Part) -> bool:
        if _first(later) >= _end(earlier) > 0:
            return True
        said, start = earlier[0].description, later[0].description.start_time
        if start is None or said.start_time is None or said.sample_rate is None:
            return False
        duration = (_end(earlier) - _first(earlier)) / said.sample_rate
        return math.isclose(start - said.start_time, duration, rel_tol=_SEAM_TOLERANCE)

    return all(follows(*pair) for pair in itertools.pairwise(parts))


def one_after_another(parts: Sequence[Part], sample_rate: float | None) -> list[Track]:
    """Join parts with the same antennas, leaving the gaps that their indices or times show."""
    shifts = [0]
    for earlier, later in itertools.pairwise(parts):
        if [track.channels for track in earlier] != [track.channels for track in later]:
            raise ValueError(
                f"{earlier[0].name} and {later[0].name} hold different antennas, so one does not "
                "continue the other: decode them one at a time"
            )
        lost = _first(later) - _end(earlier)
        if lost < 0:  # each counts its own samples from the beginning
            said = earlier[0].description.updated(Description(sample_rate=sample_rate))
            length = _end(earlier) - _first(earlier)
            lost = lost_between(later[0].name, said, length, later[0].description)
        shifts.append(shifts[-1] + _end(earlier) + lost - _first(later))
    return [_chained(tracks, shifts, sample_rate) for tracks in zip(*parts, strict=True)]


def _chained(tracks: Sequence[Track], shifts: Sequence[int], sample_rate: float | None) -> Track:
    undated = [replace(t, description=replace(t.description, start_time=None)) for t in tracks[1:]]
    runs = [
        run._replace(first=run.first + shift)
        for track, shift in zip(tracks, shifts, strict=True)
        for run in track.runs
    ]
    description = shared_description([tracks[0], *undated], sample_rate)
    return Track(f"{tracks[0].name} to {tracks[-1].name}", tracks[0].channels, runs, description)


def _first(part: Part) -> int:
    return min(track.runs[0].first for track in part)


def _end(part: Part) -> int:
    return max(track.runs[-1].end for track in part)


def _agree(name: str, one: Any, other: Any) -> bool:
    if name == "start_time":
        return bool(abs(one - other) <= _START_TOLERANCE)
    if name in ("frequency", "frequency_offset"):
        return math.isclose(one, other, abs_tol=_FREQUENCY_TOLERANCE)
    if name in ("sample_rate", "samples_per_symbol", "rolloff"):
        return math.isclose(one, other, rel_tol=RATE_TOLERANCE)
    return bool(one == other)


def _overlaps(stretches: Sequence[Stretch], runs: Sequence[Run]) -> Iterator[Stretch]:
    left = right = 0
    while left < len(stretches) and right < len(runs):
        stretch, run = stretches[left], runs[right]
        first, end = max(stretch.first, run.first), min(stretch.end, run.end)
        if first < end:
            yield Stretch(first, end, (*stretch.runs, run))
        left, right = (left + 1, right) if stretch.end < run.end else (left, right + 1)


def _warn_of_unequal_ends(tracks: Sequence[Track]) -> None:
    ends = {track.name: track.runs[-1].end for track in tracks}
    shortest = min(ends, key=ends.__getitem__)
    if missing := max(ends.values()) - ends[shortest]:
        warnings.warn(
            f"{shortest} is cut off: it is {missing} samples shorter than the longest file, "
            f"and reading stops where it ends; the files are read as antennas: {_IF_CONSECUTIVE}",
            stacklevel=4,
        )
