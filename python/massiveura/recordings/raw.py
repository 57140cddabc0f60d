"""Bare samples, as GNU Radio's File Sink writes them."""

from __future__ import annotations

import warnings
from functools import partial
from pathlib import Path

from massiveura.arrays.sources import ByteSource, FileBytes
from massiveura.recordings.datatypes import Datatype, is_datatype
from massiveura.recordings.recording import Run, Track

_HEAD_BYTES = 256


def raw_track(path: Path, channels: int | None, datatype: str | None) -> Track:
    """Open `channels` interleaved channels of `datatype`, or of the type that the suffix names."""
    source = FileBytes(path)
    _refuse_other_formats(path, source.read(0, _HEAD_BYTES))
    suffix = path.suffix[1:]
    kind = Datatype.parse(datatype or (suffix if is_datatype(suffix) else "cf32"), path)
    if channels is None:
        raise ValueError(
            f"{path} holds raw samples, whose layout is ambiguous: say how many antennas are "
            "interleaved with --antennas, or give one file for each antenna"
        )
    doubt = f", or its antenna count is not {channels}, or its type not {kind.name}"
    run = interleaved_run(str(path), source, kind, channels, 0, doubt)
    return Track(str(path), channels, [run], is_raw=True)


def interleaved_run(
    name: str, source: ByteSource, datatype: Datatype, channels: int, first: int, doubt: str = ""
) -> Run:
    """Take all the whole samples of `source`, and warn of any bytes left over."""
    length, spare = divmod(source.size, channels * datatype.size)
    if spare:
        warnings.warn(
            f"{name} ends {spare} bytes into a sample: it is cut off{doubt}", stacklevel=2
        )
    return Run(first, length, partial(datatype.read, source, channels))


def _refuse_other_formats(path: Path, head: bytes) -> None:
    if b"rx_rate" in head and b"rx_time" in head:
        raise ValueError(
            f"{path} has the headers of a File Meta Sink among its samples: record with detached "
            "headers or a plain File Sink"
        )
    if head.startswith((b"RIFF", b"RF64")) and head[8:12] == b"WAVE":
        raise ValueError(f"{path} is a WAV file: convert it to SigMF or to raw complex samples")
