"""Finding the time axis and the antenna axis of a stored array."""

from __future__ import annotations

import math

import numpy as np

from massiveura import checks
from massiveura.arrays import StoredArray
from massiveura.recordings.datatypes import real_valued
from massiveura.recordings.recording import Run, Track

LAYOUTS = ("time-first", "antennas-first")


def array_track(
    name: str, array: StoredArray, antennas: int | None, layout: str | None, frame_length: int
) -> Track:
    """Open a vector, a matrix in either orientation, or a stack of (time, antennas) matrices."""
    shape = array.shape
    if not array.is_complex:
        raise real_valued(name, f"a real array of shape {shape}")
    if math.prod(shape) <= 1:
        raise ValueError(f"{name} holds no samples: its array has shape {shape}")
    if max(shape) == math.prod(shape) and (layout is None or len(shape) != 2):
        return _interleaved(name, array, shape.index(max(shape)), antennas or 1)
    if len(shape) == 2:
        return _matrix(name, array, _time_axis(name, shape, antennas, layout, frame_length))
    if len(shape) == 3 and not array.column_major and shape[2] == antennas:
        return _interleaved(name, array, 0, shape[2])
    raise ValueError(
        f"{name} has shape {shape}, an ambiguous layout: reshape it to (time, antennas), or give "
        "--antennas if it is a .npy file of (frames, time, antennas)"
    )


def _time_axis(
    name: str, shape: tuple[int, ...], antennas: int | None, layout: str | None, frame_length: int
) -> int:
    axes = [0, 1] if layout is None else [LAYOUTS.index(checks.choice("layout", layout, LAYOUTS))]
    if antennas is not None:
        axes = [axis for axis in axes if shape[1 - axis] == antennas]
        if not axes:
            raise ValueError(
                f"{name} has shape {shape}, which does not fit {antennas} antennas"
                + (f" in the layout {layout}" if layout else "")
                + ": correct --antennas, or leave it out"
            )
    holds_a_frame = [axis for axis in axes if shape[axis] >= frame_length > 0]
    possible = [axis for axis in holds_a_frame if shape[1 - axis] <= checks.MAX_ANTENNAS]
    if len(possible) == 2 or (len(axes) == 2 and shape[0] == shape[1]):
        raise ValueError(
            f"{name} has shape {shape}, an ambiguous layout, as either axis could be time: "
            f"give --antennas, or --layout {' or '.join(LAYOUTS)}"
        )
    return max(axes, key=shape.__getitem__)


def _matrix(name: str, array: StoredArray, time_axis: int) -> Track:
    def read(start: int, count: int) -> np.ndarray:
        return np.moveaxis(array.read(time_axis, start, count), time_axis, 0)

    return Track(name, array.shape[1 - time_axis], [Run(0, array.shape[time_axis], read)])


def _interleaved(name: str, array: StoredArray, axis: int, channels: int) -> Track:
    """Read the array in the order of its file, which is along `axis`, `channels` values a time."""
    values = math.prod(array.shape)
    step = values // array.shape[axis]
    if values % channels:
        raise ValueError(
            f"{name} holds {values} values, which {channels} antennas cannot share: "
            "correct --antennas"
        )
    checks.fits_in_memory(f"one slice of {name}", 16 * step, "save it as (time, antennas)")

    def read(start: int, count: int) -> np.ndarray:
        first, skip = divmod(start * channels, step)
        slices = array.read(axis, first, -(-(skip + count * channels) // step))
        flat = slices.ravel()[skip : skip + count * channels]
        return flat[: len(flat) // channels * channels].reshape(-1, channels)

    return Track(name, channels, [Run(0, values // channels, read)])
