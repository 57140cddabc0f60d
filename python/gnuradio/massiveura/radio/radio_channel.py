"""The air between radios, as a block."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from massiveura.backend import single_threaded_blas
from massiveura.channel import GainModel, RadioChannel
from massiveura.radio import Waveform

from ..block import known_settings
from ..items import CONTINUED_TAG
from ..stream_block import StreamBlock, Tags
from .timed_stream import time_from_pmt, time_to_pmt

_PIECE = 16384  # samples; chosen: enough to hide the cost of a call
_LONGEST_PAUSE = 1  # seconds that are filled with noise; chosen: longer ones would delay a burst


class radio_channel(StreamBlock):
    """Fade, delay and offset radios' samples onto an array, and add noise.

    The output is a vector of `antennas`, for `radio_receiver` or `frame_sync` with
    `separate_streams=False`. Like a radio, it reads the tags of its first input and passes none on.
    A burst with a length tag comes out whole. Timed bursts keep their distance, and give `rx_time`.
    Separate radios must all send continuously, since each input waits for the others.

    Args:
        antennas, sample_rate, samples_per_symbol, transmitters, gains, noise_variance, **options:
            As for `massiveura.channel.RadioChannel`.
        separate_streams: Take a complex stream for each transmitter, instead of one of vectors.
        length_tag: The key of a burst's length.
    """

    def __init__(
        self,
        antennas: int,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        transmitters: int = 1,
        gains: GainModel | ArrayLike = 1.0,
        noise_variance: float = 0.001,
        *,
        separate_streams: bool = False,
        length_tag: str = "packet_len",
        **options: Any,
    ) -> None:
        self._levels: dict[str, Any] = {"gains": gains, "noise_variance": noise_variance}
        self._channel = RadioChannel(
            antennas, sample_rate, samples_per_symbol, transmitters, **self._levels, **options
        )
        lanes = [np.complex64] * transmitters
        in_sig = lanes if separate_streams else [(np.complex64, (transmitters,))]
        super().__init__(in_sig, [(np.complex64, (antennas,))], buffered=4 * _PIECE)
        self._rate, self._length_tag = Fraction(self._channel.sample_rate), length_tag
        self._burst_end: int | None = None  # in the channel's count of samples
        self._origin: Fraction | None = None  # the time of its first sample
        self._tags: Tags = {}  # for the next output

    def update(self, **changes: Any) -> None:
        """Change `gains` or `noise_variance`."""
        levels = self._levels | known_settings(changes, self._levels)
        self._channel.set_levels(**levels)
        self._levels = levels

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        channel = self._channel
        count = min(_PIECE, *map(len, inputs))
        tags = self.read_tags(count)
        first = tags.get(0, {})
        if pause := self._pause_before(first):
            self._push(np.zeros((min(pause, _PIECE), channel.transmitters), np.complex64))
            return 0  # the tag is read again
        length = first.get(self._length_tag)
        if length is not None and pmt.is_integer(length) and pmt.to_long(length) > 0:
            is_last = CONTINUED_TAG not in first
            self._burst_end = channel.taken + pmt.to_long(length) if is_last else None
        count = min([count, *(position for position in tags if position)])
        if self._burst_end is not None:
            count = min(count, self._burst_end - channel.taken)
        samples = np.column_stack([stream[:count] for stream in inputs])
        if broken := np.count_nonzero(~np.isfinite(samples)):
            self.skip(f"{broken} samples that are NaN or infinite", broken)
            samples[~np.isfinite(samples)] = 0
        self._push(samples)
        if channel.taken == self._burst_end:
            self._burst_end = None
            self._give(channel.end_burst())
        return count

    def _pause_before(self, tags: Tags) -> int:
        """The samples of silence that a burst's time calls for. A longer pause is left out."""
        if "tx_time" not in tags:
            return 0
        try:
            seconds = time_from_pmt(tags["tx_time"])
        except ValueError as error:
            self.skip(f"a 'tx_time' tag: {error}")
            return 0
        origin = seconds - self._channel.taken / self._rate
        if self._origin is not None:
            pause = round((origin - self._origin) * self._rate)
            if 0 <= pause <= _LONGEST_PAUSE * self._rate:
                return pause
        self._origin = origin
        now = max(origin + self._channel.given / self._rate, Fraction(0))
        self._tags = {"rx_time": time_to_pmt(now), "rx_rate": float(self._rate)}
        return 0

    def _push(self, samples: np.ndarray) -> None:
        with single_threaded_blas():  # the other cores belong to the other blocks
            self._give(self._channel.push(samples))

    def _give(self, samples: np.ndarray) -> None:
        if len(samples):
            self.emit(samples, self._tags)
            self._tags = {}
