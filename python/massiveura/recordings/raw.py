"""Bare samples, as GNU Radio's File Sink writes them, and as other formats hold them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

from massiveura.arrays.compression import codec_of, inner_name
from massiveura.arrays.sources import ByteSource, Window
from massiveura.arrays.stored import PackedArray, Plane
from massiveura.recordings.array_track import ordered_run
from massiveura.recordings.datatypes import Datatype, is_datatype
from massiveura.recordings.layouts import parse_layout
from massiveura.recordings.names import parse_name
from massiveura.recordings.tracks import Packing, Reading, Run, Track

HEAD_BYTES = 1024  # derived: enough to tell each format from the others

_INTERLEAVED = ("time", "antennas", "iq")
_TABLE_OF_NUMBERS = re.compile(rb"[ -~\t\r]*\n([-+.,;()0-9eij \t\r]*\n){4}")
_UNREAD = {b"\x04\x22\x4d\x18": "lz4", b"7z\xbc\xaf": "7-Zip", b"fLaC": "FLAC", b"Rar!": "RAR"}


class AntennasOverruled(UserWarning):
    """A file is read with another antenna count than it states."""


class Seam(NamedTuple):
    """The sample that is stored at the index `stored` is sample `first` of the time line."""

    stored: int
    first: int


def raw_track(name: str, source: ByteSource, reading: Reading) -> Track:
    """Open samples of the type that `reading` or `name` gives, or else cf32."""
    refuse_foreign(name, source.read(0, HEAD_BYTES))
    kind = raw_datatype(name, reading)
    antennas = reading.antennas or (1 if parse_name(name).datatype else None)
    if antennas is None:
        raise ValueError(
            f"{name} holds raw samples, whose layout is ambiguous: say how many antennas are "
            "interleaved with `antennas`, or give one file for each antenna"
        )
    doubt = f", or its antenna count is not {antennas}, or its type not {kind.name}"
    track = packed_track(name, Packing(source, kind), antennas, reading.layout, doubt=doubt)
    return replace(track, is_raw=True)


def raw_datatype(name: str, reading: Reading) -> Datatype:
    suffix = PurePath(inner_name(name)).suffix[1:]
    named = suffix if is_datatype(suffix) else parse_name(name).datatype
    return Datatype.parse(reading.datatype or named or "cf32", name)


def refuse_foreign(name: str, head: bytes) -> None:
    """Refuse what is plainly not samples."""
    if packer := _UNREAD.get(head[:4], "more than one program" if codec_of(head) else None):
        raise ValueError(f"{name} is compressed with {packer}: unpack it first")
    if _TABLE_OF_NUMBERS.match(head):
        raise ValueError(
            f"{name} is text, not binary samples: load it in NumPy or MATLAB, and save it as "
            ".npy or .mat"
        )


def packed_track(
    name: str,
    packing: Packing,
    channels: int,
    layout: str | None,
    seams: Sequence[Seam] = (Seam(0, 0),),
    doubt: str = "",
) -> Track:
    """Take all the whole samples, with a run from each seam on, and warn of bytes left over."""
    source, kind = packing
    stride = channels * kind.size
    length, spare = divmod(source.size, stride)
    if spare:
        warnings.warn(
            f"{name} ends {spare} bytes into a sample: it is cut off{doubt}", stacklevel=2
        )
    if layout and length and not is_interleaved(layout, channels):
        run = _planar_run(name, packing, channels, layout)
        return Track(name, channels, [run], packing=packing)
    seams = [seams[0], *(seam for seam in seams[1:] if seam.stored < length)]
    runs = []
    for (start, first), end in zip(
        seams, [*(seam.stored for seam in seams[1:]), length], strict=True
    ):
        window = Window(source, start * stride, max(end - start, 0) * stride)
        runs.append(Run(first, window.size // stride, partial(kind.read, window, channels)))
    return Track(name, channels, runs, packing=packing)


def is_interleaved(layout: str | None, channels: int) -> bool:
    """Whether `layout` keeps together all that belongs to one instant."""
    axes = _raw_axes(layout) if layout else _INTERLEAVED
    return axes == _INTERLEAVED or (channels == 1 and axes.index("time") < axes.index("iq"))


def _raw_axes(layout: str) -> tuple[str, ...]:
    axes = parse_layout(layout)
    if "frames" in axes:
        raise ValueError("only an array that states its shape can have frames in its `layout`")
    if "antennas" not in axes:
        place = axes.index("time") + 1
        axes = (*axes[:place], "antennas", *axes[place:])
    return axes if "iq" in axes else (*axes, "iq")


def _planar_run(name: str, packing: Packing, channels: int, layout: str) -> Run:
    source, kind = packing
    if kind.is_narrow:
        raise ValueError(f"{name} has 24-bit samples, which are only read interleaved")
    axes = _raw_axes(layout)
    sizes = {"time": source.size // (channels * kind.size), "antennas": channels, "iq": 2}
    array = PackedArray(tuple(sizes[axis] for axis in axes), [Plane(source, kind.component)])
    return ordered_run(name, array, axes, channels, kind)


def overruled(
    name: str, reading: Reading, datatype: Datatype | None, channels: int
) -> tuple[Datatype, int]:
    """Return the type and antenna count of `reading`, or else those that the file states."""
    kind = Datatype.parse(reading.datatype, name) if reading.datatype else datatype
    assert kind is not None
    if datatype not in (None, kind):
        warnings.warn(f"using `datatype`, although {name} states another type", stacklevel=3)
    if reading.antennas not in (None, channels):
        stated = f"{channels} antenna{'s' * (channels > 1)}"
        message = f"{name} states {stated}, not the {reading.antennas} given"
        warnings.warn(message, AntennasOverruled, stacklevel=3)
    return kind, reading.antennas or channels
