"""WAV files with I and Q as their channels, as SDR#, SDR++, HDSDR and GNU Radio record them.

The chunks are walked here. The standard library's reader knows neither RF64 nor floats, and
SciPy's trusts sizes that a crash or the 4 GiB limit has left wrong.
"""

from __future__ import annotations

import itertools
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from massiveura.arrays.sources import LOOK_BACK, ByteSource, ForwardBytes, Window
from massiveura.recordings.datatypes import Datatype, real_valued
from massiveura.recordings.raw import overruled, packed_track
from massiveura.recordings.tracks import Description, Packing, Reading, Track

# These numbers are the formats' own: RIFF, RF64 (EBU Tech 3306), and SpectraVue's auxi chunk.
_MAGICS = (b"RIFF", b"RF64", b"BW64")
_FIRST_CHUNK = 12
_CHUNK_HEADER = struct.Struct("<4sI")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "cu8", (_PCM, 2): "ci16", (_PCM, 4): "ci32"}
_TYPES |= {(_FLOAT, 4): "cf32", (_FLOAT, 8): "cf64"}
_PCM_24 = Datatype("ci24_le", np.dtype("<i4"), is_narrow=True)
_SIZE_LIMIT = 1 << 32
_AUXI = struct.Struct("<8H8HI")  # two Windows SYSTEMTIMEs, and the centre frequency

_MAX_CHUNKS = 64  # before the samples; chosen: recorders write two or three
_MAX_FIELD_BYTES = 64  # derived: the most that is used of any of those chunks
_MAX_TRAILER_BYTES = LOOK_BACK // 2  # derived: a pipe can still go back to before such a chunk
_STOP_TOLERANCE = 2  # seconds; chosen: the stop time is the host's, often to the second


class WavHeader(NamedTuple):
    """`size` is of the samples, in bytes, as far as the header knows it."""

    datatype: Datatype
    antennas: int
    description: Description
    start: int
    size: int
    stop_time: Fraction | None


def is_wav(head: bytes) -> bool:
    return head.startswith(_MAGICS) and head[8:_FIRST_CHUNK] == b"WAVE"


def wav_track(name: str, source: ByteSource, reading: Reading) -> Track:
    header = _header(name, source, reading)
    samples = Window(source, header.start, _data_size(name, source, header))
    track = packed_track(name, Packing(samples, header.datatype), header.antennas, reading.layout)
    said = header.description
    rate = reading.sample_rate or said.sample_rate
    if header.stop_time and said.start_time and rate:
        missing = header.stop_time - said.start_time - track.runs[0].length / rate
        if missing > _STOP_TOLERANCE:
            warnings.warn(
                f"{name} holds {missing:.3g} s less than its start and stop times span: samples "
                "were lost, and as it does not say where, later times may be early by that much",
                stacklevel=2,
            )
    return replace(track, description=said)


def wav_stream(name: str, source: ForwardBytes, reading: Reading) -> tuple[Track, Iterator[bytes]]:
    """Like `wav_track`, for a pipe. Returns the bytes of the samples too."""
    header = _header(name, source, reading)

    def samples() -> Iterator[bytes]:
        done = header.start
        if _is_unknown_size(header.size):
            yield from source.pieces(done)
            return
        for size in itertools.count(header.size, _SIZE_LIMIT):
            for piece in source.pieces(done, header.start + size):
                done += len(piece)
                yield piece
            if done < header.start + header.size:
                _warn_of_cut(name, done - header.start, header)
            if _ends_at(source, header.start + size + size % 2):
                return

    packing = Packing(source, header.datatype)
    return Track(name, header.antennas, [], header.description, packing=packing), samples()


