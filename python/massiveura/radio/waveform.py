"""The part of the air interface below the symbols: the pulse and the beacon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from massiveura import checks
from massiveura.air.kinds import check_scheme
from massiveura.air.pilots import Pilots
from massiveura.air.pulse import PULSE_SPAN, ROLLOFF, root_raised_cosine
from massiveura.air.scheme import Scheme

MAX_SAMPLES_PER_SYMBOL = 1024
# From this size on, no user hits the beacon's payload by chance, so it is always reserved.
_ALWAYS_RESERVED_BITS = 64


@dataclass(frozen=True)
class Waveform:
    """How symbols become samples: a root-raised-cosine pulse or GMSK, frames back to back.

    Args:
        samples_per_symbol: The sample rate over the symbol rate: 1 (no pulse), or at least 2.
        rolloff: The pulse's excess bandwidth, above 0 and up to 1. GMSK has none.
        beacon: Whether every frame carries one more user, whose payload is known.
    """

    samples_per_symbol: float = 8.0
    rolloff: float = ROLLOFF
    beacon: bool = False

    def __post_init__(self) -> None:
        ratio = checks.finite("samples_per_symbol", self.samples_per_symbol)
        if ratio != 1 and not 2 <= ratio <= MAX_SAMPLES_PER_SYMBOL:
            raise ValueError(
                "samples_per_symbol (the sample rate over the symbol rate) must be 1, or from 2 "
                f"to {MAX_SAMPLES_PER_SYMBOL}, not {ratio:g}: check the rates, or resample"
            )
        rolloff = checks.finite("rolloff", self.rolloff)
        if not 0 < rolloff <= 1:
            raise ValueError(f"rolloff must be above 0 and at most 1, not {rolloff:g}")
        vars(self).update(samples_per_symbol=ratio, rolloff=rolloff, beacon=bool(self.beacon))

    @property
    def shaped(self) -> bool:
        """False at one sample a symbol, where the samples are the symbols."""
        return self.samples_per_symbol != 1

    @property
    def delay(self) -> float:
        """Samples from a frame's start to the peak of its first symbol."""
        return PULSE_SPAN * self.samples_per_symbol if self.shaped else 0.0

    def check_for(self, scheme: Scheme | Pilots) -> None:
        """Refuse what the scheme's modulation cannot have."""
        scheme.modem.check_waveform(self.samples_per_symbol, self.rolloff)

    def bandwidth(self, scheme: Scheme | Pilots) -> float:
        """The width of a user's signal, over the symbol rate."""
        return scheme.modem.bandwidth(self.rolloff) if self.shaped else 1.0

    def frame_samples(self, scheme: Scheme | Pilots) -> float:
        """Samples from one frame's start to the next."""
        return scheme.frame_length * self.samples_per_symbol

    def pulse(self, time: np.ndarray) -> np.ndarray:
        """The unit-energy pulse at `time` symbols from its peak."""
        return root_raised_cosine(time, self.rolloff)

    def response(self, frequency: np.ndarray) -> np.ndarray:
        """The pulse's spectrum at `frequency` cycles a symbol."""
        into_slope = (abs(frequency) - (1 - self.rolloff) / 2) / self.rolloff
        return np.cos(np.pi / 2 * np.clip(into_slope, 0, 1))


def beacon_payload(scheme: Scheme) -> bytes:
    """What the beacon sends: byte i is 181 + 109 i modulo 256, with the spare bits cleared."""
    check_scheme(scheme)
    octets = bytearray((181 + 109 * index) % 256 for index in range(scheme.payload_bytes))
    octets[-1] &= 0xFF << -scheme.payload_bits % 8
    return bytes(octets)


def reserved_payload(scheme: Scheme, waveform: Waveform) -> bytes | None:
    """The payload that users may not send and receivers do not deliver, if there is one."""
    reserved = waveform.beacon or scheme.payload_bits >= _ALWAYS_RESERVED_BITS
    return beacon_payload(scheme) if reserved else None
