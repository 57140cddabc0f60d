"""The KrakenSDR's frames, as its .iqf files and its server hold them.

The facts are those of krakenrf/heimdall_daq_fw, Firmware/_daq_core: iq_header.h for the header,
rtl_daq.c, rebuffer.c and fir_decimate.c for its counters, and iq_server.c for the protocol.
"""

from __future__ import annotations

import functools
import struct
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from massiveura.arrays.sources import ByteSource, ForwardBytes
from massiveura.recordings.datatypes import Datatype
from massiveura.recordings.time_stamps import CERTAIN_GAP, HOST_JITTER, RATES
from massiveura.recordings.tracks import Description, Packing, Run, Track

SUFFIX = ".iqf"
HEADER_BYTES = 1024

_SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI4xQII12xII128xI4xI")
_DATA, _LAST_KIND = 0, 4  # between them: dummy, ramp and calibration; the last waits for a trigger
_TYPES = {8: Datatype.parse("cu8", SUFFIX), 32: Datatype.parse("cf32", SUFFIX)}
_MAX_ANTENNAS = 32
_COUNTER_RANGE = 1 << 32

_MAX_FRAME_BYTES = 512 << 20  # a limit on input; the usual frame has 40 MiB
_DATED = range(10**12, 10**13)  # milliseconds, from 2001 to 2286: a clock that has been set
_PIECE_BYTES = 1 << 20  # untuned


class Header(NamedTuple):
    """`milliseconds` is the host's time at the frame's end, and `block` counts the USB buffers."""

    kind: int
    antennas: int
    frequency: int
    rate: int
    length: int
    milliseconds: int
    block: int
    number: int
    bits: int
    overdriven: int
    is_in_step: int
    sync_state: int

    @classmethod
    def parse(cls, data: bytes) -> Header | None:
        """Return None for what cannot be a header."""
        if len(data) < HEADER_BYTES or not is_kraken(data):
            return None
        header = cls(*_FIELDS.unpack_from(data))
        is_sound = header.bits in _TYPES and 0 < header.antennas <= _MAX_ANTENNAS
        is_sound &= 0 < header.rate <= RATES[1]
        is_known = header.kind <= _LAST_KIND and header.size <= _MAX_FRAME_BYTES
        return header if is_known and (is_sound or not header.length) else None

    @property
    def size(self) -> int:
        """The bytes of samples that follow."""
        return self.antennas * self.length * self.bits // 4

    @property
    def datatype(self) -> Datatype:
        return _TYPES[self.bits]

    def description(self) -> Description:
        start = Fraction(self.milliseconds, 1000) - Fraction(self.length, self.rate)
        return Description(
            sample_rate=float(self.rate),
            frequency=float(self.frequency) or None,
            start_time=start if self.milliseconds in _DATED else None,
        )


class _DataFrame(NamedTuple):
    header: Header
    offset: int  # of its samples, in bytes
    first: int  # on the time line


def is_kraken(head: bytes) -> bool:
    return head.startswith(_SYNC_WORD)


def kraken_track(sources: Sequence[tuple[str, ByteSource]]) -> Track:
    """Open named files as one recording, in the order of their time stamps."""

    def stamp(file: tuple[str, ByteSource]) -> int:
        header = Header.parse(file[1].read(0, HEADER_BYTES))
        return header.milliseconds if header else 0

    @functools.lru_cache(1)  # a whole frame at a time, so that a compressed file is read in order
    def payload(file: int, frame: _DataFrame) -> bytes:
        return sources[file][1].read(frame.offset, frame.header.size)

    def read(file: int, frame: _DataFrame, start: int, count: int) -> np.ndarray:
        data = _interleaved(frame.header, payload(file, frame), start, count)
        return frame.header.datatype.unpack(data, frame.header.antennas)

    sources = sorted(sources, key=stamp)
    label = sources[0][0] + f" to {sources[-1][0]}" * (len(sources) > 1)
    line, runs = _TimeLine(label), []
    for file, (name, source) in enumerate(sources):
        size = source.size
        for frame in line.data_frames(name, source):
            length = _whole_samples(name, frame.header, size - frame.offset)
            runs.append(Run(frame.first, length, functools.partial(read, file, frame)))
    opening = line.opening()
    return Track(label, opening.antennas, runs, opening.description())


def kraken_stream(name: str, source: ForwardBytes) -> tuple[Track, Iterator[bytes | int]]:
    """Wait for the first samples. Returns them interleaved, and between them the counts lost."""
    line = _TimeLine(name)
    frames = line.data_frames(name, source)

    def pieces(frame: _DataFrame | None) -> Iterator[bytes | int]:
        end = 0
        while frame:
            header, payload = frame.header, source.read(frame.offset, frame.header.size)
            length = _whole_samples(name, header, len(payload))
            yield frame.first - end
            step = _PIECE_BYTES // (header.antennas * header.datatype.size)
            for start in range(0, length, step):
                yield _interleaved(header, payload, start, min(step, length - start))
            end, frame = frame.first + length, next(frames, None)

    samples, opening = pieces(next(frames, None)), line.opening()
    packing = Packing(source, opening.datatype)
    return Track(name, opening.antennas, [], opening.description(), packing=packing), samples


