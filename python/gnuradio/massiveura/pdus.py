"""The module's messages, all of them ordinary PDUs: a dictionary and a vector.

A *payload PDU* holds one payload as bytes. A *frame PDU* holds everything that one frame carries,
payloads end to end or user ids, and says so with the key `count`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pmt

import massiveura as mu
from massiveura.air.pilots import Pilots
from massiveura.records import figures, message_records

Pmt = Any  # GNU Radio ships no type information

_VECTORS = {
    "u8": np.uint8,
    "f32": np.float32,
    "u32": np.uint32,
    "s32": np.int32,
    "u16": np.uint16,
    "s16": np.int16,
    "s8": np.int8,
    "u64": np.uint64,
    "s64": np.int64,
}
_VECTOR_NAMES = {np.dtype(dtype): name for name, dtype in _VECTORS.items()}
_MOST_LONG = np.iinfo("l").max  # a date is past it on Windows, and on 32-bit systems
# pmt.to_pmt tries a long list of types in turn, which would be most of the cost of a PDU.
_SCALARS: dict[type, Callable[[Any], Pmt]] = {
    float: pmt.from_double,
    np.float64: pmt.from_double,
    int: lambda value: pmt.from_long(value) if value <= _MOST_LONG else pmt.from_uint64(value),
    bool: pmt.from_bool,
    str: pmt.intern,
}


@functools.lru_cache(maxsize=1024)
def symbol(name: str) -> Pmt:
    """`pmt.intern`, remembered."""
    return pmt.intern(name)


def to_pmt(value: Any) -> Pmt:
    """Convert a number, a string, bytes or a NumPy vector. A PMT passes through."""
    if convert := _SCALARS.get(type(value)):
        return convert(value)
    if isinstance(value, bytes):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, np.ndarray):
        name = _VECTOR_NAMES.get(value.dtype, "c32" if value.dtype.kind == "c" else "f32")
        return getattr(pmt, f"init_{name}vector")(value.size, value.ravel().tolist())
    if isinstance(value, pmt.pmt_base):
        return value
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def make_pdu(metadata: Mapping[str, Any], data: bytes | np.ndarray = b"") -> Pmt:
    """Build a PDU. Metadata that is None is left out."""
    return pmt.cons(_extended(pmt.make_dict(), metadata), to_pmt(data))


def pdu_data(pdu: Pmt) -> np.ndarray:
    """Return the vector of a PDU, or raise ValueError if `pdu` is something else."""
    if not pmt.is_pdu(pdu):
        raise ValueError("it is not a PDU, which is a pair of a dictionary and a vector")
    vector = pmt.cdr(pdu)
    for name, dtype in _VECTORS.items():
        if getattr(pmt, f"is_{name}vector")(vector):
            return np.array(getattr(pmt, f"{name}vector_elements")(vector), dtype)
    raise ValueError("its vector is complex or double: send bytes or integers")


def pdu_field(pdu: Pmt, key: str, default: Any = None) -> Any:
    """Return one entry of a PDU's metadata as a Python value."""
    try:
        value = pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError("it is not a PDU: it has no dictionary") from error
    return default if pmt.is_null(value) else pmt.to_python(value)


def pdu_number(pdu: Pmt, key: str) -> int:
    """Return a count or a frame number from a PDU's metadata, or raise ValueError."""
    value = pdu_field(pdu, key)
    if type(value) is not int or value < 0:
        raise ValueError(f"its metadata needs '{key}', a whole number from 0 up")
    return value


def frame_pdu(entries: Sequence[bytes] | np.ndarray, /, **metadata: Any) -> Pmt:
    """Build a frame PDU from payloads, or from an array of user ids."""
    data = entries.astype(np.uint32) if isinstance(entries, np.ndarray) else b"".join(entries)
    return make_pdu({**metadata, "count": len(entries)}, data)


def frame_entries(pdu: Pmt) -> list[bytes]:
    """Return the payloads of a frame PDU, or the bytes of each of its user ids."""
    data, count = pdu_data(pdu), pdu_number(pdu, "count")
    if count == data.size == 0:
        return []
    if not 0 < count <= data.size or data.size % count:
        raise ValueError(f"its {data.size} items are not count = {count} entries of one length")
    return [row.tobytes() for row in data.reshape(count, -1)]


