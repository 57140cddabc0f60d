"""The settings that a flowgraph needs to receive a recording."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from massiveura import files
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import scheme_or_pilots
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.radio import Waveform
from massiveura.recordings.opening import open_recording
from massiveura.recordings.tracks import Description


@dataclass(frozen=True)
class RecordingInfo:
    """Like a `Description`, but with nothing unknown: the defaults stand in for that.

    For pilots, `scheme` is their codebook, as the blocks take it.
    """

    scheme: Scheme | Codebook = field(default_factory=lambda: Scheme.preset("testbed"))
    antennas: int = 8
    sample_rate: float = 200e3
    samples_per_symbol: float = Waveform.samples_per_symbol
    rolloff: float = Waveform.rolloff
    beacon: bool = Waveform.beacon
    frequency_offset: float = 0.0

    @classmethod
    def of(
        cls,
        path: files.PathLike | Sequence[files.PathLike],
        scheme: Scheme | Codebook | files.PathLike | None = None,
        antennas: int = 0,
        sample_rate: float = 0,
        samples_per_symbol: float = 0,
        datatype: str = "",
    ) -> RecordingInfo:
        """Read a recording's metadata. An argument overrules it, unless it is 0 or empty."""
        given = Description(
            scheme_or_pilots(scheme) if scheme else None,
            sample_rate or None,
            samples_per_symbol or None,
        )
        with (
            warnings.catch_warnings(action="ignore"),  # the block that plays it gives them
            open_recording(
                path, antennas or None, datatype or None, sample_rate=given.sample_rate
            ) as recording,
        ):
            known = vars(recording.description.updated(given))
        if isinstance(known["scheme"], Pilots):
            known["scheme"] = known["scheme"].codebook
        names = [name for name in vars(cls()) if known.get(name) is not None]
        return replace(cls(antennas=recording.antennas), **{name: known[name] for name in names})
