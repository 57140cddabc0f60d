"""What travels on the module's streams: the items, their tags, and the buffers that hold them.

GNU Radio rounds a buffer up until it is a whole number of both items and memory pages. The two
large items are therefore padded to whole pages. lib/blocks/ writes the same layouts.
"""

from __future__ import annotations

import math
import mmap
import os
from typing import cast

import numpy as np

import massiveura as mu
from massiveura.air.kinds import Kind, resolve_scheme

FRAME_TAG = "frame"  # on a frame's first symbol, and on each of its slots
SLOT_TAG = "slot"  # on each covariance and each detection
SAMPLE_TAG = "sample"  # from frame_sync: where the frame starts in its input
STREAM_TAG = "stream"
OMITTED_TAG = "omitted"  # on a timed burst: the seconds of signal left out just before it
CONTINUED_TAG = "continued"  # on a timed burst whose last pulses reach into the next one
USERS_TAG = "users"  # from the pilot mapper to the channel: the user id in each lane

SchemeLike = mu.Scheme | str | os.PathLike[str]
Signalling = SchemeLike | mu.Codebook

BUFFERED_SLOTS = 64  # chosen: enough for a detector to solve many at once

_PADDING_BYTES = 4096  # derived: the smallest memory page
_SMALLEST_BUFFER_BYTES = 2**16  # derived: GNU Radio's default
_LARGEST_BUFFER_BYTES = 2**25  # a limit on memory
_SCALARS = {"noise_variance": float, "user_power": float, "antennas": float, "converged": bool}
_VECTORS = ("powers", "energy", "interference")


def as_scheme(scheme: SchemeLike, wanted: Kind = Kind.MESSAGES, instead: str = "") -> mu.Scheme:
    """Take a scheme as it is, and look up a preset's name or a file's path."""
    return cast(mu.Scheme, resolve_scheme(scheme, wanted, instead))


def codebook_and_slots(
    scheme: Signalling, wanted: Kind = Kind.ANY, instead: str = ""
) -> tuple[mu.Codebook, int]:
    """Return the columns and the slots a frame. Bare pilots make frames of one slot."""
    resolved = resolve_scheme(scheme, wanted, instead)
    if isinstance(resolved, mu.Codebook):
        return resolved, 1
    return resolved.codebook, resolved.slots


def covariance_vlen(scheme: Signalling) -> int:
    """Complex numbers in a covariance item: the L x L matrix by rows, then padding."""
    return _padded(8 * codebook_and_slots(scheme)[0].length ** 2) // 8


def detection_vlen(scheme: Signalling) -> int:
    """Bytes in a detection item: four doubles, three vectors of N floats, then padding."""
    return detection_record(codebook_and_slots(scheme)[0].size).itemsize


def detection_record(size: int) -> np.dtype:
    """The NumPy type of a detection item for a codebook of `size` columns."""
    formats = ["f8"] * len(_SCALARS) + [f"({size},)f4"] * len(_VECTORS)
    itemsize = _padded(8 * len(_SCALARS) + 4 * size * len(_VECTORS))
    return np.dtype({"names": [*_SCALARS, *_VECTORS], "formats": formats, "itemsize": itemsize})


def pack_detection(detection: mu.Detection) -> np.ndarray:
    """Return the bytes of one detection item."""
    record = np.zeros(1, detection_record(len(detection.powers)))
    for name in (*_SCALARS, *_VECTORS):
        record[name] = getattr(detection, name)
    return record.view(np.uint8)


def unpack_detection(item: np.ndarray, size: int) -> mu.Detection:
    """Copy a detection out of the bytes of one item."""
    record = item.copy().view(detection_record(size))[0]
    values = {name: record[name] for name in _VECTORS}
    values |= {name: kind(record[name]) for name, kind in _SCALARS.items()}
    return mu.Detection(**values)


def buffer_items(item_bytes: int, wanted: int) -> int:
    """Return a buffer length near `wanted` that is bounded in bytes and needs no rounding."""
    items = min(wanted, _LARGEST_BUFFER_BYTES // item_bytes)
    items = max(items, 4, _SMALLEST_BUFFER_BYTES // item_bytes)
    step = mmap.PAGESIZE // math.gcd(item_bytes, mmap.PAGESIZE)
    return -(-items // step) * step


def _padded(size: int) -> int:
    return -(-size // _PADDING_BYTES) * _PADDING_BYTES
