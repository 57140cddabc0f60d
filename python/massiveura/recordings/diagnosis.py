"""`massiveura.diagnosis` under its earlier name, and with its earlier arguments."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from massiveura import diagnosis
from massiveura.air.scheme import Scheme
from massiveura.diagnosis import Hint, diagnose
from massiveura.radio import StreamConfig, Waveform
from massiveura.recordings.recording import Recording
from massiveura.recordings.rereading import Rereader

__all__ = ["Diagnosis", "Hint", "Setup", "diagnose"]


def Setup(
    scheme: Scheme,
    waveform: Waveform,
    sample_rate: float | None = None,
    max_carrier_offset: float | None = None,
    frequency_offset: float = StreamConfig.frequency_offset,
    others: Mapping[str, Any] | None = None,
) -> StreamConfig:
    carriers = {"max_carrier_offset": max_carrier_offset, "frequency_offset": frequency_offset}
    return StreamConfig(scheme, 1, waveform, sample_rate).updated(**carriers, **others or {})


class Diagnosis(diagnosis.Diagnosis):
    def __init__(self, setup: StreamConfig, antennas: int, recording: Recording | None = None):
        rereading = partial(Rereader, recording) if recording else None
        super().__init__(setup.updated(antennas=antennas), rereading)
