"""The bit rate and the deviation at which an FSK chip's modulation index is 0.5.

The registers' formulas and the lower limits are those of RadioLib 7.7 (`src/modules`).
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from massiveura import checks
from massiveura.air.gmsk import INDEX

LONGEST_PACKET = 255  # bytes: an SX126x's buffer, and the most that RadioLib sends at once
_EXACT_HERTZ = 125  # derived: its multiples are exact in single precision, also in kilohertz
_NUDGE = 1e-4  # chosen: far above single precision's error, and still plainly the same frequency


@dataclass(frozen=True)
class ChipSettings:
    """What to set, and what then results."""

    family: str
    bit_rate: float  # the receiver's symbol rate
    deviation: float  # in hertz
    index: float
    registers: dict[str, int]
    radiolib_bit_rate: float  # for `setBitRate`, in kb/s
    radiolib_deviation: float  # for `setFrequencyDeviation`, in kHz
    buffer_bytes: int


class _Register(NamedTuple):
    """A frequency that a whole number sets. The number's high and low bits may have two names."""

    codes: range
    hertz: Callable[[Any], Any]
    names: tuple[str, ...]
    low_bits: int = 0

    def nearest(self, wanted: np.ndarray) -> np.ndarray:
        """The code for each wanted frequency."""
        codes = np.arange(self.codes.start, self.codes.stop)
        codes = codes[np.argsort(self.hertz(codes))]
        steps = self.hertz(codes)
        return codes[np.searchsorted((steps[:-1] + steps[1:]) / 2, wanted)]

    def fields(self, code: int) -> dict[str, int]:
        return dict(zip(self.names, divmod(code, 1 << self.low_bits), strict=False))

    def radiolib_argument(self, code: int) -> float:
        """Kilohertz that give this code, although RadioLib truncates in single precision.

        That is the frequency itself if no rounding can touch it, and else a short number a
        little way towards the next code's.
        """
        here, beyond = self.hertz(code) / 1e3, self.hertz(code + 1) / 1e3
        if self.hertz(code) % _EXACT_HERTZ == 0:
            return float(here)
        nudge = float(np.clip((beyond - here) / 2, -_NUDGE * here, _NUDGE * here))
        shortened = (round(here + nudge, digits) for digits in itertools.count())
        return float(next(each for each in shortened if abs(each - here - nudge) <= abs(nudge) / 2))


class _Family(NamedTuple):
    parts: str  # a pattern for its part numbers, and those of its modules
    bit_rates: tuple[float, float]
    rate: _Register
    deviation: _Register
    buffer_bytes: int


def _floating(step: float, low_bits: int) -> Callable[[Any], Any]:
    """Of a code that holds an exponent, and then a mantissa whose leading 1 is left out."""
    lead = 1 << low_bits
    return lambda code: step * (lead + code % lead) * 2.0 ** (code // lead)


_SEMTECH_RATES = (2400, 300e3)  # the least deviation is 600 Hz
_REG_FDEV = _Register(range(10, 1 << 14), lambda code: code * 32e6 / 2**19, ("RegFdev",))
_FAMILIES = {
    "SX126x": _Family(
        r"sx126[128x]|llcc68|stm32wl\w*",
        _SEMTECH_RATES,
        _Register(range(3414, 1 << 19), lambda code: 32 * 32e6 / code, ("br",)),
        _Register(range(630, 1 << 17), lambda code: code * 32e6 / 2**25, ("Fdev",)),
        LONGEST_PACKET,
    ),
    "SX127x": _Family(
        r"sx127[236789x]|rfm9[5-8x]c?w?",
        _SEMTECH_RATES,
        _Register(
            range(1707, 1 << 18), lambda code: 16 * 32e6 / code, ("RegBitrate", "BitRateFrac"), 4
        ),
        _REG_FDEV,
        64,
    ),
    "RFM69": _Family(
        r"rfm?69h?c?w?|sx1231h?",
        _SEMTECH_RATES,
        _Register(range(107, 1 << 16), lambda code: 32e6 / code, ("RegBitrate",)),
        _REG_FDEV,
        64,
    ),
    "CC1101": _Family(
        r"cc1101",
        (6300, 250e3),
        _Register(range(13 * 256 + 60), _floating(26e6 / 2**28, 8), ("DRATE_E", "DRATE_M"), 8),
        _Register(range(64), _floating(26e6 / 2**17, 3), ("DEVIATION_E", "DEVIATION_M"), 3),
        64,
    ),
}


def chip_settings(chip: str, symbol_rate: float) -> ChipSettings:
    """The settings nearest to `symbol_rate` at which neither register can better the index.

    `chip` is a part number, such as "SX1262", "RFM95W", "RFM69HCW" or "CC1101".
    """
    name = _family_name(chip)
    _, bit_rates, rate, deviation, buffer_bytes = _FAMILIES[name]
    checks.within("symbol_rate", symbol_rate, *bit_rates, f" for the {name}")
    deviation_codes = np.array(deviation.codes)
    rate_codes = rate.nearest(deviation.hertz(deviation_codes) * 2 / INDEX)
    rates = rate.hertz(rate_codes)
    is_mutual = deviation.nearest(rates * INDEX / 2) == deviation_codes
    # The fastest rate is also the nearest for every deviation that is too large for the chip.
    is_mutual &= deviation.hertz(deviation_codes) * 2 / INDEX <= bit_rates[1]
    best = np.argmin(np.where(is_mutual, abs(rates - symbol_rate), np.inf))
    rate_code, deviation_code = int(rate_codes[best]), int(deviation_codes[best])
    return ChipSettings(
        family=name,
        bit_rate=rate.hertz(rate_code),
        deviation=deviation.hertz(deviation_code),
        index=2 * deviation.hertz(deviation_code) / rate.hertz(rate_code),
        registers=rate.fields(rate_code) | deviation.fields(deviation_code),
        radiolib_bit_rate=rate.radiolib_argument(rate_code),
        radiolib_deviation=deviation.radiolib_argument(deviation_code),
        buffer_bytes=buffer_bytes,
    )


def _family_name(chip: str) -> str:
    part = re.sub(r"[\s-]", "", str(chip)).lower()
    for name, family in _FAMILIES.items():
        if re.fullmatch(family.parts, part):
            return name
    raise ValueError(
        "chip must be a part such as SX1262, SX1276, RFM95, RFM69 or CC1101, "
        f"not {checks.shown(chip)}"
    )
