"""MATLAB's version 7.3 format, which is HDF5."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.arrays.stored import Variable, as_complex, choose_variable, holds_complex

MAGIC = b"\x89HDF\r\n\x1a\n"
MAGIC_OFFSETS = (0, 512)

_CACHE_BYTES = 32 << 20


@dataclass(frozen=True)
class _Dataset:
    """MATLAB stores columns first, so HDF5 lists the axes backwards."""

    name: str
    dataset: Any
    column_major = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.shape[::-1])

    @property
    def is_complex(self) -> bool:
        return holds_complex(self.dataset.dtype)

    def read(self, axis: int, start: int, count: int) -> np.ndarray:
        index = [slice(None)] * len(self.shape)
        index[-1 - axis] = slice(start, start + count)
        try:
            return as_complex(self.dataset[tuple(index)]).T
        except OSError as error:
            raise ValueError(f"{self.name} is damaged: {error}") from None


@contextmanager
def open_mat73(path: Path, wanted: str | None) -> Iterator[_Dataset]:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            f"{path} is a MATLAB v7.3 file, which needs h5py: 'pip install h5py', "
            "or save it with -v7"
        ) from None
    with ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES))
            # Links, external storage and virtual datasets could reach into other files.
            local = [key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)]
            arrays = {
                key: _Dataset(str(path), file[key])
                for key in local
                if isinstance(file[key], h5py.Dataset) and _is_numeric_array(file[key])
            }
        except (OSError, KeyError, RuntimeError, TypeError) as error:
            raise ValueError(f"{path} is damaged or cut off: {error}") from None
        variables = {key: Variable(item.shape, item.is_complex) for key, item in arrays.items()}
        array = arrays[choose_variable(str(path), variables, wanted)]
        chunk_bytes = math.prod(array.dataset.chunks or ()) * array.dataset.dtype.itemsize
        checks.fits_in_memory(f"one chunk of {path}", chunk_bytes, "save it in smaller chunks")
        yield array


def _is_numeric_array(dataset: Any) -> bool:
    if dataset.external or dataset.is_virtual or not dataset.shape:
        return False
    if "MATLAB_empty" in dataset.attrs or dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return False
    return dataset.dtype.kind in "iuf" or holds_complex(dataset.dtype)
