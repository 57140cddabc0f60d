"""All that a stream receiver is told, with every default and check."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from massiveura import checks
from massiveura.air.kinds import Kind, check_kind
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.radio.waveform import Waveform
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.table import configure
from massiveura.sites import site_numbers

TIMINGS = ("acquire", "grid", "aligned")
MAX_CARRIER_OFFSET = 0.25  # derived: the default pulse's band then nearly fills 2 samples a symbol
FRAME_CARRIER_OFFSET = 0.1  # chosen: radios that share a timing mostly share a reference too
# Pilots are worked on in runs of slots. Chosen: as long as a frame of the testbed scheme, which
# is enough to learn the timing, the noise and the users' powers from.
_RUN_SYMBOLS, _FEWEST_RUN_SLOTS, _MOST_RUN_SLOTS = 1600, 4, 32


@dataclass(frozen=True)
class StreamConfig:
    """The arguments of `StreamReceiver`, checked. `settings` holds those of `decode`.

    If it `keeps_symbols`, the receiver is a `FrameSync`. Only a live one reads `wall_clock`.
    """

    scheme: Scheme | Pilots
    antennas: int
    waveform: Waveform = Waveform()
    sample_rate: float | None = None
    timing: str = "acquire"
    max_carrier_offset: float | None = None
    condition: bool = True
    frequency_offset: float = 0.0
    max_backlog: int | None = None
    settings: ReceiverSettings = field(default_factory=ReceiverSettings)
    keeps_symbols: bool = False
    wall_clock: Callable[[], float] = field(default=time.monotonic, repr=False)

    def __post_init__(self) -> None:
        check_kind(self.scheme, Kind.SLOTS if self.keeps_symbols else Kind.ANY)
        vars(self).update(
            antennas=checks.integer("antennas", self.antennas, 1, checks.MAX_ANTENNAS),
            sample_rate=checks.optional_positive("sample_rate", self.sample_rate),
            timing=checks.choice("timing", self.timing, TIMINGS),
            frequency_offset=checks.finite("frequency_offset", self.frequency_offset),
        )
        if (given := self.max_carrier_offset) is not None:
            vars(self).update(max_carrier_offset=checks.finite("max_carrier_offset", given))
        site_numbers(self.settings.sites or 1, self.antennas)
        self.waveform.check_for(self.scheme)
        if self.waveform.beacon and isinstance(self.scheme, Pilots):
            raise ValueError("pilots have no beacon: turn it off, and let one user always send")
        if self.max_backlog is not None:
            checks.integer("max_backlog", self.max_backlog, 1)
        if self.timing == "grid" and self.sample_rate is None:
            raise ValueError("`timing=grid` needs `sample_rate`")
        if not 0 <= self.carrier_range <= MAX_CARRIER_OFFSET:
            raise ValueError(
                f"max_carrier_offset must be from 0 to {MAX_CARRIER_OFFSET} (a share of the "
                f"symbol rate, not hertz), not {self.carrier_range:g}"
            )
        if self.frequency_offset and self.sample_rate is None:
            raise ValueError("`frequency_offset` is in hertz, so it needs `sample_rate`")
        if abs(self.frequency_offset) > self.rate / 2:
            raise ValueError(
                f"frequency_offset must lie within the stream, +-{self.rate / 2:g} Hz, not "
                f"{self.frequency_offset:g}: give the signal's frequency less the one tuned to"
            )

    def updated(self, **changes: Any) -> StreamConfig:
        """Return a copy with other values for any arguments of `StreamReceiver`."""
        own = {name: changes.pop(name) for name in vars(self).keys() & changes.keys()}
        settings = configure(own.pop("settings", self.settings), **changes)
        return dataclasses.replace(self, **own, settings=settings)

    def chosen(self, *names: str) -> list[str]:
        """Those of these arguments of `StreamReceiver` that do not have their default."""
        holders = {name: self if name in vars(self) else self.settings for name in names}
        return [n for n, each in holders.items() if getattr(each, n) != getattr(type(each), n)]

    @property
    def carrier_range(self) -> float:
        """`max_carrier_offset`, or else the scheme's default: packets come from cheap crystals."""
        if self.max_carrier_offset is not None:
            return self.max_carrier_offset
        return MAX_CARRIER_OFFSET if self.scheme.has_packets else FRAME_CARRIER_OFFSET

    @property
    def frames_at_once(self) -> int:
        """One, or the slots in a run of pilots."""
        if not isinstance(self.scheme, Pilots):
            return 1
        return min(max(_RUN_SYMBOLS // self.scheme.slot_length, _FEWEST_RUN_SLOTS), _MOST_RUN_SLOTS)

    @property
    def frame_samples(self) -> float:
        """Samples from the start of one frame, or run of pilots, to the next."""
        return self.frames_at_once * self.scheme.frame_length * self.waveform.samples_per_symbol

    @property
    def rate(self) -> float:
        """The sample rate. Without one it is 1, and frequencies are in cycles a sample."""
        return self.sample_rate or 1.0

    @property
    def centre_cycles(self) -> float:
        """`frequency_offset` in cycles a sample."""
        return self.frequency_offset / self.rate

    @property
    def is_live(self) -> bool:
        """Whether the source cannot wait, so that frames are dropped past `max_backlog`."""
        return self.max_backlog is not None
