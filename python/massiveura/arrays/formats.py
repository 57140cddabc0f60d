"""Telling array files apart by their contents."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from massiveura import files
from massiveura.arrays import mat5, mat73, npy
from massiveura.arrays.sources import FileBytes
from massiveura.arrays.stored import StoredArray

_HEAD_BYTES = 1024
_MENDS = {
    ".mat": "is not a MATLAB file of version 5 to 7.3: in MATLAB or Octave, use 'save -v7'",
    ".npz": "is a zip of arrays: save the one that is wanted with numpy.save",
    ".npy": "is not a .npy file: it lacks the header that numpy.save writes",
}


def is_array_file(path: Path) -> bool:
    """Whether `path` is a .npy or .mat file, or is named like one."""
    return path.suffix.lower() in _MENDS or _format(FileBytes(path)) is not None


@contextmanager
def open_array(path: files.PathLike, variable: str | None = None) -> Iterator[StoredArray]:
    """Open a .npy file, or one variable of a .mat file."""
    path = Path(path)
    source = FileBytes(path)
    match _format(source):
        case "npy":
            yield npy.open_npy(str(path), source)
        case "mat5":
            yield mat5.open_mat5(str(path), source, variable)
        case "mat73":
            with mat73.open_mat73(path, variable) as array:
                yield array
        case _:
            mend = _MENDS.get(path.suffix.lower(), "is neither a .npy nor a .mat file")
            raise ValueError(f"{path} {mend}")


def _format(source: FileBytes) -> str | None:
    head = source.read(0, _HEAD_BYTES)
    if head.startswith(npy.MAGIC):
        return "npy"
    if any(head.startswith(mat73.MAGIC, offset) for offset in mat73.MAGIC_OFFSETS):
        return "mat73"
    mark = head[mat5.HEADER_BYTES - 4 : mat5.HEADER_BYTES]
    return "mat5" if mark in mat5.BYTE_ORDERS and head[:4].isalpha() else None
