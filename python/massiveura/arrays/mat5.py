"""MATLAB's level 5 format, which `save -v6` and `save -v7` write.

SciPy reads a variable whole, and a recording may not fit in memory. So this finds where a
variable's numbers lie, compressed or not, and leaves them there.
"""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from massiveura.arrays.sources import ByteSource, InflatedBytes, Window
from massiveura.arrays.stored import PackedArray, Plane
from massiveura.arrays.variables import MAX_DEPTH, MAX_VARIABLES, Variable, Variables, check_count

HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the header's last four bytes

# The numbers of the types and classes, and the limits on sizes, are the format's.
_MATRIX = 14
_COMPRESSED = 15
_NUMBER_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_CELL_CLASS = 1
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x0800
_MAX_ELEMENT_BYTES = 1 << 32
_MAX_FIELD_BYTES = 64 * MAX_VARIABLES  # of a struct's field names, which have up to 64 each


class _Element(NamedTuple):
    type: int
    body: Window


def mat5_variables(name: str, source: ByteSource) -> Variables:
    order = BYTE_ORDERS[source.read(HEADER_BYTES - 4, 4)]
    found = (_walk(name, matrix, order, "", 0) for matrix in _matrices(name, source, order))
    variables = {}
    for count, (key, variable) in enumerate(itertools.chain.from_iterable(found), 1):
        check_count(name, count)
        if key and variable:
            variables[key] = variable
    return variables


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


def _walk(
    name: str, matrix: ByteSource, order: str, key: str, depth: int
) -> Iterator[tuple[str, Variable | None]]:
    """Yield a matrix, with None unless it is numeric, and then all that is nested in it."""
    elements = _elements(matrix, order)

    def field() -> bytes:
        element = next(elements, None)
        data = element.body.read(0, _MAX_FIELD_BYTES) if element else b""
        if element and len(data) < element.body.size:
            raise ValueError(f"{name} is damaged or cut off: a variable has no whole header")
        return data

    try:
        (flags,) = struct.unpack_from(order + "I", field()) if matrix.size else (0,)
        kind = flags & 0xFF
        if kind not in (_CELL_CLASS, _STRUCT_CLASS, *_NUMERIC_CLASSES) or depth > MAX_DEPTH:
            yield key, None
            return
        shape = tuple(size for (size,) in struct.iter_unpack(order + "I", field()))
        key += field().decode("latin-1")
        (width,) = struct.unpack(order + "I", field()) if kind == _STRUCT_CLASS else (0,)
    except struct.error:
        raise ValueError(f"{name} is damaged or cut off: a variable has no shape") from None
    if kind in _NUMERIC_CLASSES:
        is_complex = bool(flags & _COMPLEX_FLAG)

        def open_planes() -> PackedArray:
            planes = [_plane(name, elements, order, shape) for _ in range(1 + is_complex)]
            return PackedArray(shape, planes, column_major=True)

        yield key, Variable(shape, is_complex, open_planes)
        return
    yield key, None
    keys = _inner_keys(key, math.prod(shape), field() if width else b"", width)
    for inner, element in zip(keys, elements, strict=False):
        yield from _walk(name, element.body, order, inner, depth + 1)


def _inner_keys(key: str, count: int, names: bytes, width: int) -> Iterator[str]:
    """Name the contents of a cell, or of a struct whose field `names` each take `width` bytes."""
    if not width:
        return (f"{key}{{{index + 1}}}" for index in range(count))
    fields = [names[at : at + width].partition(b"\0")[0] for at in range(0, len(names), width)]
    return (
        f"{key}{f'({index + 1})' if count > 1 else ''}.{field.decode('latin-1')}"
        for index in range(count if fields else 0)
        for field in fields
    )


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
