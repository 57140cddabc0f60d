"""The module's messages, all of them ordinary PDUs: a dictionary and a vector.

A *payload PDU* holds one payload as bytes. A *frame PDU* holds everything that one frame carries,
payloads end to end or user ids, and says so with the key `count`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pmt

import massiveura as mu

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


def to_pmt(value: Any) -> Pmt:
    """Convert a number, a string, bytes or a NumPy vector. A PMT passes through."""
    if isinstance(value, pmt.pmt_base):
        return value
    if isinstance(value, bytes):
        value = np.frombuffer(value, np.uint8)
    if isinstance(value, np.ndarray):
        name = _VECTOR_NAMES.get(value.dtype, "f32")
        return getattr(pmt, f"init_{name}vector")(value.size, value.tolist())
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


def payload_pdus(result: mu.DecodeResult, metadata: Mapping[str, Any]) -> list[Pmt]:
    """Return one PDU for each decoded payload: `metadata`, confidence, power and overloaded."""
    shared = _extended(pmt.make_dict(), {**metadata, "overloaded": result.overloaded})
    return [
        pmt.cons(_extended(shared, {"confidence": confidence, "power": power}), to_pmt(payload))
        for payload, confidence, power in zip(
            result.payloads, result.confidences, result.powers, strict=True
        )
    ]


def result_pdu(result: mu.DecodeResult, metadata: Mapping[str, Any]) -> Pmt:
    """Return the frame PDU of a decoded frame."""
    findings = {
        "confidences": np.asarray(result.confidences, np.float32),
        "powers": np.asarray(result.powers, np.float32),
        "noise_variance": result.noise_variance,
        "overloaded": result.overloaded,
        "warning": "; ".join(result.warnings) or None,
    }
    return frame_pdu(result.payloads, **{**metadata, **findings})


def _extended(dictionary: Pmt, entries: Mapping[str, Any]) -> Pmt:
    for key, value in entries.items():
        if value is not None:
            dictionary = pmt.dict_add(dictionary, pmt.intern(key), to_pmt(value))
    return dictionary
