"""A stored array, read in the order of time."""

from __future__ import annotations

import functools
import math

import numpy as np

from massiveura import checks
from massiveura.arrays import StoredArray
from massiveura.recordings.datatypes import Datatype
from massiveura.recordings.layouts import AXES, Axes, array_axes, misfit
from massiveura.recordings.tracks import Reading, Run, Track


def array_track(name: str, array: StoredArray, reading: Reading) -> Track:
    """Open a vector, a matrix or a stack of matrices, of complex numbers or of I and Q."""
    if math.prod(array.shape) <= 1:
        raise ValueError(f"{name} holds no samples: its array has shape {array.shape}")
    axes = array_axes(name, array, reading)
    pairs = 1 if array.is_complex else 2
    channels = reading.antennas or 1
    if "antennas" in axes:
        columns = math.prod(n for n, a in zip(array.shape, axes, strict=True) if a in AXES[2:])
        channels = columns // pairs
        if columns % pairs or reading.antennas not in (None, channels):
            raise misfit(name, array.shape, reading)
    kind = Datatype.parse(reading.datatype, name) if reading.datatype else None
    return Track(name, channels, [ordered_run(name, array, axes, channels, kind)])


def ordered_run(
    name: str, array: StoredArray, axes: Axes, channels: int, kind: Datatype | None
) -> Run:
    """Read `array` in the order frames, time, antennas, iq. A `kind` scales its numbers."""
    order = sorted(range(len(axes)), key=lambda axis: (*AXES, "").index(axes[axis]))
    values = math.prod(array.shape)
    step = values // array.shape[order[0]]
    width = channels * (1 if array.is_complex else 2)
    if values % width:
        raise ValueError(
            f"{name} holds {values} values, which {channels} antennas cannot share: "
            "correct `antennas`"
        )
    checks.fits_in_memory(f"one slice of {name}", 16 * step, "save it as (time, antennas)")

    @functools.lru_cache(1)  # one long frame serves many blocks
    def slices(first: int, count: int) -> np.ndarray:
        return array.read(order[0], first, count).transpose(order).ravel()

    def read(start: int, count: int) -> np.ndarray:
        first, skip = divmod(start * width, step)
        flat = slices(first, -(-(skip + count * width) // step))[skip : skip + count * width]
        flat = flat[: len(flat) // width * width]
        samples = flat.copy() if array.is_complex else flat.real.copy().view(flat.dtype)
        return (kind.scaled(samples) if kind else samples).reshape(-1, channels)

    return Run(0, values // width, read)
