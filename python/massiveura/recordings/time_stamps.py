"""Lost samples, as time stamps show them."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from massiveura.radio.frontend.clock import DOUBLED_CLOCK, ClockCheck
from massiveura.recordings.tracks import Description

# Chosen: radios report a rate a few parts in 10^9 off, and the nearest other rate that one of
# them gives is a part in 10^3 away.
RATE_TOLERANCE = 1e-6

RATES = (1e-3, 1e12)  # a limit on input, in hertz; the upper is SigMF's

_LEAST_GAP = 0.99  # samples; derived: behind a decimator, a stamp is off by less than one
_CLOCK_TOLERANCE = 1e-7  # of the time between stamps; chosen, as above
_DIGIT_TOLERANCE = 3.5  # units of the last digit; derived: two stamps cut short, with a margin
HOST_JITTER = 0.05  # seconds; chosen: a few buffers of a USB radio
_JITTER_MARGIN = 3  # chosen: over the largest step back, which only jitter can explain
CERTAIN_GAP = 1.0  # seconds; chosen: no clock that is worth recording jitters by more


class Stamp(NamedTuple):
    """The time of the sample that is stored at the index `stored`."""

    stored: int
    seconds: Fraction


def lost_by_clock(
    name: str,
    stamps: Sequence[Stamp],
    resolution: float,
    stated_rate: float | None,
    given_rate: float | None = None,
) -> list[int]:
    """Return how many samples were lost just before each stamp.

    With n samples between two stamps t seconds apart, that is t * rate - n, if it is more than the
    stamps can be off. A radio's stamps are exact to their `resolution` in seconds. A host's also
    jitter, and show it by stepping back, or by a part of a sample. Some writers work their stamps
    out from `stated_rate`, so a step that fits it is no loss even where `given_rate` overrules it.
    """
    rate = given_rate or stated_rate
    if rate is None or len(stamps) < 2:
        return [0] * len(stamps)
    if stated_rate and math.isclose(stated_rate, rate, rel_tol=RATE_TOLERANCE):
        rate = stated_rate
    if not resolution:
        stamps = _undoubled(name, stamps, rate)
    spans = [(b.seconds - a.seconds, b.stored - a.stored) for a, b in itertools.pairwise(stamps)]
    steps = [_step(*span, resolution, rate, stated_rate or rate) for span in spans]
    if (back := -min(steps) / rate) > CERTAIN_GAP:
        warnings.warn(
            f"{name}: the clock goes back by {back:.6g} s: taking the samples as continuous",
            stacklevel=2,
        )
    jitter = min(_jitter(steps, resolution, rate), CERTAIN_GAP) * rate
    return [0, *(round(step) if step > jitter else 0 for step in steps)]


def lost_between(name: str, earlier: Description, length: int, later: Description) -> int:
    """Return the samples lost between a file of `length` and the next, by their start times."""
    if earlier.start_time is None or later.start_time is None:
        return 0
    stamps = [Stamp(0, earlier.start_time), Stamp(length, later.start_time)]
    resolution = resolution_of([stamp.seconds for stamp in stamps])
    return lost_by_clock(name, stamps, resolution, earlier.sample_rate)[1]


def resolution_of(times: Sequence[Fraction]) -> float:
    """Return the coarsest clock tick, of a second down to a nanosecond, that gives `times`."""
    ticks = (Fraction(1, 10**digits) for digits in (0, 1, 3, 6))
    return float(next((tick for tick in ticks if not any(t % tick for t in times)), 1e-9))


def _undoubled(name: str, stamps: Sequence[Stamp], rate: float) -> list[Stamp]:
    first = stamps[0]
    check = ClockCheck(rate, first.seconds)
    true = [Stamp(at, check.corrected(at - first.stored, seconds)) for at, seconds in stamps]
    if not check.is_doubled:
        return list(stamps)
    warnings.warn(f"{name}: {DOUBLED_CLOCK}", stacklevel=3)
    return true


def _step(seconds: Fraction, samples: int, resolution: float, *rates: float) -> float:
    """The samples too few by the first of `rates`, or 0 if any of them fits."""
    steps = [float(seconds * Fraction(rate) - samples) for rate in rates]
    slack = min(_DIGIT_TOLERANCE * resolution, CERTAIN_GAP) + _CLOCK_TOLERANCE * abs(seconds)
    fits = (abs(s) <= max(slack * r, _LEAST_GAP) for s, r in zip(steps, rates, strict=True))
    return 0.0 if any(fits) else steps[0]


def _jitter(steps: Sequence[float], resolution: float, rate: float) -> float:
    """How far, in seconds, the stamps seem to wander with no loss."""
    back = max((-step / rate for step in steps if -step / rate <= CERTAIN_GAP), default=0.0)
    rounding = _DIGIT_TOLERANCE * resolution * rate + 0.01
    is_between_samples = resolution > 0 and any(abs(s - round(s)) > rounding for s in steps)
    return max(_JITTER_MARGIN * back, HOST_JITTER) if back > 0 or is_between_samples else 0.0
