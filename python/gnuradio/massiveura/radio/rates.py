"""The rate that a radio really gives, beside the one that it was asked for."""

from __future__ import annotations

import dataclasses
import math
from fractions import Fraction

from massiveura.radio import Waveform

# Relative. Derived: well above the parts in 10^9 by which a B2xx misstates an exact rate, and far
# below any crystal's error.
_SAME_RATE = 1e-7
# Relative. Derived: a radio divides its clock by a whole number, which is above 25 at our rates.
_ROUNDING = 0.02
# Chosen to tell a resampler such as 96/5 or 1024/125 from a rounded rate such as 625/624.
_RESAMPLER_DENOMINATOR = 125
_LEAST_RESAMPLING = 1.1


def is_same_rate(one: float, other: float) -> bool:
    """Whether two rates differ by no more than a radio's way of stating them."""
    return math.isclose(one, other, rel_tol=_SAME_RATE)


def stream_rate(tagged: float, expected: float) -> float | None:
    """The rate of a stream that should be `expected`, if the radio says that its own is `tagged`.

    A resampler passes the radio's tag on unchanged, so a simple ratio is taken for one. What is
    left over a whole ratio is the radio's rounding. None says that neither explains the tag.
    """
    ratio = tagged / expected
    simple = Fraction(ratio).limit_denominator(_RESAMPLER_DENOMINATOR)
    is_far = max(ratio, 1 / ratio) > _LEAST_RESAMPLING
    if is_same_rate(ratio, float(simple) if is_far else 1):
        return expected
    whole = round(ratio) if ratio > 1 else 1 / round(1 / ratio)
    # A fixed room in the ratio, so that an arbitrary resampler rarely falls into it.
    return tagged / whole if abs(ratio - whole) < _ROUNDING * min(whole, 2) else None


def waveform_at(waveform: Waveform, asked: float, given: float) -> Waveform:
    """The waveform that has the same symbol rate at the `given` sample rate."""
    ratio = waveform.samples_per_symbol * given / asked
    if ratio < 2:
        raise ValueError(
            f"the radio gives {given:.10g} samples a second for {asked:.10g}, which leaves "
            f"{ratio:.6g} a symbol: choose a rate that it supports, or more samples a symbol"
        )
    return dataclasses.replace(waveform, samples_per_symbol=ratio)
