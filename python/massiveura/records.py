"""The record of a message, from which the command's lines of JSON and the blocks' PDUs are made.

A record maps the keys of docs/recordings.md to plain values, unrounded, with NaN for a figure that
the receiver did not estimate. Its `payload` is bytes, and its `channel` an array. Its `datetime` is
in nanoseconds since 1970, since GNU Radio never frees a text that a PDU has held.
"""

from __future__ import annotations

import functools
import json
import math
import socket
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from massiveura.receivers.result import DecodeResult

Record = dict[str, Any]

HEARD_BY = "heard_by"  # in a merged record: a list of each receiver's own
NANOSECONDS = 10**9
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def receiver_name(name: str | None) -> str:
    """What a receiver is called: as it was named, or else as this computer is."""
    if not isinstance(name, str | None):
        raise ValueError(f"name must be text, not {type(name).__name__}")
    return name or socket.gethostname()


def figures(result: DecodeResult, frame_carrier: float | None = None) -> dict[str, Sequence[Any]]:
    """Under each key, one entry a message. `frame_carrier` is what a front end took off them all.

    A packet is a result of its own, so this works on lists: NumPy's calls would cost more.
    """
    powers, carriers = result.powers.tolist(), result.carrier_offsets.tolist()
    levels_db, noise_db = [_decibels(power) for power in powers], _decibels(result.noise_variance)
    if frame_carrier is not None:
        carriers = [frame_carrier + (own if math.isfinite(own) else 0.0) for own in carriers]
    found = {
        "snr_db": [level_db - noise_db for level_db in levels_db],
        "level_db": levels_db,
        "power": powers,
        "confidence": result.confidences.tolist(),
        "carrier_offset": carriers,
        "delay": result.delays.tolist(),
    }
    if any(map(math.isfinite, indices := result.modulation_indices.tolist())):
        found["modulation_index"] = indices
    if result.site_powers.size:
        found["site_power"] = result.site_powers
    return {**found, "channel": result.channels}


def message_records(
    result: DecodeResult, shared: Mapping[str, Any], frame_carrier: float | None = None
) -> list[Record]:
    """One for each message of a completed result, with the keys that they all have `shared`."""
    records = [{"payload": payload, **shared} for payload in result.payloads]
    for key, values in figures(result, frame_carrier).items():
        for index, record in enumerate(records):
            record[key] = values[index]
    return records


def json_line(record: Mapping[str, Any]) -> str:
    """Strict JSON, with no more digits than mean something, and null for NaN."""
    return _encode(_spelt(record))


def iso_date(nanoseconds: int) -> str:
    """Spell a time since 1970 in ISO 8601, as SigMF does."""
    seconds, rest = divmod(nanoseconds, NANOSECONDS)
    return f"{_iso_second(seconds)}.{rest:09d}Z"


def rounded(value: float | None, decimals: int) -> float | None:
    """None for NaN, and never -0.0."""
    return round(value, decimals) + 0.0 if value is not None and math.isfinite(value) else None


def _spelt(record: Mapping[str, Any]) -> Record:
    line = dict(record)
    for key in line.keys() & _DECIMALS.keys():
        line[key] = rounded(line[key], _DECIMALS[key])
    for key in line.keys() & _SPELLINGS.keys():
        line[key] = _SPELLINGS[key](line[key])
    return line


@functools.lru_cache(maxsize=16)
def _iso_second(seconds: int) -> str:
    try:
        return f"{EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"
    except OverflowError:
        raise ValueError("a time lies outside the calendar: check the sample rate") from None


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else math.nan


def _significant(value: float | None) -> float | None:
    return float(f"{value:.4g}") if value is not None and math.isfinite(value) else None


def _pairs(channel: np.ndarray) -> list[list[float | None] | None]:
    return [
        [_significant(gain.real), _significant(gain.imag)] if math.isfinite(abs(gain)) else None
        for gain in channel.tolist()
    ]


_encode = json.JSONEncoder(check_circular=False, allow_nan=False).encode
_DECIMALS = {
    "time": 9,
    "sample": 2,
    "drift_ppm": 2,
    "snr_db": 2,
    "level_db": 2,
    "confidence": 4,
    "carrier_offset": 6,
    "delay": 3,
    "modulation_index": 4,
}
_SPELLINGS: dict[str, Callable[[Any], Any]] = {
    "payload": bytes.hex,
    "datetime": iso_date,
    "power": _significant,
    "site_power": lambda powers: [*map(_significant, powers)],
    "site_powers": lambda users: [[*map(_significant, powers)] for powers in users],
    "channel": _pairs,
    HEARD_BY: lambda copies: [_spelt(copy) for copy in copies],
}
