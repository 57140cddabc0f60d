"""MATLAB's level 5 format, which `save -v6` and `save -v7` write.

SciPy reads a variable whole, and a recording may not fit in memory. So this finds where a
variable's numbers lie, compressed or not, and leaves them there.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from massiveura.arrays.sources import ByteSource, InflatedBytes, Window
from massiveura.arrays.stored import PackedArray, Plane, Variable, choose_variable

HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the header's last four bytes

_MATRIX = 14
_COMPRESSED = 15
_NUMBER_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x0800
_MAX_ELEMENT_BYTES = 1 << 32
_MAX_FIELD_BYTES = 256  # of a name or a list of dimensions
_MAX_VARIABLES = 10_000


class _Element(NamedTuple):
    type: int
    body: Window


def open_mat5(name: str, source: ByteSource, wanted: str | None) -> PackedArray:
    order = BYTE_ORDERS[source.read(HEADER_BYTES - 4, 4)]
    variables, contents = {}, {}
    for count, matrix in enumerate(_matrices(name, source, order)):
        if count == _MAX_VARIABLES:
            raise ValueError(f"{name} holds more than the limit of {_MAX_VARIABLES} variables")
        elements = _elements(matrix, order)
        if described := _describe(name, elements, order):
            key, variables[key] = described
            contents[key] = elements
    key = choose_variable(name, variables, wanted)
    shape, is_complex = variables[key]
    planes = [_plane(name, contents[key], order, shape) for _ in range(1 + is_complex)]
    return PackedArray(shape, planes, column_major=True)


def _elements(source: ByteSource, order: str, offset: int = 0) -> Iterator[_Element]:
    while len(tag := source.read(offset, 8)) == 8:
        kind, size = struct.unpack(order + "II", tag)
        if kind >> 16:  # up to four bytes sit in the tag itself
            yield _Element(kind & 0xFFFF, Window(source, offset + 4, min(kind >> 16, 4)))
            offset += 8
        else:
            yield _Element(kind, Window(source, offset + 8, size))
            offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrices(name: str, source: ByteSource, order: str) -> Iterator[ByteSource]:
    for element in _elements(source, order, HEADER_BYTES):
        if element.type == _COMPRESSED:
            inflated = InflatedBytes(name, element.body, _MAX_ELEMENT_BYTES)
            element = next(_elements(inflated, order), element)
        if element.type != _MATRIX:
            raise ValueError(f"{name} is damaged or cut off: a variable has no header")
        yield element.body


def _describe(name: str, elements: Iterator[_Element], order: str) -> tuple[str, Variable] | None:
    """Read a matrix's flags, shape and name. Return None unless it is a named numeric array."""

    def field() -> bytes:
        element = next(elements, None)
        return element.body.read(0, _MAX_FIELD_BYTES) if element else b""

    try:
        (flags,) = struct.unpack_from(order + "I", field())
        if flags & 0xFF not in _NUMERIC_CLASSES:
            return None
        shape = tuple(size for (size,) in struct.iter_unpack(order + "I", field()))
    except struct.error:
        raise ValueError(f"{name} is damaged or cut off: a variable has no shape") from None
    key = field().decode("latin-1")
    return (key, Variable(shape, bool(flags & _COMPLEX_FLAG))) if key else None


def _plane(name: str, elements: Iterator[_Element], order: str, shape: tuple[int, ...]) -> Plane:
    element = next(elements, None)
    if element is None:
        raise ValueError(
            f"{name} is cut off before its imaginary parts, which MATLAB stores after all the "
            "real ones: no sample is whole"
        )
    dtype = np.dtype(order + _NUMBER_TYPES.get(element.type, "V1"))
    if dtype.kind == "V" or element.body.size != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"{name} is damaged: its numbers do not fill the shape {shape}")
    return Plane(element.body, dtype)
