"""UHD's time tags, and the base of the blocks that read an array's stream by them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pmt

from massiveura import checks

from ..pdus import Pmt
from ..stream_block import StreamBlock

_RATE_TOLERANCE = 1e-9  # relative; any more makes a retune look like a gap within hours


def time_to_pmt(seconds: Fraction) -> Pmt:
    """Return the value of a `tx_time` or `rx_time` tag: whole seconds, and their fraction."""
    whole = math.floor(seconds)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(seconds - whole)))


def time_from_pmt(value: Pmt) -> Fraction:
    """Undo `time_to_pmt`, or raise ValueError."""
    parts = pmt.to_python(value) if pmt.is_tuple(value) or pmt.is_pair(value) else None
    if not isinstance(parts, tuple) or len(parts) != 2:
        raise ValueError("it is not a tuple of whole seconds and a fraction")
    whole, fraction = parts
    return checks.integer("its seconds", whole) + Fraction(checks.finite("its fraction", fraction))


class TimedStreamSink(StreamBlock):
    """Reads M streams or one of M-vectors, and the UHD tags on the first.

    Subclasses implement `take` and `take_time`.
    """

    def __init__(self, antennas: int, sample_rate: float, separate_streams: bool) -> None:
        antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self._sample_rate = checks.positive("sample_rate", sample_rate)
        in_sig = [np.complex64] * antennas if separate_streams else [(np.complex64, (antennas,))]
        super().__init__(in_sig)
        self._taken = 0

    def take(self, samples: np.ndarray) -> None:
        """Handle (time, antennas) samples, which are valid until the call returns."""
        raise NotImplementedError

    def take_time(self, seconds: Fraction) -> None:
        """Handle the time of the next sample. A ValueError skips it."""
        raise NotImplementedError

    def start(self) -> bool:
        # A restart or an unlock empties GNU Radio's buffers, and their counters show it.
        if self.nitems_read(0) != self._taken:
            self._taken = self.nitems_read(0)
            self.warn("the flowgraph was restarted: any samples in its buffers were lost")
        return True

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        count = min(map(len, inputs))
        tags = self.read_tags(count)
        count = min((place for place in tags if place and "rx_time" in tags[place]), default=count)
        for place in sorted(place for place in tags if place < count):
            self._read_radio_tags(tags[place])
        streams = [stream[:count] for stream in inputs]
        self.take(streams[0] if streams[0].ndim == 2 else np.stack(streams).T)
        self._taken += count
        return count

    def _read_radio_tags(self, tags: dict[str, Pmt]) -> None:
        if "rx_rate" in tags and pmt.is_real(tags["rx_rate"]):
            rate = pmt.to_double(tags["rx_rate"])
            if not math.isclose(rate, self._sample_rate, rel_tol=_RATE_TOLERANCE):
                self.warn(
                    f"the radio runs at {rate:.12g} samples a second, not at sample_rate = "
                    f"{self._sample_rate:.12g}: choose a rate that it supports"
                )
        if "rx_time" in tags:
            try:
                self.take_time(time_from_pmt(tags["rx_time"]))
            except ValueError as error:
                self.skip(f"an 'rx_time' tag: {error}")
