"""The link between places in the stream and a radio's time."""

from __future__ import annotations

import math
from collections import deque
from fractions import Fraction

from massiveura import checks

MAX_POSITION = 2**62  # derived: places must fit 64-bit integers, with room to spare
_REMEMBERED_SETTINGS = 64  # chosen: more than can lie among the samples that are held
# Derived: a decimator rounds a tag's place, which moves it by less than a sample against another.
_TAG_JITTER = 0.999
_RATE_TOLERANCE = 2e-8  # derived: several times the parts in 10^9 by which a B2xx misstates a rate
_FIRST_DATE = 946_684_800  # the year 2000; chosen: no radio has run for that long
# In samples. From SoapyRTLSDR: its default buffer, and the 512 bytes that any is a multiple of.
_RTL_BUFFER, _RTL_GRAIN = 131_072, 256

DOUBLED_CLOCK = "the radio's clock runs at twice the rate, as in SoapyRTLSDR 0.3.3: it is halved"


def is_date(seconds: float | Fraction) -> bool:
    """Whether a time counts from 1970, rather than from when a radio was started."""
    return seconds >= _FIRST_DATE


class SampleClock:
    """Keeps time in exact fractions: a float cannot hold a Unix time to the sample."""

    def __init__(self, sample_rate: float) -> None:
        self.rate = Fraction(checks.positive("sample_rate", sample_rate))
        # From each place on, the place at which the time was zero.
        self._origins: deque[tuple[int, Fraction]] = deque(maxlen=_REMEMBERED_SETTINGS)

    def observe(self, position: int, seconds: float | Fraction) -> int:
        """Take the time of the sample that arrives next, which is expected at `position`.

        Returns how many samples were lost before it. A negative number says by how many samples
        the clock was set back instead. A time within a sample, and within the rate's tolerance
        since the last setting, is the expected one.
        """
        if not isinstance(seconds, Fraction):
            seconds = checks.finite("seconds", seconds)
        ahead = (Fraction(seconds) - self.time(position)) * self.rate
        if position + ahead > MAX_POSITION:
            raise ValueError(f"a time of {float(seconds):g} s is too far on to count samples to")
        unsure = 0.0 if isinstance(seconds, Fraction) else 2 * math.ulp(seconds) * self.rate
        is_first = not (self._origins and position)
        if not is_first and abs(ahead) < max(unsure, _TAG_JITTER):
            return 0
        elapsed = position - (self._origins[-1][0] if self._origins else 0)
        is_rate_error = abs(ahead) < _TAG_JITTER + _RATE_TOLERANCE * elapsed
        lost = 0 if is_first or is_rate_error else round(ahead)
        place = position + max(lost, 0)
        self._origins.append((place, place - Fraction(seconds) * self.rate))
        return lost

    def origin(self, position: float) -> Fraction:
        """The place of time zero, by the setting that holds at `position`."""
        settings = list(self._origins) or [(0, Fraction(0))]
        earlier = [origin for start, origin in settings if start <= position]
        return earlier[-1] if earlier else settings[0][1]

    def time(self, position: float) -> Fraction:
        """The time at `position`, in seconds."""
        return (Fraction(position) - self.origin(position)) / self.rate


class ClockCheck:
    """Corrects the times of a radio that may be an RTL-SDR under SoapyRTLSDR 0.3.3.

    That driver counts bytes as samples, so each of its buffers starts at twice its true time. A
    time is taken for such a one if half of it leaves whole buffers lost, or none at a retune. One
    that comes too early for that clears the clock for good.

    Args:
        first: The time of the first sample.
        decimation: The radio's samples in one of the stream's.
    """

    def __init__(self, sample_rate: float, first: Fraction, decimation: float = 1.0) -> None:
        self.first, self.is_doubled = first, False
        self._rate, self._decimation = Fraction(sample_rate), decimation
        self._is_suspect = not is_date(first)
        self._lost = 0

    def corrected(self, received: int, seconds: Fraction, is_retune: bool = False) -> Fraction:
        """The true time of the sample that comes after `received` others, and claims `seconds`."""
        if not self._is_suspect:
            return seconds
        position, claimed = received + self._lost, (seconds - self.first) * self._rate
        lost, buffer = float(claimed / 2 - position), _RTL_BUFFER / self._decimation
        if abs(claimed - position) < _TAG_JITTER and position <= buffer:
            return seconds  # within the first buffer, both clocks agree
        jitter = 0.1 if self._decimation == 1 else _TAG_JITTER
        if lost < _TAG_JITTER:
            # Within a buffer it counts rightly.
            fits = (is_retune or self.is_doubled) and lost > -buffer / 2
        else:
            misfit = math.remainder(lost, _RTL_GRAIN / self._decimation)
            fits = self.is_doubled or abs(misfit) < jitter
        self._is_suspect = self.is_doubled = fits
        if not fits:
            return seconds
        self._lost += round(lost) if lost >= _TAG_JITTER else 0
        return self.first + (received + self._lost) / self._rate
