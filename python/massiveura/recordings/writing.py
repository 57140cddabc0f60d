"""Writing samples to a file, whole or not at all."""

from __future__ import annotations

import hashlib
import io
import tarfile
import tempfile
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from massiveura import checks, files
from massiveura.arrays.compression import SUFFIXES
from massiveura.recordings.datatypes import Datatype, is_datatype
from massiveura.recordings.sigmf_metadata import ARCHIVE, COLLECTION, DATA, META, metadata_text
from massiveura.recordings.tracks import Description

_RAW_SUFFIXES = (".raw", ".bin", ".dat", ".iq")
_UNWRITTEN_SUFFIXES = (COLLECTION, *SUFFIXES, ".zip", ".tar", ".tgz", ".npz", ".wav", ".iqf")
_MAX_MAT_BYTES = (1 << 31) - 1024  # derived: the format's limit, less room for the headers


def output_paths(path: files.PathLike) -> list[Path]:
    """Return the file that `write_recording` makes of `path`, or the two of a SigMF pair."""
    path = Path(path)
    suffix = path.suffix.lower()
    if path.is_dir() or not path.name:
        raise IsADirectoryError(f"{path} is a folder: name a file")
    if suffix in _UNWRITTEN_SUFFIXES:
        raise ValueError(
            f"cannot write a {suffix} file: end the name in {META}, {ARCHIVE}, .npy, .mat or .cf32"
        )
    if suffix in (ARCHIVE, ".npy", ".mat", *_RAW_SUFFIXES) or is_datatype(suffix[1:]):
        return [path]
    base = path.stem if suffix in (META, DATA) else path.name
    return [path.with_name(base + META), path.with_name(base + DATA)]


def write_recording(
    path: files.PathLike,
    chunks: Iterable[np.ndarray],
    description: Description | None = None,
    datatype: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write complex chunks of shape (time,) or (time, antennas), and return the files made.

    The suffix chooses the format: .sigmf (an archive), .npy, .mat, or raw samples (.cf32, .ci16,
    .dat and the like). Any other name gives a SigMF pair. Only SigMF keeps the `description`.
    Integer types span +-1.
    """
    description = description or Description()
    check_output(path, description, datatype, overwrite)
    targets, kind = output_paths(path), output_datatype(path, datatype)
    target, suffix = targets[0], targets[0].suffix.lower()

    with files.atomic_write(target, overwrite) as temporary:
        if suffix == META:
            with files.atomic_write(targets[1], overwrite) as data, open(data, "wb") as file:
                written = _write_samples(file, chunks, kind)
                temporary.write_text(metadata_text(description, kind, *written), "utf-8")
        elif suffix == ARCHIVE:
            _write_archive(temporary, target.stem, chunks, kind, description)
        elif suffix == ".mat":
            _write_mat(temporary, chunks, kind)
        else:
            with open(temporary, "wb") as file:
                (_write_npy if suffix == ".npy" else _write_samples)(file, chunks, kind)
    return targets


def check_output(
    path: files.PathLike,
    description: Description,
    datatype: str | None,
    overwrite: bool,
    values: int = 0,
) -> None:
    """Fail now if `write_recording` would fail after `values` samples, over all antennas."""
    targets, kind = output_paths(path), output_datatype(path, datatype)
    for target in targets:
        files.refuse_overwrite(target, overwrite)
    _check_room(targets[0], values * kind.size)
    if targets[0].suffix.lower() in (META, ARCHIVE):
        metadata_text(description, kind, 1, 1)


def output_datatype(path: files.PathLike, datatype: str | None) -> Datatype:
    """Return the sample type that `write_recording` uses for `path`."""
    suffix = Path(path).suffix.lower()
    named = Datatype.parse(suffix[1:], path) if is_datatype(suffix[1:]) else None
    kind = named if named and datatype is None else Datatype.parse(datatype or "cf32", path)
    if named not in (None, kind) or (suffix in (".npy", ".mat") and kind.is_integer):
        raise ValueError(f"a {suffix} file cannot hold {kind.name}: leave out `datatype`")
    return kind


def _check_room(target: Path, size: int) -> None:
    suffix = target.suffix.lower()
    if suffix == ".mat" and size > _MAX_MAT_BYTES:
        raise ValueError(f"{target} would pass the 2 GiB limit of a .mat file: write SigMF or .npy")
    needed = 2 * size if suffix in (ARCHIVE, ".mat") else size
    files.require_room(target, needed, "write fewer frames")


def _write_samples(
    file: IO[bytes], chunks: Iterable[np.ndarray], kind: Datatype
) -> tuple[int, int, str]:
    """Return the channels, the length and the SHA-512 of what was written."""
    digest = hashlib.sha512()
    channels = length = clipped = 0
    for chunk in chunks:
        if len(chunk) == 0:
            continue
        samples = checks.complex_array("chunks", chunk)
        samples = samples[:, None] if samples.ndim == 1 else samples
        channels = channels or samples.shape[1]
        if samples.shape[1:] != (channels,):
            raise ValueError(f"chunks must all be (time, {channels}), not {samples.shape}")
        data, over = kind.pack(samples)
        file.write(data)
        digest.update(data)
        length, clipped = length + len(samples), clipped + over
    if length * channels == 0:
        raise ValueError("chunks holds no samples")
    if clipped:
        warnings.warn(f"{clipped} values passed +-1 and were clipped to {kind.name}", stacklevel=3)
    file.flush()
    return channels, length, digest.hexdigest()


def _complex_dtype(kind: Datatype) -> np.dtype:
    return np.dtype(f"{kind.component.byteorder}c{kind.size}")


def _write_npy(file: IO[bytes], chunks: Iterable[np.ndarray], kind: Datatype) -> None:
    def write_header(length: int, channels: int) -> None:
        fields = {"descr": _complex_dtype(kind).str, "fortran_order": False}
        npy_format.write_array_header_1_0(file, {**fields, "shape": (length, channels)})

    # NumPy pads the header to 128 bytes whatever the shape, so it can be filled in afterwards.
    write_header(0, 0)
    channels, length, _ = _write_samples(file, chunks, kind)
    file.seek(0)
    write_header(length, channels)


def _write_mat(path: Path, chunks: Iterable[np.ndarray], kind: Datatype) -> None:
    from scipy.io import savemat

    with tempfile.TemporaryFile(dir=path.parent) as spool, open(path, "wb") as file:
        channels, length, _ = _write_samples(spool, chunks, kind)
        _check_room(path, spool.tell())
        samples = np.memmap(spool, _complex_dtype(kind), "r", shape=(length, channels))
        savemat(file, {"samples": samples})


def _write_archive(
    path: Path, name: str, chunks: Iterable[np.ndarray], kind: Datatype, description: Description
) -> None:
    with tempfile.TemporaryFile(dir=path.parent) as spool, tarfile.open(path, "w") as archive:
        text = metadata_text(description, kind, *_write_samples(spool, chunks, kind))
        # The metadata comes first, so that an archive that is cut off can still be read.
        contents: dict[str, IO[bytes]] = {META: io.BytesIO(text.encode()), DATA: spool}
        for suffix, file in contents.items():
            member = tarfile.TarInfo(f"{name}/{name}{suffix}")
            member.size, member.mtime = file.seek(0, io.SEEK_END), int(time.time())
            file.seek(0)
            archive.addfile(member, file)