def pdu_bytes(pdu: Pmt) -> bytes:
    """Return the bytes of a PDU, or raise ValueError."""
    data = pdu_data(pdu)
    if data.dtype != np.uint8:
        raise ValueError(f"a payload must be a vector of bytes, not of {data.dtype}")
    return data.tobytes()


def is_frame_pdu(message: Pmt) -> bool:
    """Whether `message` holds a whole frame, rather than one payload."""
    return bool(pmt.is_pdu(message)) and pdu_field(message, "count") is not None


def payload_bytes(pdu: Pmt) -> bytes:
    """Return the one payload of a PDU, or raise ValueError."""
    if is_frame_pdu(pdu):
        raise ValueError("it is a whole frame: connect the receiver's `payloads`")
    return pdu_bytes(pdu)


def checked_payloads(scheme: mu.Scheme, pdu: Pmt) -> list[bytes]:
    """Return the payloads of a frame PDU, or the one of a payload PDU, if they fit `scheme`."""
    data = pdu_bytes(pdu)
    if is_frame_pdu(pdu):
        return [scheme.check_payload(payload) for payload in frame_entries(pdu)]
    if len(data) != scheme.payload_bytes:
        raise ValueError(
            f"it has {len(data)} bytes, but the scheme carries {scheme.payload_bytes}: for any "
            "length, send through message_splitter and receive through message_joiner"
        )
    return [scheme.check_payload(data)]


def checked_users(pilots: Pilots, message: Pmt) -> list[int]:
    """Return the ids in an integer, a PDU of integers or a frame PDU, if `pilots` has them."""
    is_number = pmt.is_integer(message) or pmt.is_uint64(message)
    users = [pmt.to_python(message)] if is_number else pdu_data(message).tolist()
    if is_frame_pdu(message) and not pdu_field(message, "count") == len(set(users)) == len(users):
        raise ValueError("a frame must hold `count` different user ids")
    return [pilots.check_user(user) for user in users]


def payload_pdus(result: mu.DecodeResult, metadata: Mapping[str, Any]) -> list[Pmt]:
    """Return one PDU for each decoded payload: `metadata`, and the message's own record."""
    records = message_records(result, {}, _frame_carrier(metadata))
    own = records[0].keys() if records else ()
    common = {key: value for key, value in metadata.items() if key not in own}
    shared = _extended(pmt.make_dict(), {**common, "overloaded": result.overloaded})
    payloads = [to_pmt(record.pop("payload")) for record in records]
    return list(map(pmt.cons, (_extended(shared, record) for record in records), payloads))


def result_pdu(result: mu.DecodeResult, metadata: Mapping[str, Any]) -> Pmt:
    """Return the frame PDU of a decoded frame."""
    columns = figures(result, _frame_carrier(metadata))
    findings = {
        **{_plural(key): np.asarray(values) for key, values in columns.items()},
        "noise_variance": result.noise_variance,
        "overloaded": result.overloaded,
        "warning": "; ".join(result.warnings) or None,
    }
    return frame_pdu(result.payloads, **{**metadata, **findings})


def _frame_carrier(metadata: Mapping[str, Any]) -> float | None:
    return removed if isinstance(removed := metadata.get("carrier_offset"), float) else None


def _plural(key: str) -> str:
    """As the attributes of a result are spelt: powers, snrs_db, modulation_indices."""
    name, unit = (key.removesuffix("_db"), "_db") if key.endswith("_db") else (key, "")
    return name.replace("index", "indice") + "s" + unit


def _extended(dictionary: Pmt, entries: Mapping[str, Any]) -> Pmt:
    """Add keys that `dictionary` does not hold. Unlike `pmt.dict_add`, this does not check."""
    for key, value in entries.items():
        if value is not None:
            dictionary = pmt.acons(symbol(key), to_pmt(value), dictionary)
    return dictionary
