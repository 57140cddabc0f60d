"""Every user's estimated SNR in every slot, as a .npy file that grows a row at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.lib import format as npy

from massiveura import files

RowWriter = Callable[[np.ndarray], object]

_TYPE = "<f4"


@contextmanager
def writing_scores(
    path: files.PathLike, users: int, overwrite: bool = False
) -> Iterator[RowWriter]:
    """Yield a function that appends a row. The file is a (slots, users) array of float32."""
    if not str(path).lower().endswith(".npy"):
        raise ValueError(f"the scores are a NumPy array: end the name {path} in .npy")
    header = {"descr": _TYPE, "fortran_order": False, "shape": (0, users)}
    with files.atomic_write(path, overwrite) as temporary, open(temporary, "wb") as file:
        npy.write_array_header_1_0(file, header)  # NumPy leaves room for the first axis to grow
        start = file.tell()
        yield lambda row: file.write(row.astype(_TYPE).tobytes())
        slots = (file.tell() - start) // (users * np.dtype(_TYPE).itemsize)
        file.seek(0)
        npy.write_array_header_1_0(file, {**header, "shape": (slots, users)})
