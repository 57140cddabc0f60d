"""An array that stays in its file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from massiveura.arrays.sources import ByteSource


class StoredArray(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as NumPy or MATLAB shows it."""

    @property
    def is_complex(self) -> bool: ...

    @property
    def column_major(self) -> bool:
        """Whether the first axis varies fastest in the file."""

    def read(self, axis: int, start: int, count: int) -> np.ndarray:
        """Return `count` complex slices along `axis`, or fewer if the file is cut off."""


class Plane(NamedTuple):
    """Values of one type, one after another."""

    source: ByteSource
    dtype: np.dtype


@dataclass(frozen=True)
class PackedArray:
    """An array in one plane, or in a plane of real parts and one of imaginary parts."""

    shape: tuple[int, ...]
    planes: Sequence[Plane]
    column_major: bool = False

    @property
    def is_complex(self) -> bool:
        return len(self.planes) == 2 or holds_complex(self.planes[0].dtype)

    def read(self, axis: int, start: int, count: int) -> np.ndarray:
        step = -1 if self.column_major else 1
        shape, axis = self.shape[::step], range(len(self.shape))[::step][axis]
        parts = [_read_plane(plane, shape, axis, start, count) for plane in self.planes]
        count = min(part.shape[1] for part in parts)
        values = as_complex(*(part[:, :count] for part in parts))
        values = values.reshape(*shape[:axis], count, *shape[axis + 1 :])
        return values.T if self.column_major else values


@dataclass(frozen=True)
class PairedArray:
    """Two real arrays of one shape, as the parts of a complex one."""

    real: StoredArray
    imag: StoredArray
    is_complex = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    @property
    def column_major(self) -> bool:
        return self.real.column_major

    def read(self, axis: int, start: int, count: int) -> np.ndarray:
        parts = [part.read(axis, start, count).real for part in (self.real, self.imag)]
        whole = np.arange(min(part.shape[axis] for part in parts))
        return as_complex(*(part.take(whole, axis) for part in parts))


def read_whole(array: StoredArray, name: object) -> np.ndarray:
    slowest = len(array.shape) - 1 if array.column_major else 0
    values = array.read(slowest, 0, array.shape[slowest])
    if values.shape != array.shape:
        raise ValueError(f"{name} is cut off: it should hold an array of shape {array.shape}")
    return values


def _read_plane(
    plane: Plane, shape: tuple[int, ...], axis: int, start: int, count: int
) -> np.ndarray:
    """Return (before, count, after) values: one stretch for each index of the earlier axes."""
    before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    stride = after * plane.dtype.itemsize
    count = min(count, shape[axis] - start)
    stretches = [
        plane.source.read((index * shape[axis] + start) * stride, count * stride)
        for index in range(before)
    ]
    count = min(map(len, stretches)) // stride
    data = b"".join(stretch[: count * stride] for stretch in stretches)
    return np.frombuffer(data, plane.dtype).reshape(before, count, after)


def holds_complex(dtype: np.dtype) -> bool:
    """Whether `dtype` is complex, or a pair of real numbers."""
    names = dtype.names or ()
    return dtype.kind == "c" or (len(names) == 2 and all(dtype[n].kind in "iuf" for n in names))


def as_complex(real: np.ndarray, imag: np.ndarray | None = None) -> np.ndarray:
    """Join two parts, or the two fields of `real`, in the least precision that holds them."""
    if real.dtype.names:
        names = real.dtype.names
        real, imag = (real[n] for n in (names[::-1] if names[1].lower()[:2] == "re" else names))
    single = all(np.can_cast(part.dtype, np.complex64) for part in (real, imag) if part is not None)
    with np.errstate(
        invalid="ignore", over="ignore"
    ):  # what is not finite is for the receiver to report
        values = real.astype(np.complex64 if single else np.complex128)
        if imag is not None:
            values.imag = imag
    return values
