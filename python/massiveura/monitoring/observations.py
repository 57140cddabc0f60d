"""A stream receiver's events and status, reduced to the plain values that displays need."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from massiveura import checks
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.radio.events import Event, Frame, Status
from massiveura.radio.waveform import Waveform


class StreamScale(NamedTuple):
    """Turns places into seconds and carriers into hertz, if the sample rate is known."""

    frame_samples: float
    samples_per_symbol: float
    sample_rate: float | None = None
    has_packets: bool = False

    @classmethod
    def of(
        cls, scheme: Scheme | Pilots, waveform: Waveform, sample_rate: float | None
    ) -> StreamScale:
        return cls(
            waveform.frame_samples(scheme),
            waveform.samples_per_symbol,
            checks.optional_positive("sample_rate", sample_rate),
            scheme.has_packets,
        )

    @property
    def time_unit(self) -> str:
        return "s" if self.sample_rate else "samples"

    @property
    def time_per_sample(self) -> float:
        """What takes a place in the stream to `time_unit`."""
        return 1 / (self.sample_rate or 1)

    @property
    def carrier_unit(self) -> str:
        return "Hz" if self.sample_rate else "% of the symbol rate"

    @property
    def symbol_rate(self) -> float:
        """What takes a share of the symbol rate to `carrier_unit`."""
        return self.sample_rate / self.samples_per_symbol if self.sample_rate else 100.0


class Sighting(NamedTuple):
    """One message: where it starts, and its carrier as a share of the symbol rate.

    `snr_db` is a symbol's on one antenna, and NaN where the receiver knows no noise level.
    Only an FSK chip has a `modulation_index`.
    """

    sample: float
    carrier: float
    snr_db: float
    confidence: float
    payload: bytes
    modulation_index: float = math.nan

    def as_row(self) -> list[float | str]:
        """For JSON, without an index that it does not have."""
        *figures, payload, index = self
        return [*figures, payload.hex(), *[index] * math.isfinite(index)]

    @classmethod
    def from_row(cls, *row: Any) -> Sighting:
        sample, carrier, snr_db, confidence = map(float, row[:4])
        return cls(sample, carrier, snr_db, confidence, bytes.fromhex(row[4]), *map(float, row[5:]))


class Notice(NamedTuple):
    """A report, with the place that the receiver had reached."""

    sample: float
    kind: str
    message: str
    is_warning: bool


@dataclass(frozen=True)
class Bulletin:
    """What a receiver has handed out since the last bulletin, and its status now."""

    sightings: list[Sighting]
    notices: list[Notice]
    status: Status

    @classmethod
    def of(cls, events: Iterable[Event], status: Status) -> Bulletin:
        sightings: list[Sighting] = []
        notices = []
        for event in events:
            if isinstance(event, Frame):
                sightings += _sightings(event)
            else:
                notices.append(
                    Notice(status.sample, str(event.kind), event.message, event.is_warning)
                )
        return cls(sightings, notices, dataclasses.replace(status))

    def to_json(self, scale: StreamScale) -> bytes:
        document = {
            "scale": scale,
            "sightings": [sighting.as_row() for sighting in self.sightings],
            "notices": self.notices,
            "status": vars(self.status),
        }
        return json.dumps(document, default=lambda value: value.tolist()).encode()

    @classmethod
    def from_json(cls, text: bytes) -> tuple[Bulletin, StreamScale]:
        """The inverse of `to_json`. Anything else is a ValueError."""
        try:
            document = json.loads(text)
            sightings = [Sighting.from_row(*row) for row in document["sightings"]]
            notices = [Notice(*notice) for notice in document["notices"]]
            status: dict[str, Any] = {
                name: tuple(value) if isinstance(value, list) else value
                for name, value in document["status"].items()
            }
            return cls(sightings, notices, Status(**status)), StreamScale(*document["scale"])
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise ValueError("it does not come from a receiver's monitor port") from None


def _sightings(frame: Frame) -> Iterator[Sighting]:
    result = frame.result
    unknown = [math.nan] * len(result.payloads)
    indices = result.modulation_indices
    figures = (result.carrier_offsets, result.snrs_db, result.confidences, indices)
    for payload, offset, snr_db, confidence, index in zip(
        result.payloads, *(values.tolist() or unknown for values in figures), strict=True
    ):
        carrier = float(frame.carrier_offset) + (0 if math.isnan(offset) else offset)
        yield Sighting(float(frame.sample), carrier, snr_db, confidence, payload, index)
