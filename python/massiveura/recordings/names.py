"""What gqrx, rtl_433 and SDR++ say of a recording in its file's name."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from pathlib import PurePath
from typing import NamedTuple

from massiveura.arrays.compression import inner_name
from massiveura.recordings.tracks import Description, Reading, Track

_NUMBER = r"(?<![0-9a-z])(?<![0-9]\.)([0-9]{1,12}(?:\.[0-9]{1,9})?)"
_SCALES = {"": 0, "k": 3, "m": 6, "g": 9}
# gqrx's mainwindow.cpp, in UTC.
_GQRX = re.compile(r"gqrx_([0-9]{8}_[0-9]{6})_([0-9]{1,12})_([0-9]{1,12})_fc")
# rtl_433's samp_grab.c writes the first, and its fileformat.c also reads units that are spelt out.
# A rate needs its prefix here, as "8sps" would be samples a symbol.
_RTL_433 = re.compile(rf"{_NUMBER}m_{_NUMBER}k(?![a-z])")
_FREQUENCY = re.compile(rf"{_NUMBER}([kmg]?)hz(?![a-z])")
_RATE = re.compile(rf"{_NUMBER}([kmg])sps(?![a-z])")
# SDR++'s recorder module, in local time.
_SDRPP = re.compile(r"baseband_[0-9]+hz_([0-9-]{8}_[0-9-]{10})")
_LEAST_FREQUENCY = 1e6  # chosen: a lower figure in a name is more likely a bandwidth or an offset


class Named(NamedTuple):
    """`datatype` is set if the name is a recorder's own, whose files hold one antenna."""

    description: Description
    datatype: str | None = None
    zone: str = "UTC"


def parse_name(path: object) -> Named:
    name = inner_name(PurePath(str(path)).name).lower()
    if match := _GQRX.search(name):
        start = _time(match[1] + "Z", "%Y%m%d_%H%M%S%z")
        rate, frequency = _hertz(match[3]), _hertz(match[2])
        return Named(Description(sample_rate=rate, frequency=frequency, start_time=start), "cf32")
    if match := _RTL_433.search(name):
        said = Description(sample_rate=_hertz(match[2], "k"), frequency=_hertz(match[1], "m"))
        return Named(said, "cu8" if name.endswith(".data") else "cf32")
    rate = _only([_hertz(*found) for found in _RATE.findall(name)])
    frequencies = (_hertz(*found) for found in _FREQUENCY.findall(name))
    frequency = _only([each for each in frequencies if each and each >= _LEAST_FREQUENCY])
    start = _time(match[1], "%H-%M-%S_%d-%m-%Y") if (match := _SDRPP.search(name)) else None
    said = Description(sample_rate=rate, frequency=frequency, start_time=start)
    return Named(said, zone="in this computer's time zone")


def with_name(track: Track, path: object, reading: Reading) -> Track:
    """Fill in from the name of its file what neither `track` nor `reading` says, and say so."""
    named = parse_name(path)
    known = track.description.updated(Description(sample_rate=reading.sample_rate))
    new = replace(named.description, **{k: None for k, v in vars(known).items() if v is not None})
    taken = [f"{new.sample_rate:.10g} samples a second"] if new.sample_rate else []
    taken += [f"a frequency of {new.frequency / 1e6:.10g} MHz"] if new.frequency else []
    taken += [f"the start time ({named.zone})"] if new.start_time else []
    if taken and track.is_raw and track.packing and not reading.datatype and named.datatype:
        taken.append(f"the type {track.packing.datatype.short_name}")
    if taken:
        warnings.warn(f"taking from the name of {path}: {', '.join(taken)}", stacklevel=2)
    return replace(track, description=track.description.updated(new))


def _only(values: Sequence[float | None]) -> float | None:
    return values[0] if len(values) == 1 else None


def _hertz(number: str, prefix: str = "") -> float | None:
    return float(f"{number}e{_SCALES[prefix]}") or None


def _time(text: str, spelling: str) -> Fraction | None:
    try:
        return Fraction(datetime.strptime(text, spelling).timestamp())
    except (ValueError, OverflowError, OSError):
        return None
