"""NumPy's .npy format."""

from __future__ import annotations

import io
import sys
import tokenize

from numpy.lib import format as npy_format

from massiveura.arrays.sources import ByteSource, Window
from massiveura.arrays.stored import PackedArray, Plane, holds_complex

MAGIC = b"\x93NUMPY"

_MAX_HEADER_BYTES = 1 << 16
_NEWEST_VERSION = 3
# NumPy evaluates the header as Python, and lets all these through.
_HEADER_ERRORS = (
    ValueError,
    TypeError,
    LookupError,
    SyntaxError,
    RecursionError,
    tokenize.TokenError,
)


def open_npy(name: str, source: ByteSource) -> PackedArray:
    head = io.BytesIO(source.read(0, _MAX_HEADER_BYTES))
    try:
        major, _ = npy_format.read_magic(head)
        if major > _NEWEST_VERSION:
            raise ValueError(f"its format version {major} is newer than {_NEWEST_VERSION}")
        # Version 3 differs from 2 only in how it spells the names of fields.
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        shape, column_major, dtype = read(head)
        if not all(type(size) is int and 0 <= size <= sys.maxsize for size in shape):
            raise ValueError(f"its shape is {shape}")
    except _HEADER_ERRORS as error:
        raise ValueError(f"{name} is not a readable .npy file: {error}") from None
    if dtype.kind not in "iuf" and not holds_complex(dtype):
        held = "pickled Python objects, which are never loaded" if dtype.hasobject else dtype
        raise ValueError(f"{name} holds {held}: save one array of complex numbers")
    data = Window(source, head.tell(), source.size - head.tell())
    return PackedArray(shape, [Plane(data, dtype)], column_major)
