"""What the reader of each format returns, and what it may be told."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from massiveura.air.codebook import Codebook
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.arrays.sources import ByteSource
from massiveura.radio import Waveform
from massiveura.radio.frontend.clock import is_date
from massiveura.recordings.datatypes import Datatype


@dataclass(frozen=True)
class Description:
    """What a recording says about its signal. None is unknown.

    `start_time` is that of the first sample, in seconds since 1970 (UTC). `frequency` is what the
    radio was tuned to, and the signal lies `frequency_offset` above it, both in hertz. A `Codebook`
    given as the `scheme` becomes `Pilots`. With `has_radio_time`, the time is from a radio's clock,
    which may count from its own start. The antennas stand at `sites`, in equal groups.
    """

    scheme: Scheme | Pilots | None = None
    sample_rate: float | None = None
    samples_per_symbol: float | None = None
    rolloff: float | None = None
    beacon: bool | None = None
    frequency: float | None = None
    start_time: Fraction | None = None
    frequency_offset: float | None = None
    has_radio_time: bool | None = field(default=None, compare=False)
    sites: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.scheme, Codebook):
            vars(self).update(scheme=Pilots(self.scheme))

    @property
    def is_dated(self) -> bool:
        """Whether `start_time` is known, and is a date."""
        start = self.start_time
        return start is not None and (not self.has_radio_time or is_date(start))

    def updated(self, other: Description) -> Description:
        """Return this description, overruled by all that `other` knows."""
        known = {name: value for name, value in vars(other).items() if value is not None}
        return replace(self, **known)

    def waveform(self) -> Waveform:
        """Return the waveform, which has one sample a symbol unless that is known."""
        known = {each.name: getattr(self, each.name) for each in fields(Waveform)}
        stated = {name: value for name, value in known.items() if value is not None}
        return Waveform(**{"samples_per_symbol": 1, **stated})


@dataclass(frozen=True)
class Reading:
    """The arguments of `open_recording`: how to read files, whatever they say themselves."""

    antennas: int | None = None
    datatype: str | None = None
    variable: str | None = None
    layout: str | None = None
    frame_length: int = 0
    sample_rate: float | None = None
    consecutive: bool | None = None
    swap_iq: bool = False
    skew: tuple[int, ...] = ()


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


class Packing(NamedTuple):
    """Samples as bytes of one type, without any header."""

    source: ByteSource
    datatype: Datatype


@dataclass(frozen=True)
class Track:
    """The channels of one file.

    Attributes:
        is_raw: Whether the file says nothing of its own type and antenna count.
        packing: The bytes behind the runs, unless they belong to a stored array.
        sigmf: The metadata of a SigMF recording.
    """

    name: str
    channels: int
    runs: Sequence[Run]
    description: Description = Description()
    is_raw: bool = False
    packing: Packing | None = None
    sigmf: dict[str, Any] | None = None
