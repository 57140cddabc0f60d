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
from massiveura.arrays.stored import as_complex, holds_complex
from massiveura.arrays.variables import MAX_DEPTH, Variable, Variables, check_count

MAGIC = b"\x89HDF\r\n\x1a\n"
MAGIC_OFFSETS = (0, 512)

_CACHE_BYTES = 32 << 20  # untuned: room for a chunk of each of many antennas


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
def mat73_variables(path: Path) -> Iterator[Variables]:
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
            variables = {}
            for count, (key, item) in enumerate(_walk(file, "", 0)):
                check_count(path, count)
                if isinstance(item, h5py.Dataset) and _is_numeric_array(item):
                    variables[key] = _variable(_Dataset(str(path), item))
        except (OSError, KeyError, RuntimeError, TypeError) as error:
            raise ValueError(f"{path} is damaged or cut off: {error}") from None
        yield variables


def _walk(item: Any, key: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield an object and all that is nested in it. Structs are groups; cells hold references."""
    import h5py

    yield key, item
    if depth > MAX_DEPTH:
        return
    if isinstance(item, h5py.Group):
        for name in item:
            # Links, external storage and virtual datasets could reach into other files.
            if name[0] != "#" and isinstance(item.get(name, getlink=True), h5py.HardLink):
                yield from _walk(item[name], f"{key}.{name}" if key else name, depth + 1)
    elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and _is_local(item):
        check_count(item.file.filename, item.size)
        owner, _, field = key.rpartition(".")
        is_field = owner and "MATLAB_class" not in item.attrs  # of an array of structs
        for number, reference in enumerate(np.ravel(item[()]), 1):
            inner = f"{owner}({number}).{field}" if is_field else f"{key}{{{number}}}"
            if reference:
                yield from _walk(item.file[reference], inner, depth + 1)


def _variable(array: _Dataset) -> Variable:
    def open_checked() -> _Dataset:
        size = math.prod(array.dataset.chunks or ()) * array.dataset.dtype.itemsize
        checks.fits_in_memory(f"one chunk of {array.name}", size, "save it in smaller chunks")
        return array

    return Variable(array.shape, array.is_complex, open_checked)


def _is_local(dataset: Any) -> bool:
    return bool(dataset.shape) and not (dataset.external or dataset.is_virtual)


def _is_numeric_array(dataset: Any) -> bool:
    if not _is_local(dataset):
        return False
    if "MATLAB_empty" in dataset.attrs or dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return False
    return dataset.dtype.kind in "iuf" or holds_complex(dataset.dtype)
