"""Which axis of a file's numbers is time, which the antennas, and which I and Q."""

from __future__ import annotations

from dataclasses import replace

from massiveura import checks
from massiveura.arrays import StoredArray
from massiveura.recordings.datatypes import real_valued
from massiveura.recordings.tracks import Reading

Axes = tuple[str, ...]

LAYOUTS = {"time-first": ("time", "antennas"), "antennas-first": ("antennas", "time")}
AXES = ("frames", "time", "antennas", "iq")


def parse_layout(layout: str) -> Axes:
    """Return the axes that a layout's name, or a list such as "antennas,time,iq", stands for."""
    text = str(layout).strip().lower()
    axes = LAYOUTS.get(text) or tuple(name.strip() for name in text.split(","))
    if "time" not in axes or not set(axes) <= set(AXES) or len(set(axes)) < len(axes):
        raise ValueError(
            f"layout must be {' or '.join(LAYOUTS)}, or list the axes, with time and any of "
            f"frames, antennas and iq, as in antennas,time,iq; not {checks.shown(layout)}"
        )
    return axes


def array_axes(name: str, array: StoredArray, reading: Reading) -> Axes:
    """Name each axis of `array`; "" for one of length 1 that plays no part.

    Without an axis of antennas, they are interleaved in time. So are I and Q in a real array.
    """
    shape = array.shape
    stated = parse_layout(reading.layout) if reading.layout else ()
    if len(stated) == len(shape):
        axes = stated
    else:
        long = [axis for axis, size in enumerate(shape) if size > 1]
        sizes = tuple(shape[axis] for axis in long)
        found = stated if len(stated) == len(long) else _guess(name, array, sizes, stated, reading)
        axes = tuple(found[long.index(axis)] if axis in long else "" for axis in range(len(shape)))
    if "iq" in axes and (array.is_complex or shape[axes.index("iq")] != 2):
        raise ValueError(f"{name} has shape {shape}: the iq of `layout` must be 2 real numbers")
    return axes


def _guess(
    name: str, array: StoredArray, sizes: tuple[int, ...], stated: Axes, reading: Reading
) -> Axes:
    """Name axes of the given `sizes`, none of which is 1. `stated` may name all but I and Q."""
    antennas = reading.antennas
    if not array.is_complex and len(sizes) > 1 and 2 in sizes:
        place = len(sizes) - 1 - sizes[::-1].index(2)
        rest = sizes[:place] + sizes[place + 1 :]
        if len(rest) > 1 or antennas in (None, 1):
            found = _guess_time(name, array, rest, stated, reading)
            return (*found[:place], "iq", *found[place:])
    if not array.is_complex:
        if not (reading.datatype or (antennas and len(sizes) > 1 and 2 * antennas in sizes)):
            raise real_valued(name, f"a real array of shape {array.shape}")
        antennas = antennas and 2 * antennas
    return _guess_time(name, array, sizes, stated, replace(reading, antennas=antennas))


def _guess_time(
    name: str, array: StoredArray, sizes: tuple[int, ...], stated: Axes, reading: Reading
) -> Axes:
    if len(stated) == len(sizes):
        return stated
    if len(sizes) == 1:
        return ("time",)
    if len(sizes) == 2 and (reading.antennas != 1 or stated):
        return _matrix_axes(name, sizes, reading)
    fitting = [axis for axis, size in enumerate(sizes) if size == reading.antennas]
    if stated or (len(sizes) != 2 and (len(sizes) != 3 or not fitting)):
        raise ValueError(
            f"{name} has shape {array.shape}, an ambiguous layout: give `antennas`, or name each "
            "axis, as in `layout=frames,time,antennas`"
        )
    # MATLAB's toolboxes stack (time, antennas) along the last axis, and NumPy users the first.
    across = 1 if array.column_major and 1 in fitting else max(fitting, default=None)
    first, second = (axis for axis in range(len(sizes)) if axis != across)
    is_first_inner = sizes[first] >= sizes[second] and array.column_major
    inner, outer = (first, second) if is_first_inner else (second, first)
    return tuple(
        {inner: "time", outer: "frames"}.get(axis, "antennas") for axis in range(len(sizes))
    )


def _matrix_axes(name: str, shape: tuple[int, ...], reading: Reading) -> Axes:
    axes = [axis for axis in (0, 1) if reading.antennas in (None, shape[1 - axis])]
    if not axes:
        raise misfit(name, shape, reading)
    holds_a_frame = [axis for axis in axes if shape[axis] >= reading.frame_length > 0]
    possible = [axis for axis in holds_a_frame if shape[1 - axis] <= checks.MAX_ANTENNAS]
    if len(possible) == 2 or (len(axes) == 2 and shape[0] == shape[1]):
        raise ValueError(
            f"{name} has shape {shape}, an ambiguous layout, as either axis could be time: "
            f"give `antennas`, or `layout` as {' or '.join(LAYOUTS)}"
        )
    return list(LAYOUTS.values())[max(axes, key=shape.__getitem__)]


def misfit(name: str, shape: tuple[int, ...], reading: Reading) -> ValueError:
    return ValueError(
        f"{name} has shape {shape}, which does not fit {reading.antennas} antennas"
        + (f" in the layout {reading.layout}" if reading.layout else "")
        + ": correct `antennas`, or leave it out"
    )
