"""Measured channel matrices, made ready for replay."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks, files
from massiveura.arrays import open_array
from massiveura.arrays.stored import read_whole

_AXES = ("snapshots", "users", "antennas")
_MAX_COEFFICIENTS = 1 << 26  # a limit on input: 1 GiB in double precision


def load_measured(
    path: files.PathLike, variable: str | None = None, axes: Sequence[str] | str | None = None
) -> np.ndarray:
    """Read channel matrices from a .npy or .mat file, as (snapshots, users, antennas).

    `axes` names the file's axes if they come in another order, as in "antennas,users,snapshots".
    A single matrix has no axis of snapshots.
    """
    with open_array(path, variable) as array:
        shape = array.shape
        if len(shape) not in (2, 3) or not 0 < math.prod(shape) <= _MAX_COEFFICIENTS:
            raise ValueError(
                f"{path} has shape {shape}, but measured channels need 2 or 3 axes and from 1 to "
                f"{_MAX_COEFFICIENTS} coefficients"
            )
        order = _axis_order(axes, len(shape))
        return np.array(read_whole(array, path).transpose(order), ndmin=3)


def measured_matrices(source: ArrayLike | os.PathLike[str], antennas: int) -> np.ndarray:
    """Return (snapshots, users, antennas) matrices, scaled as a whole to unit mean power."""
    values = load_measured(source) if isinstance(source, str | os.PathLike) else source
    matrices = np.array(checks.complex_array("measured", values), ndmin=3)
    if matrices.ndim != 3 or matrices.shape[2] != antennas:
        raise ValueError(
            f"measured has shape {matrices.shape}, not (snapshots, users, {antennas} antennas): "
            "correct antennas, or name the file's axes (--measured-axes, or load_measured)"
        )
    if not matrices.any():
        raise ValueError("measured holds no coefficient other than zero")
    matrices /= np.abs(matrices).max()  # so that no square overflows or vanishes
    matrices /= np.sqrt(np.mean(np.abs(matrices) ** 2, dtype=float))
    return matrices.astype(np.complex64, order="C")


def snapshots_of_frame(matrices: np.ndarray, frame: int, count: int, users: int) -> np.ndarray:
    """The `count` snapshots that `frame` replays, of the first `users` users. The list repeats."""
    if users > matrices.shape[1]:
        raise ValueError(
            f"measured holds the channels of {matrices.shape[1]} users but {users} are "
            "sending: use fewer users"
        )
    first = frame * count % len(matrices)
    return matrices[(first + np.arange(count)) % len(matrices), :users]


def _axis_order(axes: Sequence[str] | str | None, count: int) -> list[int]:
    wanted = _AXES[-count:]
    given = axes.split(",") if isinstance(axes, str) else axes or wanted
    names = [checks.choice("each of axes", name, _AXES) for name in given]
    if sorted(names) != sorted(wanted):
        raise ValueError(f"axes must name each of {', '.join(wanted)} once, for {count} axes")
    return [names.index(name) for name in wanted]
