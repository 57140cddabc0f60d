"""NumPy's .npz format: a zip of .npy files, read in place."""

from __future__ import annotations

import struct
import zipfile
import zlib
from pathlib import Path

from massiveura.arrays.npy import open_npy
from massiveura.arrays.sources import ByteSource, InflatedBytes, Window
from massiveura.arrays.stored import StoredArray
from massiveura.arrays.variables import Variable, Variables, check_count

# From the zip format: a member's own header ends with the lengths of its name and extra field.
_LOCAL_HEADER = struct.Struct("<26xHH")


def npz_variables(path: Path, source: ByteSource) -> Variables:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        check_count(path, len(members))
        contents = {member.filename: _contents(path, source, member) for member in members}
    except (zipfile.BadZipFile, struct.error, NotImplementedError) as error:
        raise ValueError(f"{path} is not a whole zip, as numpy.savez writes: {error}") from None
    variables = {}
    for name, data in contents.items():
        try:
            variables[name.removesuffix(".npy")] = _variable(open_npy(f"{path} ({name})", data))
        except ValueError:
            continue  # notes and pickled settings may lie beside the samples
    return variables


def _contents(path: Path, source: ByteSource, member: zipfile.ZipInfo) -> ByteSource:
    lengths = _LOCAL_HEADER.unpack(source.read(member.header_offset, _LOCAL_HEADER.size))
    start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)
    packed = Window(source, start, member.compress_size)
    if member.compress_type == zipfile.ZIP_STORED:
        return packed
    return InflatedBytes(str(path), packed, member.file_size, -zlib.MAX_WBITS)


def _variable(array: StoredArray) -> Variable:
    return Variable(array.shape, array.is_complex, lambda: array)
