"""A recording, played as a radio would give it."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

import numpy as np

from massiveura import checks, files
from massiveura.recordings import open_recording
from massiveura.recordings.raw import AntennasOverruled
from massiveura.recordings.sample_types import refuse_wrong_floats

from ..stream_block import StreamBlock
from .timed_stream import time_to_pmt


class recording_source(StreamBlock):
    """Play any recording that `massiveura decode` reads, as a stream of antenna vectors.

    The first sample, and the first after each gap, carry `rx_time` and `rx_rate` tags.

    Args:
        path: The recording, or a list of one file an antenna.
        antennas: M. It must be what the recording holds.
        sample_rate: For the tags, where the recording does not state its own.
        datatype: Of the samples, such as "ci16". By default, what the recording or its suffix
            says, or else cf32. Samples that are plainly of another type are refused.
        overrule: Take `antennas` and `sample_rate` even where the recording states others.
        reading: `variable`, `layout`, `consecutive`, `swap_iq` and `skew`, as for `open_recording`.
    """

    def __init__(
        self,
        path: files.PathLike | Sequence[files.PathLike],
        antennas: int,
        sample_rate: float,
        datatype: str | None = None,
        overrule: bool = False,
        **reading: Any,
    ) -> None:
        open_files = ExitStack()
        weakref.finalize(self, open_files.close)
        rate = sample_rate if overrule else None
        opening = open_recording(path, antennas, datatype or None, sample_rate=rate, **reading)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default" if overrule else "error", AntennasOverruled)
                self._recording = open_files.enter_context(opening)
        except AntennasOverruled as mismatch:
            raise ValueError(f"{mismatch}: correct antennas, or set overrule") from None
        refuse_wrong_floats(self._recording)
        description = self._recording.description
        self._rate = rate or description.sample_rate or checks.positive("sample_rate", sample_rate)
        self._start_time = max(description.start_time or Fraction(0), Fraction(0))
        super().__init__(out_sig=[(np.complex64, (antennas,))])
        self.rewind()

    def rewind(self) -> None:
        """Play from the beginning again. Call it while the flowgraph is stopped."""
        self._blocks = self._recording.blocks()
        self._waiting.clear()
        self._expected: int | None = None
        self.is_exhausted = False

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        block = next(self._blocks, None)
        self.is_exhausted = block is None
        if block is not None and len(block[1]):
            index, samples = block
            seconds = self._start_time + index / Fraction(self._rate)
            tags = {"rx_time": time_to_pmt(seconds), "rx_rate": float(self._rate)}
            self.emit(samples, {} if index == self._expected else tags)
            self._expected = index + len(samples)
        return 0
