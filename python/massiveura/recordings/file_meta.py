"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

The headers lie among the samples, or in a second file whose name ends in .hdr. Each is a
serialised PMT dictionary, read here so that the command needs no GNU Radio.
"""

from __future__ import annotations

import itertools
import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from massiveura.arrays.sources import ByteSource, JoinedBytes, Window
from massiveura.recordings.datatypes import Datatype, real_valued
from massiveura.recordings.raw import Seam, overruled, packed_track
from massiveura.recordings.time_stamps import RATE_TOLERANCE, RATES, Stamp, lost_by_clock
from massiveura.recordings.tracks import Description, Packing, Reading, Track

HEADER_SUFFIX = ".hdr"

# These numbers are GNU Radio's own: pmt_serial_tags.h and file_meta_sink.h.
_FIXED_BYTES = 149
_SYMBOL = 0x02
_VALUES = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q", 0x0C: ">5xQxd"}  # the last is rx_time
_BOOLEANS = {0x00: True, 0x01: False}
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}

_MAX_EXTRA_BYTES = 1 << 16  # chosen: the most that is searched for the frequency
_MAX_SECONDS = 2.0**64  # derived: the most that the whole seconds of a time can be
_SUM_TOLERANCE = 1e-12  # seconds; derived: the sink adds durations to a double below a few seconds


class _Segment(NamedTuple):
    samples: Window
    seconds: Fraction
    rate: float  # 0 is unknown


def is_file_meta(head: bytes) -> bool:
    return all(_value(head[:_FIXED_BYTES], key) is not None for key in ("strt", "rx_rate"))


def file_meta_track(name: str, data: ByteSource, headers: ByteSource, reading: Reading) -> Track:
    """Open the samples in `data`. `headers` is the same source, or the detached file."""
    segments = list(_segments(name, data, headers))
    if not segments:
        raise ValueError(f"{name} holds no samples")
    first = headers.read(0, _FIXED_BYTES)
    item_bytes = _value(first, "size")
    kind, channels = overruled(name, reading, *_stated_type(name, first, reading))
    stride = channels * kind.size
    rate = segments[0].rate or None
    if any(not math.isclose(s.rate, segments[0].rate, rel_tol=RATE_TOLERANCE) for s in segments):
        warnings.warn(f"{name} changes its sample rate: using the first", stacklevel=2)
    # The rate counts items, of which an instant takes several if its antennas were interleaved.
    rate = rate and rate * item_bytes / stride
    stamps = list(_radio_stamps(segments, item_bytes, stride))
    lost = itertools.accumulate(lost_by_clock(name, stamps, 0.0, rate, reading.sample_rate))
    seams = [Seam(s.stored, s.stored + n) for s, n in zip(stamps, lost, strict=True)]
    samples = data if headers is not data else JoinedBytes([s.samples for s in segments])
    track = packed_track(name, Packing(samples, kind), channels, reading.layout, seams)
    extra = headers.read(_FIXED_BYTES, min(_value(first, "strt") - _FIXED_BYTES, _MAX_EXTRA_BYTES))
    frequency = _value(extra, "rx_freq")
    description = Description(
        sample_rate=rate,
        frequency=frequency if isinstance(frequency, float) and math.isfinite(frequency) else None,
        start_time=segments[0].seconds or None,
        has_radio_time=True,
    )
    return replace(track, description=description)


def _stated_type(name: str, header: bytes, reading: Reading) -> tuple[Datatype | None, int]:
    """An item holds I and Q of each antenna. Vectors of shorts are seldom marked as complex."""
    item_bytes, number = _value(header, "size"), _value(header, "type")
    kind = Datatype.parse(_TYPES[number], name) if number in _TYPES else None
    if reading.datatype:
        return kind, max(item_bytes // Datatype.parse(reading.datatype, name).size, 1)
    if kind is None:
        raise ValueError(f"{name} states the unknown item type {number}: give `datatype`")
    if item_bytes % kind.size and not _value(header, "cplx"):
        raise real_valued(name, f"its items are of {item_bytes} bytes, and not complex")
    if item_bytes % kind.size:
        raise ValueError(
            f"{name} has items of {item_bytes} bytes, not {kind.name}: give `datatype`"
        )
    return kind, item_bytes // kind.size


def _segments(name: str, data: ByteSource, headers: ByteSource) -> Iterator[_Segment]:
    """A crash leaves the last header saying 0 bytes, and the rest of the file is then its own."""
    is_inline = headers is data
    at = position = 0
    while len(header := headers.read(at, _FIXED_BYTES)) == _FIXED_BYTES:
        length, size, item_bytes = (_value(header, key) for key in ("strt", "bytes", "size"))
        time, rate = _value(header, "rx_time"), _value(header, "rx_rate")
        is_whole = all(type(n) is int for n in (length, size, item_bytes))
        is_timed = isinstance(time, tuple) and abs(time[1]) < _MAX_SECONDS
        if not (is_whole and is_timed and isinstance(rate, int | float)):
            length = 0
        if length < _FIXED_BYTES or size < 0 or item_bytes < 1:
            warnings.warn(f"{name} has a damaged header at byte {at}: stopping there", stacklevel=3)
            return
        if not RATES[0] <= rate <= RATES[1]:
            if rate:
                warnings.warn(f"{name}: ignoring a sample rate of {rate:g}", stacklevel=3)
            rate = 0.0
        position += length * is_inline
        at = position + size if is_inline else at + length
        room = max(data.size - position, 0)
        is_open = not size and not is_file_meta(headers.read(at, _FIXED_BYTES))
        if size > room:
            warnings.warn(
                f"{name} is cut off: it has {room} of a segment's {size} bytes", stacklevel=3
            )
        if kept := room if is_open else min(size, room):
            yield _Segment(Window(data, position, kept), time[0] + Fraction(time[1]), rate)
        if is_open or size > room:
            return
        position += size


def _radio_stamps(segments: Sequence[_Segment], item_bytes: int, stride: int) -> Iterator[Stamp]:
    """Leave out the times that the sink made up.

    It repeats the last time when another tag starts a segment, and adds a segment's duration when
    one is full. After the former, the latter is wrong as well.
    """
    yield Stamp(0, segments[0].seconds)
    position = 0
    for earlier, later in itertools.pairwise(segments):
        position += earlier.samples.size
        step = float(later.seconds - earlier.seconds)
        duration = earlier.samples.size / item_bytes / earlier.rate if earlier.rate else 0.0
        if step and not math.isclose(
            step, duration, rel_tol=_SUM_TOLERANCE, abs_tol=_SUM_TOLERANCE
        ):
            yield Stamp(position // stride, later.seconds)


def _value(dictionary: bytes, key: str) -> Any:
    """Return the number, truth value or time that follows the symbol `key`, or None."""
    _, found, rest = dictionary.partition(struct.pack(">BH", _SYMBOL, len(key)) + key.encode())
    if not (found and rest):
        return None
    try:
        values = struct.unpack_from(_VALUES[rest[0]], rest, 1)
    except (KeyError, struct.error):
        return _BOOLEANS.get(rest[0])
    return values if len(values) > 1 else values[0]
