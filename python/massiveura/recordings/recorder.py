"""Recording a live stream as SigMF, with its gaps."""

from __future__ import annotations

import json
import time
from fractions import Fraction
from typing import Any

import numpy as np

from massiveura import checks, files
from massiveura.radio.frontend.clock import SampleClock, is_date
from massiveura.recordings.sigmf_metadata import META, metadata_text, set_time
from massiveura.recordings.tracks import Description
from massiveura.recordings.writing import output_datatype, output_paths

_SAVE_INTERVAL = 5.0  # seconds; chosen: saving at every gap could itself cause the next one


class Recorder:
    """Appends samples to a SigMF pair that can be read at any time, even after a crash.

    Each gap starts a capture whose `core:global_index` counts the lost samples. Nothing is
    written, or replaced, before the first sample.

    Attributes:
        clipped: Values that passed +-1 and did not fit an integer `datatype`.
    """

    def __init__(
        self,
        path: files.PathLike,
        antennas: int,
        description: Description,
        datatype: str = "cf32",
        overwrite: bool = False,
    ) -> None:
        self.paths = output_paths(path)
        if self.paths[0].suffix != META:
            raise ValueError(f"a live recording is a SigMF pair: end {path} in {META}")
        self._overwrite = overwrite
        self._refuse_overwrite()
        self._antennas = checks.antennas(antennas)
        self._kind = output_datatype(self.paths[0], datatype)
        self._clock = SampleClock(checks.positive("sample_rate", description.sample_rate))
        # Neither the checksum nor the length is known while the recording grows.
        self._document = json.loads(metadata_text(description, self._kind, antennas, 1))
        self._document["annotations"] = []
        self._captures: list[dict[str, Any]] = self._document["captures"]
        self._captures[0]["core:global_index"] = 0
        self.clipped = self._written = self._lost = 0
        self._unsaved = True
        self._saved_at = -_SAVE_INTERVAL

    def set_rate(self, sample_rate: float) -> None:
        """Put the rate that the radio really gives in place of the one that it was asked for."""
        fields = self._document["global"]
        if (ratio := fields.get("massiveura:samples_per_symbol", 1)) != 1:
            fields["massiveura:samples_per_symbol"] = ratio * sample_rate / float(self._clock.rate)
        fields["core:sample_rate"] = sample_rate
        self._clock, self._unsaved = SampleClock(sample_rate), True

    def set_time(self, seconds: float | Fraction) -> int:
        """Give the time of the next sample. Returns how many samples were lost before it."""
        lost = self._clock.observe(self._written + self._lost, seconds)
        if lost or not self._written:
            self._lost += max(lost, 0)
            if self._captures[-1]["core:sample_start"] < self._written:
                self._captures.append({**self._captures[-1], "core:sample_start": self._written})
            self._captures[-1]["core:global_index"] = self._written + self._lost
            set_time(self._captures[-1], Fraction(seconds), is_date(seconds))
            self._unsaved = True
        return max(lost, 0)

    def note_overflow(self) -> None:
        """Say that an unknown number of samples were lost before the next one."""
        place = {"core:sample_start": self._written, "core:sample_count": 0}
        self._document["annotations"].append({**place, "core:label": "overflow"})
        self._unsaved = True

    def write(self, samples: np.ndarray) -> None:
        """Append (time, antennas) samples."""
        if samples.shape[1:] != (self._antennas,):
            raise ValueError(f"samples must be (time, {self._antennas}), not {samples.shape}")
        if not self._written:
            self._refuse_overwrite()
        data, clipped = self._kind.pack(samples)
        mode = "ab" if self._written else "wb"
        with files.writing_to(self.paths[1]), open(self.paths[1], mode) as file:
            file.write(data)
        self._written += len(samples)
        self.clipped += clipped
        if time.monotonic() - self._saved_at >= _SAVE_INTERVAL:
            self.save()

    def save(self) -> None:
        """Bring the metadata up to date. Call it when the stream stops or pauses."""
        if self._unsaved and self._written:
            with files.atomic_write(self.paths[0], overwrite=True) as temporary:
                temporary.write_text(json.dumps(self._document, indent=4) + "\n", "utf-8")
            self._unsaved, self._saved_at = False, time.monotonic()

    def _refuse_overwrite(self) -> None:
        for path in self.paths:
            files.refuse_overwrite(path, self._overwrite)
