"""Telling array files apart by their contents."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from massiveura import files
from massiveura.arrays import mat5, mat73, npy, npz
from massiveura.arrays.compression import open_bytes
from massiveura.arrays.stored import StoredArray
from massiveura.arrays.variables import choose_variables, listed

_HEAD_BYTES = 1024
_MENDS = {
    ".mat": "is not a MATLAB file of version 5 to 7.3: in MATLAB or Octave, use 'save -v7'",
    ".npy": "is not a .npy file: it lacks the header that numpy.save writes",
}


def is_array_file(path: Path) -> bool:
    """Whether `path` is a .npy, .npz or .mat file, or is named like one."""
    head = open_bytes(path).read(0, _HEAD_BYTES)
    return path.suffix.lower() in (*_MENDS, ".npz") or bool(array_format(head))


@contextmanager
def open_array(path: files.PathLike, variable: str | None = None) -> Iterator[StoredArray]:
    """Open a .npy file, or one variable of a .npz or .mat file."""
    with open_arrays(path, variable) as arrays:
        if len(arrays) > 1:
            raise ValueError(
                f"{path} holds several arrays ({listed(arrays)}): choose one with `variable`"
            )
        yield next(iter(arrays.values()))


@contextmanager
def open_arrays(
    path: files.PathLike, variable: str | None = None, least: int = 0
) -> Iterator[dict[str, StoredArray]]:
    """Open the arrays that `choose_variables` picks, by name. That of a .npy file has none."""
    path = Path(path)
    source, suffix = open_bytes(path), path.suffix.lower()
    with ExitStack() as stack:
        match array_format(source.read(0, _HEAD_BYTES)):
            case "npy":
                yield {"": npy.open_npy(str(path), source)}
                return
            case "mat5":
                variables = mat5.mat5_variables(str(path), source)
            case "mat73":
                variables = stack.enter_context(mat73.mat73_variables(path))
            case _ if suffix == ".npz":
                variables = npz.npz_variables(path, source)
            case _:
                mend = _MENDS.get(suffix, "is neither a .npy nor a .mat file")
                raise ValueError(f"{path} {mend}")
        chosen = choose_variables(str(path), variables, variable, least)
        yield {name: item.open() for name, item in chosen.items()}


def array_format(head: bytes) -> str | None:
    """Name the format of a file that begins with `head`, if it holds arrays."""
    if head.startswith(npy.MAGIC):
        return "npy"
    if any(head.startswith(mat73.MAGIC, offset) for offset in mat73.MAGIC_OFFSETS):
        return "mat73"
    mark = head[mat5.HEADER_BYTES - 4 : mat5.HEADER_BYTES]
    return "mat5" if mark in mat5.BYTE_ORDERS and head[:4].isalpha() else None
