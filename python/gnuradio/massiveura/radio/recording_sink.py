"""An array's streams to a SigMF recording."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from massiveura import checks, files
from massiveura.air.kinds import scheme_or_pilots
from massiveura.radio import Waveform
from massiveura.recordings import Description
from massiveura.recordings.recorder import Recorder

from ..items import Signalling
from .timed_stream import TimedStreamSink


class recording_sink(TimedStreamSink):
    """Record an array as SigMF, with the scheme, the rates, the time and the gaps.

    `massiveura decode` or `detect` then needs nothing but the file's name. A restart appends.

    Args:
        path: The name of the .sigmf-meta and .sigmf-data pair.
        scheme: A scheme, a preset's name, a scheme file, or a codebook of pilots.
        antennas: M.
        sample_rate: Of each stream.
        samples_per_symbol, rolloff, beacon: As for `Waveform`.
        frequency: The carrier in hertz, for the record; None leaves it out.
        datatype: "cf32", or "ci16" at half the size.
        overwrite: Replace an existing recording.
        separate_streams: Take M complex streams instead of one stream of M-vectors.
        frequency_offset: Where the signal lies, in hertz above `frequency`, for the record.
    """

    def __init__(
        self,
        path: files.PathLike,
        scheme: Signalling,
        antennas: int,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        rolloff: float = Waveform.rolloff,
        beacon: bool = False,
        frequency: float | None = None,
        datatype: str = "cf32",
        overwrite: bool = False,
        separate_streams: bool = True,
        frequency_offset: float = 0.0,
    ) -> None:
        sent, waveform = scheme_or_pilots(scheme), Waveform(samples_per_symbol, rolloff, beacon)
        waveform.check_for(sent)
        description = Description(
            sent,
            sample_rate,
            frequency=frequency,
            frequency_offset=checks.finite("frequency_offset", frequency_offset) or None,
            **vars(waveform),
        )
        self._recorder = Recorder(path, antennas, description, datatype, overwrite)
        super().__init__(antennas, sample_rate, separate_streams)

    def take(self, samples: np.ndarray) -> None:
        clipped = self._recorder.clipped
        self._recorder.write(samples)
        if self._recorder.clipped > clipped:
            self.warn(f"{self._recorder.clipped} values passed +-1 and were clipped: record cf32")

    def take_rate(self, rate: float) -> None:
        self._recorder.set_rate(rate)

    def take_time(self, seconds: Fraction) -> None:
        self._recorder.set_time(seconds)

    def take_overflow(self) -> None:
        self.warn("the radio overflowed, and does not say by how many samples")
        self._recorder.note_overflow()

    def stop(self) -> bool:
        with self.failing_on_error():
            self._recorder.save()
        return bool(super().stop())
