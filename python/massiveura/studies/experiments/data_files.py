"""The arrays that a study names: measured channels, and codebooks."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.scheme_file import MAX_STORED_ENTRIES
from massiveura.arrays import open_array
from massiveura.arrays.stored import read_whole
from massiveura.channel.measured import load_measured, measured_matrices
from massiveura.studies.experiments.parameters import Parameter, text

MEASURED = {
    name: Parameter(None, text) for name in ("measured", "measured_variable", "measured_axes")
}
CODEBOOK = {name: Parameter(None, text) for name in ("codebook_file", "codebook_variable")}


class Measured(NamedTuple):
    """(snapshots, users, antennas) matrices of unit mean power, and a digest of them."""

    matrices: np.ndarray
    digest: str


class DataFiles:
    """Reads each file once, however many points name it. Names are relative to `folder`."""

    def __init__(self, folder: Path = Path()) -> None:
        self.folder = folder
        self._measured: dict[tuple[Any, ...], Measured] = {}
        self._codebooks: dict[tuple[Any, ...], Codebook] = {}

    def measured(self, settings: Mapping[str, Any]) -> Measured | None:
        """The channels that `settings` name, if any."""
        key = _named(settings, MEASURED)
        if key and key not in self._measured:
            raw = load_measured(self._path(key[0]), *key[1:])
            matrices = measured_matrices(raw, raw.shape[2])
            self._measured[key] = Measured(matrices, digest(matrices))
        return self._measured.get(key)

    def codebook(self, settings: Mapping[str, Any]) -> Codebook | None:
        """The (slot length, columns) codebook that `settings` name, if any."""
        key = _named(settings, CODEBOOK)
        if key and key not in self._codebooks:
            self._codebooks[key] = _load_codebook(self._path(key[0]), key[1])
        return self._codebooks.get(key)

    def _path(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise ValueError(
                f"there is no file {self.folder / name}: name it from the study's folder"
            )
        return self.folder / name


def digest(values: np.ndarray) -> str:
    """Tells this array from any other, so that a changed file is a changed study."""
    content = repr(values.shape).encode() + np.ascontiguousarray(values, "<c8").tobytes()
    return hashlib.sha256(content).hexdigest()[:16]


def agree_with_codebook(given: Mapping[str, Any], sizes: Mapping[str, int]) -> None:
    """Refuse parameters that contradict the `sizes` which a codebook file fixes."""
    if given.get("codebook") is not None:
        raise ValueError("codebook and codebook_file both name the codebook: choose one")
    for name, size in sizes.items():
        if given.get(name) not in (None, size):
            raise ValueError(
                f"codebook_file, with a symbol a row and a codeword a column, has {name} = {size}, "
                f"not {given[name]}: leave {name} out, or transpose the matrix"
            )


def _named(settings: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> tuple[Any, ...]:
    """The file's name and what goes with it; nothing if there is no file."""
    file, *details = parameters
    if settings.get(file) is not None:
        return tuple(settings[name] for name in parameters)
    for name in details:
        if settings.get(name) is not None:
            raise ValueError(f"{name} needs {file}")
    return ()


def _load_codebook(path: Path, variable: str | None) -> Codebook:
    with open_array(path, variable) as array:
        shape = array.shape
        if len(shape) != 2 or not 0 < math.prod(shape) <= MAX_STORED_ENTRIES:
            raise ValueError(
                f"{path} has shape {shape}, but a codebook is a (slot length, columns) matrix of "
                f"up to {MAX_STORED_ENTRIES:,} entries"
            )
        matrix = checks.complex_array(str(path), read_whole(array, path)).astype(complex)
    # As in a scheme, the columns get unit power, so that Eb/N0 and SNR mean what they say.
    return Codebook.from_matrix(matrix / np.sqrt(Codebook.from_matrix(matrix).column_powers))
