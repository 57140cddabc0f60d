"""A recording, whatever its format: antennas side by side on one time line, with gaps."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.radio import Waveform

_BLOCK_VALUES = 1 << 18
_MIN_BLOCK_SAMPLES = 64


@dataclass(frozen=True)
class Description:
    """What a recording says about its signal. None is unknown.

    `start_time` is that of the first sample, in seconds since 1970 (UTC).
    """

    scheme: Scheme | None = None
    sample_rate: float | None = None
    samples_per_symbol: float | None = None
    rolloff: float | None = None
    beacon: bool | None = None
    frequency: float | None = None
    start_time: Fraction | None = None

    def updated(self, other: Description) -> Description:
        """Return this description, overruled by all that `other` knows."""
        known = {name: value for name, value in vars(other).items() if value is not None}
        return replace(self, **known)

    def waveform(self) -> Waveform:
        """Return the waveform, which has one sample a symbol unless that is known."""
        known = {field.name: getattr(self, field.name) for field in fields(Waveform)}
        stated = {name: value for name, value in known.items() if value is not None}
        return Waveform(**{"samples_per_symbol": 1, **stated})


class Run(NamedTuple):
    """Samples without a gap, from sample `first` of the time line.

    `read(start, count)` counts from the run's beginning. It returns (count, channels) samples, or
    fewer if the file is cut off.
    """

    first: int
    length: int
    read: Callable[[int, int], np.ndarray]

    @property
    def end(self) -> int:
        return self.first + self.length


@dataclass(frozen=True)
class Track:
    """The channels of one file."""

    name: str
    channels: int
    runs: Sequence[Run]
    description: Description = Description()
    is_raw: bool = False


class _Stretch(NamedTuple):
    """Where every track has samples, and the run of each that holds them."""

    first: int
    end: int
    runs: tuple[Run, ...]


class Recording:
    """The samples of an array, which stay on disk until `blocks` asks for them.

    Attributes:
        names: The files, in the order of their antennas.
        antennas: How many channels they hold together.
        length: Samples of each antenna, without those lost in gaps.
        description: What the metadata says.
        is_raw: Whether the sample type and antenna count rest on the caller's word.
    """

    def __init__(self, tracks: Sequence[Track]) -> None:
        self.names = [track.name for track in tracks]
        channels = sum(track.channels for track in tracks)
        self.antennas = checks.integer("the number of antennas", channels, 1, checks.MAX_ANTENNAS)
        self.description = _shared_description(tracks)
        self.is_raw = any(track.is_raw for track in tracks)
        self._stretches = _shared_stretches(tracks)
        self.length = sum(stretch.end - stretch.first for stretch in self._stretches)
        _warn_of_unequal_ends(tracks)

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (index, samples) in order, with samples as (time, antennas).

        The index counts from the first sample and includes lost ones, so it jumps at a gap.
        """
        size = max(_BLOCK_VALUES // self.antennas, _MIN_BLOCK_SAMPLES)
        done = 0
        for first, end, runs in self._stretches:
            for index in range(first, end, size):
                count = min(size, end - index)
                parts = [run.read(index - run.first, count) for run in runs]
                lengths = [len(part) for part in parts]
                whole = min(lengths)
                done += whole
                if whole:
                    samples = np.hstack([part[:whole] for part in parts])
                    yield index - self._stretches[0].first, np.ascontiguousarray(samples)
                if whole < count:
                    self._stop_at_cut(self.names[lengths.index(whole)], done)
                    return

    def _stop_at_cut(self, name: str, done: int) -> None:
        if done == 0:
            raise ValueError(f"{name} is cut off before the first sample of its last antenna")
        warnings.warn(f"{name} is cut off after {done} of {self.length} samples", stacklevel=3)


def _shared_stretches(tracks: Sequence[Track]) -> list[_Stretch]:
    for track in tracks:
        if not any(run.length for run in track.runs):
            raise ValueError(f"{track.name} holds no samples")
    stretches = [_Stretch(run.first, run.end, (run,)) for run in tracks[0].runs if run.length]
    for track in tracks[1:]:
        stretches = list(_overlaps(stretches, track.runs))
        if not stretches:
            raise ValueError(
                f"{track.name} shares no samples with {tracks[0].name}: their core:global_index "
                "must count on one clock"
            )
    return stretches


def _overlaps(stretches: Sequence[_Stretch], runs: Sequence[Run]) -> Iterator[_Stretch]:
    left = right = 0
    while left < len(stretches) and right < len(runs):
        stretch, run = stretches[left], runs[right]
        first, end = max(stretch.first, run.first), min(stretch.end, run.end)
        if first < end:
            yield _Stretch(first, end, (*stretch.runs, run))
        left, right = (left + 1, right) if stretch.end < run.end else (left, right + 1)


def _shared_description(tracks: Sequence[Track]) -> Description:
    shared = {}
    for name in (field.name for field in fields(Description)):
        stated = [(t.name, v) for t in tracks if (v := getattr(t.description, name)) is not None]
        if not stated:
            continue
        first, shared[name] = stated[0]
        other = next((file for file, value in stated if value != shared[name]), None)
        if other and name == "start_time":
            warnings.warn(
                f"{first} and {other} state different start times: taking them as simultaneous",
                stacklevel=3,
            )
        elif other:
            raise ValueError(
                f"{first} and {other} differ in {name.replace('_', ' ')}, so they are not antennas "
                "of one array: decode them one at a time"
            )
    return Description(**shared)


def _warn_of_unequal_ends(tracks: Sequence[Track]) -> None:
    ends = {track.name: track.runs[-1].end for track in tracks}
    shortest = min(ends, key=ends.__getitem__)
    if missing := max(ends.values()) - ends[shortest]:
        warnings.warn(
            f"{shortest} is cut off: it is {missing} samples shorter than the longest file, "
            "and reading stops where it ends",
            stacklevel=3,
        )
