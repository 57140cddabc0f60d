"""A recording, whatever its format: antennas side by side on one time line, with gaps."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from massiveura import checks
from massiveura.radio.frontend.clock import MAX_POSITION
from massiveura.recordings.corrections import Block, check_skew, in_step, swapped
from massiveura.recordings.joining import shared_description, shared_stretches
from massiveura.recordings.tracks import Description, Reading, Track

_BLOCK_VALUES = 1 << 18  # untuned: 2 MiB, which a core's cache still holds
_MIN_BLOCK_SAMPLES = 64  # untuned: keeps a large array's blocks from being mostly overhead

# Limits on input.
_MAX_SPAN = 1 << 53  # samples, lost ones included: a double still counts them exactly
_MAX_SECONDS = 1e10  # three centuries
_START_TIMES = (-1e10, 1e11)  # seconds since 1970: even that much later, a year has four digits
_MAX_FREQUENCY = 1e12  # hertz, as in SigMF


class Recording:
    """The samples of an array, which stay on disk until `blocks` asks for them.

    Attributes:
        names: The files, in the order of their antennas.
        antennas: How many channels they hold together.
        length: Samples of each antenna, without those lost in gaps. A pipe counts those so far.
        description: What the metadata says.
        is_raw: Whether the sample type and antenna count rest on the caller's word.
        is_live: Whether the samples come through a pipe, and so can be read only once.
        paths, reading: What `open_recording` was given.
    """

    is_live = False

    def __init__(
        self, tracks: Sequence[Track], reading: Reading | None = None, paths: Sequence[Path] = ()
    ) -> None:
        self.tracks, self.reading, self.paths = tracks, reading or Reading(), paths
        self.names = [track.name for track in tracks]
        channels = sum(track.channels for track in tracks)
        self.antennas = checks.antennas(channels, "the number of antennas")
        check_skew(self.reading.skew, self.antennas)
        self.description = _plausible(
            self.names[0], shared_description(tracks, self.reading.sample_rate)
        )
        self.is_raw = any(track.is_raw for track in tracks)
        self._stretches = [] if self.is_live else shared_stretches(tracks)
        self.length = sum(stretch.end - stretch.first for stretch in self._stretches)
        if self._stretches:
            self._check_lost(self._stretches[-1].end - self.origin - self.length)

    @property
    def origin(self) -> int:
        """Where the first sample lies on the time line of the tracks' runs."""
        return self._stretches[0].first if self._stretches else 0

    def index_of(self, stored: int) -> int:
        """The index, as in `blocks`, of the sample that follows `stored` others in the files."""
        index = self.origin
        for first, end, _ in self._stretches:
            index, stored = first + stored, stored - (end - first)
            if stored < 0:
                break
        return index - self.origin

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield (index, samples) in order, with samples as (time, antennas).

        The index counts from the first sample and includes lost ones, so it jumps at a gap. A file
        is read from the index `start` on. A pipe that has gone quiet yields empty blocks.
        """
        blocks = self._stored_blocks(start)
        if self.reading.swap_iq:
            blocks = ((index, swapped(samples)) for index, samples in blocks)
        return in_step(blocks, self.reading.skew) if any(self.reading.skew) else blocks

    def _stored_blocks(self, start: int) -> Iterator[Block]:
        size = max(_BLOCK_VALUES // self.antennas, _MIN_BLOCK_SAMPLES)
        done = 0
        for first, end, runs in self._stretches:
            for index in range(max(first, self.origin + start), end, size):
                count = min(size, end - index)
                parts = [run.read(index - run.first, count) for run in runs]
                lengths = [len(part) for part in parts]
                whole = min(lengths)
                done += whole
                if whole:
                    yield index - self.origin, side_by_side([part[:whole] for part in parts])
                if whole < count:
                    self._stop_at_cut(self.names[lengths.index(whole)], start + done)
                    return

    def _check_lost(self, count: int) -> None:
        rate = self.reading.sample_rate or self.description.sample_rate
        if count > _MAX_SPAN or (rate and count > _MAX_SECONDS * rate):
            raise ValueError(
                f"{self.names[0]} is damaged: its time stamps or counters would mean that "
                f"{count:.3g} samples were lost"
            )

    def _stop_at_cut(self, name: str, done: int) -> None:
        if done == 0:
            raise ValueError(f"{name} is cut off before the first sample of its last antenna")
        warnings.warn(f"{name} is cut off after {done} of {self.length} samples", stacklevel=3)


def _plausible(name: str, said: Description) -> Description:
    """Decoding needs neither the date nor the frequency, so an absurd one is only a warning."""
    # The receiver's clock counts samples from 1970.
    latest = min(_START_TIMES[1], MAX_POSITION / (said.sample_rate or 1))
    if said.start_time is not None and not _START_TIMES[0] < said.start_time < latest:
        warnings.warn(
            f"{name}: ignoring a start time that is too far from 1970 to count samples to",
            stacklevel=3,
        )
        said = replace(said, start_time=None)
    if abs(said.frequency or 0) > _MAX_FREQUENCY:
        warnings.warn(f"{name}: ignoring a frequency of {said.frequency:g} Hz", stacklevel=3)
        said = replace(said, frequency=None)
    return said


def side_by_side(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))