def _whole_samples(name: str, header: Header, held: int) -> int:
    """The antennas lie one after another, so a frame that is cut off ends where its last does."""
    if held >= header.size:
        return header.length
    warnings.warn(
        f"{name} is cut off: it has {held} of a frame's {header.size} bytes", stacklevel=2
    )
    return max(held // header.datatype.size - (header.antennas - 1) * header.length, 0)


def _interleaved(header: Header, payload: bytes, start: int, count: int) -> bytes:
    width = header.datatype.size
    words = np.frombuffer(payload, f"u{width}", len(payload) // width)
    firsts = range(start, header.antennas * header.length, header.length)
    return np.stack([words[first : first + count] for first in firsts], axis=1).tobytes()


def _headers(name: str, source: ByteSource) -> Iterator[tuple[Header, int]]:
    """Yield each header, and where its samples begin. After damage, go on at the next sync word."""
    offset, is_lost = 0, False
    while data := source.read(offset, HEADER_BYTES):
        if header := Header.parse(data):
            yield header, offset + HEADER_BYTES
            offset, is_lost = offset + HEADER_BYTES + header.size, False
            continue
        if not is_lost:
            warnings.warn(
                f"{name} has a damaged or cut-off header at byte {offset}: looking for the next",
                stacklevel=2,
            )
        found = data.find(_SYNC_WORD, 1)
        offset, is_lost = offset + (found if found > 0 else HEADER_BYTES - len(_SYNC_WORD)), True


class _TimeLine:
    """Places the frames of samples from the air, and says once what else the headers tell."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._first: Header | None = None
        self._last: Header | None = None  # of samples from the air, like `_first`
        self._end = 0
        self._left_out: list[float] = []  # since `_last`: the seconds that each such frame states
        self._block_samples = 0.0  # no header states it, but two frames in a row show it
        self._said: set[str] = set()

    def opening(self) -> Header:
        if self._first is None:
            raise ValueError(
                f"{self._name} holds no KrakenSDR frame with samples from the air: it is damaged, "
                "or has only calibration and dummy frames"
            )
        return self._first

    def data_frames(self, name: str, source: ByteSource) -> Iterator[_DataFrame]:
        for header, offset in _headers(name, source):
            if header.kind != _DATA or not header.length:
                self._say("leaving out the calibration, dummy and ramp frames, as lost samples")
                self._left_out += [header.length / (header.rate or 1)] * bool(self._last)
                continue
            first = self._first = self._first or header
            if any(
                getattr(header, key) != getattr(first, key) for key in ("antennas", "rate", "bits")
            ):
                self._say("leaving out frames with other antennas or another rate than the first")
                continue
            self._tell(first, header)
            start = self._end + (self._lost(self._last, header) if self._last else 0)
            self._last, self._end, self._left_out = header, start + header.length, []
            yield _DataFrame(header, offset, start)

    def _lost(self, last: Header, header: Header) -> int:
        """The samples between two frames.

        The counters are exact, but a dummy frame states no length, and a calibration frame less
        than it lasts. The clock jitters. So the clock chooses among the counts, or stands in.
        """
        between = (header.number - last.number) % _COUNTER_RANGE - 1
        blocks = (header.block - last.block) % _COUNTER_RANGE
        seconds = (header.milliseconds - last.milliseconds) / 1000
        by_clock = round(seconds * header.rate) - header.length
        is_timed = by_clock > 0 and header.milliseconds in _DATED and last.milliseconds in _DATED
        if between >= _COUNTER_RANGE // 2:
            self._say("the frames' count starts again, so later times rest on the clock alone")
            return by_clock if is_timed else 0
        missing = max(between - len(self._left_out), 0)
        if not (missing or self._left_out):
            self._block_samples = header.length / blocks if blocks else 0.0
            return by_clock if is_timed and by_clock > CERTAIN_GAP * header.rate else 0
        unstated = self._block_samples or header.length
        stated = sum(each * header.rate or unstated for each in self._left_out)
        counts = [stated + missing * header.length, blocks * self._block_samples - header.length]
        if not is_timed:
            return round(counts[0])
        nearest = min((n for n in counts if n > 0), key=lambda n: abs(n - by_clock))
        return round(nearest) if abs(nearest - by_clock) <= HOST_JITTER * header.rate else by_clock

    def _tell(self, first: Header, header: Header) -> None:
        clipping = [n for n in range(header.antennas) if header.overdriven >> n & 1]
        if any(f"overdrive {n}" not in self._said for n in clipping):
            self._said |= {f"overdrive {n}" for n in clipping}
            which = f"antenna{'s' * (len(clipping) > 1)} {', '.join(map(str, clipping))}"
            self._say(f"the radio flags overdrive, or clipping, on {which}: lower the gain")
        if header.frequency != first.frequency:
            self._say("the radio was retuned, and the receiver does not follow")
        if header.sync_state and not header.is_in_step:
            self._say("in some frames the radio has not yet brought its channels into step")

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            warnings.warn(f"{self._name}: {text}", stacklevel=2)
