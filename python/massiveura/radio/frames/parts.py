"""Which parts of a frame count, and the events that they give. Only a run of pilots has several."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from massiveura.radio.events import Event, ReportKind
from massiveura.radio.frames.frame_grid import FrameGrid
from massiveura.radio.frames.plan import FrameReading
from massiveura.radio.frames.reorder import frames_report
from massiveura.radio.frames.stage import Stage
from massiveura.radio.frontend.window import Alignment, BufferExcerpt


class FrameParts:
    """A whole part lacks at most `most_missing` symbols.

    Attributes:
        handed_until: The end of the parts that a pause brought out before the rest of their frame.
    """

    def __init__(self, stage: Stage, grid: FrameGrid, most_missing: int) -> None:
        self.handed_until = -math.inf
        self._stage, self._grid, self._length = stage, grid, stage.format.part_length
        self._most_missing = most_missing

    def whole(self, stretch: BufferExcerpt, at: Alignment) -> tuple[bool, ...]:
        format = self._stage.format
        if not stretch.missing(at, format.frame_length) and self._is_new(at):
            return (True,) * format.parts
        return tuple(
            stretch.missing(part, self._length) <= self._most_missing and self._is_new(part)
            for part in self._places(at)
        )

    def end_of_whole(self, at: Alignment, reading: FrameReading) -> float:
        return at.place(self._length * (len(reading.whole) - reading.whole[::-1].index(True)))

    def events(
        self, number: int, at: Alignment, reading: FrameReading, count: int, end: int
    ) -> Iterator[Event]:
        """A `Frame` for each whole part of `count` frames, and reports of those that are lost.

        A slot that the start of the stream cuts, or its present `end`, is neither.
        """
        result, whole, parts = reading.result, reading.whole, self._places(at)
        results = [] if result is None else self._stage.parts(result)
        is_broken = len(reading.faults or ()) == len(reading.powers)
        why = "all antennas gave NaN or infinite samples" if is_broken else "samples are missing"
        due = [
            index
            for index, part in enumerate(parts)
            if whole[index]
            or len(parts) == 1
            or (part.first >= 0 and part.place(self._length) <= end and self._is_new(part))
        ]
        for is_whole, group in itertools.groupby(due, whole.__getitem__):
            indices = list(group)
            if result is None or not is_whole:
                lost = len(indices) + (count - 1) * len(parts) * (indices[-1] == due[-1])
                yield frames_report(ReportKind.LOST, number + indices[0], lost, why)
                continue
            for index in indices:
                frame = self._grid.frame(number + index, parts[index], results[index])
                if reading.symbols is not None:
                    symbols = reading.symbols[index * self._length :][: self._length]
                    frame = replace(frame, symbols=symbols)
                yield frame

    def _places(self, at: Alignment) -> list[Alignment]:
        return [at.moved(part * self._length) for part in range(self._stage.format.parts)]

    def _is_new(self, part: Alignment) -> bool:
        return part.place(1) >= self.handed_until
