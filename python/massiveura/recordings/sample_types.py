"""Which sample type some bytes are of."""

from __future__ import annotations

import math

import numpy as np

from massiveura.arrays.sources import ByteSource
from massiveura.recordings.datatypes import Datatype
from massiveura.recordings.recording import Recording

WORD_BYTES = 16  # derived: the largest sample, and a multiple of every other

_MANTISSA = (1 << 23) - 1  # of a single float
_FLOATS = ("cf32", "cf64", "cf32_be", "cf64_be")
_INTEGERS = ("ci16", "cu8", "ci8", "ci16_be", "cu16", "ci32")

# All chosen, and tried on Gaussian samples of each type at levels from 2 counts to full scale.
_PLACES = 8
_BYTES_AT_EACH = 8192
_LEAST_BYTES = 2048
_EXTREME_OCTAVES = 100
_SPREAD_OCTAVES = 24
_ORDINARY_SHARE = 0.8
_MOST_BITS_A_BYTE = 7.95
_CLOSE_BITS_A_BYTE = 0.15


def refuse_wrong_floats(recording: Recording) -> None:
    """Refuse bytes that are plainly of another type than the floats that they are taken for.

    They would give NaN and huge values.
    """
    track = recording.tracks[0]
    if track.packing is None or track.packing.datatype.is_integer:
        return
    source, given = track.packing
    data = source.read(0, _LEAST_BYTES) if recording.is_live else b""
    kinds = likely_datatypes(data or excerpt(source))
    if kinds and given not in kinds:
        names = [kind.short_name for kind in kinds[:2]]
        raise ValueError(
            f"{track.name} does not look like {given.short_name} samples, but like "
            f"{' or '.join(names)}: give `datatype={names[0]}`"
        )


def excerpt(source: ByteSource) -> bytes:
    """Return some whole words from all over `source`."""
    size = min(_BYTES_AT_EACH, source.size // _PLACES // WORD_BYTES * WORD_BYTES)
    starts = (source.size * place // _PLACES // WORD_BYTES * WORD_BYTES for place in range(_PLACES))
    return b"".join(source.read(start, size) for start in starts)


def likely_datatypes(data: bytes) -> list[Datatype]:
    """Return the types that `data` may be of, the likeliest first; none if it cannot be told.

    Read as floats, other bytes scatter over all exponents, or keep to the extreme ones. Integers
    of the right type are small beside their range: as Gaussian values of mean square v, they take
    log2(2 pi e v) / 2 bits each, and the type with the fewest bits a byte is the likeliest.
    """
    words = np.frombuffer(data, np.uint8, len(data) // WORD_BYTES * WORD_BYTES)
    words = words.reshape(-1, WORD_BYTES)
    data = words[(words != words[:, :1]).any(axis=1)].tobytes()  # silence says nothing
    floats = np.frombuffer(data, "<f4")
    if len(data) < _LEAST_BYTES or not floats[np.isfinite(floats)].any():
        return []
    # The lower half of a double that came from a converter is nearly empty, and so a power of 2.
    has_mantissa = (floats.view("<u4").reshape(-1, 2) & _MANTISSA).any(axis=0)
    is_double = has_mantissa[1] and not has_mantissa[0]
    for kind in (Datatype.parse(name, name) for name in _FLOATS[int(is_double) :]):
        if _is_ordinary(np.frombuffer(data, kind.component)):
            return [kind]
    kinds = [Datatype.parse(name, name) for name in _INTEGERS]
    costs = {kind: _bits_a_byte(kind, data) for kind in kinds}
    bar = min(min(costs.values()) + _CLOSE_BITS_A_BYTE, _MOST_BITS_A_BYTE)
    return sorted((kind for kind in kinds if costs[kind] < bar), key=costs.__getitem__)


def _is_ordinary(parts: np.ndarray) -> bool:
    """Whether every I, and every Q, has a magnitude like the others."""
    with np.errstate(all="ignore"):
        octaves = np.log2(np.abs(parts.astype(float))).reshape(-1, 2)
    in_phase, quadrature = (column[np.isfinite(column)] for column in octaves.T)
    if not len(in_phase):
        return False
    typical = np.median(in_phase)
    near = (abs(column - typical) < _SPREAD_OCTAVES for column in (in_phase, quadrature))
    is_even = all(np.sum(each) >= _ORDINARY_SHARE * len(each) for each in near)
    return is_even and abs(typical) < _EXTREME_OCTAVES


def _bits_a_byte(kind: Datatype, data: bytes) -> float:
    width = kind.component.itemsize
    mean_square = np.mean(np.abs(kind.unpack(data, 1)) ** 2, dtype=float) / 2 * 4 ** (8 * width - 1)
    return float(np.log2(2 * math.pi * math.e * (mean_square + 1 / 12)) / 2 / width)
