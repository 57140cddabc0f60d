"""A radio's tags, and the base of the blocks that read an array's stream by them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pmt

from massiveura import checks
from massiveura.radio.frontend.clock import DOUBLED_CLOCK, ClockCheck

from ..items import FRAME_TAG, OMITTED_TAG
from ..pdus import Pmt
from ..stream_block import StreamBlock, Tags
from .rates import is_same_rate, stream_rate

_SETTINGS = ("rx_rate", "rx_freq")
_BREAKS = {"rx_time", *_SETTINGS, OMITTED_TAG, FRAME_TAG}  # tags that hold from their sample on
_RX_TIME = pmt.intern("rx_time")
_MOST_OMITTED = 1024  # a limit on input: one sample, after the largest likely interpolation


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
    """Reads M streams or one of M-vectors, and the tags of UHD or Soapy on the first.

    Subclasses implement `take`, `take_time` and `take_overflow`.
    """

    def __init__(self, antennas: int, sample_rate: float, separate_streams: bool) -> None:
        antennas = checks.antennas(antennas)
        self._sample_rate = checks.positive("sample_rate", sample_rate)
        in_sig = [np.complex64] * antennas if separate_streams else [(np.complex64, (antennas,))]
        super().__init__(in_sig)
        self._rate = self._sample_rate  # as the radio's tags have it
        self._tagged_rate = self._rate  # before any resampler
        self._taken = 0
        self._settings: Tags = {}  # the latest tags of the radio, since it was started
        self._clock: ClockCheck | None = None  # from the first time on
        self._timed = 0  # samples since then
        self._omitted = 0.0  # samples that are owed to the stream

    def take(self, samples: np.ndarray) -> None:
        """Handle (time, antennas) samples, which are valid until the call returns."""
        raise NotImplementedError

    def take_time(self, seconds: Fraction) -> None:
        """Handle the time of the next sample. A ValueError skips it."""
        raise NotImplementedError

    def take_overflow(self) -> None:
        """Handle a loss of unknown length before the next sample."""
        raise NotImplementedError

    def take_rate(self, rate: float) -> None:
        """Handle a rate that the radio has rounded, before the time of its first sample."""
        raise ValueError(
            f"the radio runs at {rate:.10g} samples a second, not at sample_rate = "
            f"{self._sample_rate:.10g}: choose a rate that it supports"
        )

    def take_frame_tag(self) -> None:
        """Note that a transmitter in the same flowgraph begins a frame with the next sample."""

    def start(self) -> bool:
        self._settings = {}  # a source states them again
        # A restart or an unlock empties GNU Radio's buffers, and their counters show it.
        if self.nitems_read(0) != self._taken:
            self._taken = self.nitems_read(0)
            self.warn("the flowgraph was restarted: any samples in its buffers were lost")
        return super().start()

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        count = min(map(len, inputs))
        tags = self.read_tags(count)
        count = min((at for at in tags if at and _BREAKS & tags[at].keys()), default=count)
        streams = [stream[:count] for stream in inputs]
        samples = streams[0] if streams[0].ndim == 2 else np.stack(streams).T
        if 0 in tags:
            self._read_radio_tags(tags[0])
            self._read_loopback_tags(tags[0], samples[:1])
        self.take(samples)
        self._taken += count
        self._timed += count
        return count

    def _read_radio_tags(self, tags: Tags) -> None:
        stated = {key: tags[key] for key in _SETTINGS if key in tags}
        known, self._settings = self._settings, self._settings | stated
        is_repeat = all(key in known and pmt.equal(known[key], stated[key]) for key in stated)
        if "rx_rate" in tags:
            rate = pmt.to_python(tags["rx_rate"]) if pmt.is_number(tags["rx_rate"]) else None
            try:
                self._follow_rate(checks.positive("an 'rx_rate' tag", rate))
            except ValueError as error:
                self.warn(str(error))
        if "rx_time" in tags:
            try:
                self.take_time(self._true_time(time_from_pmt(tags["rx_time"]), not is_repeat))
            except ValueError as error:
                self.skip(f"an 'rx_time' tag: {error}")
        elif "rx_rate" in tags and is_repeat and self._clock is None:
            self.take_overflow()  # gr-soapy's only sign of one, for a radio without a clock

    def _true_time(self, seconds: Fraction, is_retune: bool) -> Fraction:
        if self._clock is None or seconds <= self._clock.first:
            decimation = self._tagged_rate / self._rate
            self._clock, self._timed = ClockCheck(self._rate, seconds, decimation), 0
        # UHD and our own blocks sign their tags. gr-soapy does not.
        if any(pmt.is_symbol(tag.srcid) for tag in self.get_tags_in_window(0, 0, 1, _RX_TIME)):
            return seconds
        was_doubled = self._clock.is_doubled
        seconds = self._clock.corrected(self._timed, seconds, is_retune)
        if self._clock.is_doubled and not was_doubled:
            self.warn(DOUBLED_CLOCK)
        return seconds

    def _follow_rate(self, tagged: float) -> None:
        rate = stream_rate(tagged, self._sample_rate)
        if rate is None:
            raise ValueError(
                f"the radio runs at {tagged:.10g} samples a second, not at sample_rate = "
                f"{self._sample_rate:.10g}: unless it is resampled on the way, correct either"
            )
        self._tagged_rate = tagged
        if not is_same_rate(rate, self._rate):
            self._rate, self._clock = rate, None
            self.take_rate(rate)

    def _read_loopback_tags(self, tags: Tags, sample: np.ndarray) -> None:
        """With no radio in between, the pause that keeps two bursts apart takes no samples."""
        if OMITTED_TAG in tags and pmt.is_real(tags[OMITTED_TAG]):
            seconds = pmt.to_double(tags[OMITTED_TAG])
            self._omitted += seconds * self._rate if 0 < seconds * self._rate < _MOST_OMITTED else 0
            if count := round(self._omitted):
                self.take(np.repeat(sample, count, axis=0))
                self._omitted -= count
        if FRAME_TAG in tags:
            self.take_frame_tag()