def _header(name: str, source: ByteSource, reading: Reading) -> WavHeader:
    """Read no further than the first sample, so that `source` may be a pipe."""
    chunks = {}
    try:
        for kind, start, size in _chunks(source):
            if kind == b"data":
                break
            chunks[kind] = source.read(start, min(size, _MAX_FIELD_BYTES))
        else:
            raise ValueError(f"{name} is cut off or damaged: it is a WAV file without samples")
        tag, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from("<24xH", chunks[b"fmt "])
        if b"ds64" in chunks and size == _SIZE_LIMIT - 1:
            (size,) = struct.unpack_from("<8xQ", chunks[b"ds64"])
    except (KeyError, struct.error):
        raise ValueError(f"{name} is damaged: it is a WAV file without a format") from None
    if not channels or (channels % 2 and not reading.datatype):
        raise real_valued(name, f"a WAV file of {channels} channel{'s' * (channels != 1)}")
    stated = _datatype(name, tag, frame_bytes // channels, reading)
    datatype, antennas = overruled(name, reading, stated, max(channels // 2, 1))
    start_time, stop_time, frequency = _auxi(chunks.get(b"auxi", b""))
    said = Description(sample_rate=float(rate) or None, frequency=frequency, start_time=start_time)
    return WavHeader(datatype, antennas, said, start, size, stop_time)


def _chunks(source: ByteSource) -> Iterator[tuple[bytes, int, int]]:
    offset = _FIRST_CHUNK
    for _ in range(_MAX_CHUNKS):
        if len(header := source.read(offset, _CHUNK_HEADER.size)) < _CHUNK_HEADER.size:
            return
        kind, size = _CHUNK_HEADER.unpack(header)
        yield kind, offset + _CHUNK_HEADER.size, size
        offset += _CHUNK_HEADER.size + size + size % 2


def _datatype(name: str, tag: int, width: int, reading: Reading) -> Datatype | None:
    if (tag, width) == (_PCM, 3):
        return _PCM_24
    if (tag, width) in _TYPES:
        return Datatype.parse(_TYPES[tag, width], name)
    if reading.datatype:
        return None
    raise ValueError(f"{name} is a compressed WAV file (format {tag}): record PCM or floats")


def _data_size(name: str, source: ByteSource, header: WavHeader) -> int:
    room = source.size - header.start
    if _is_unknown_size(header.size):
        return room
    if header.size > room:
        _warn_of_cut(name, room, header)
        return room
    wrapped = header.size + (room - header.size) // _SIZE_LIMIT * _SIZE_LIMIT
    return wrapped if _ends_at(source, header.start + wrapped + wrapped % 2) else room


def _ends_at(source: ByteSource, offset: int) -> bool:
    """A stated size holds only if the file ends there, or another whole chunk begins."""
    following = source.read(offset, _CHUNK_HEADER.size)
    if len(following) < _CHUNK_HEADER.size:
        return True
    kind, size = _CHUNK_HEADER.unpack(following)
    is_plausible = kind.strip().isalnum() and size <= _MAX_TRAILER_BYTES
    return is_plausible and bool(source.read(offset + _CHUNK_HEADER.size + size - 1, 1))


def _warn_of_cut(name: str, held: int, header: WavHeader) -> None:
    warnings.warn(f"{name} is cut off: it has {held} of {header.size} bytes", stacklevel=4)


def _is_unknown_size(size: int) -> bool:
    """Whether `size` is what a writer puts down first: nothing, or about the most that fits."""
    return not size or any(0 < limit - size <= 1 << 16 for limit in (1 << 31, _SIZE_LIMIT))


def _auxi(chunk: bytes) -> tuple[Fraction | None, Fraction | None, float | None]:
    """The start and stop times, taken as UTC, and the frequency. Some programs write XML here."""
    fields = _AUXI.unpack_from(chunk) if len(chunk) >= _AUXI.size else None
    if fields is None or (start := _system_time(*fields[:8])) is None:
        return None, None, None
    return start, _system_time(*fields[8:16]), float(fields[16]) or None


def _system_time(*fields: int) -> Fraction | None:
    year, month, _weekday, day, hour, minute, second, milliseconds = fields
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    return int(moment.timestamp()) + Fraction(milliseconds, 1000)
