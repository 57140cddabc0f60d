"""Argument checks and size limits, shared so that every error reads alike."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from massiveura import memory

MAX_SLOT_LENGTH = 2048
MAX_SECTION_BITS = 22
MAX_COLUMNS = 1 << MAX_SECTION_BITS
MAX_SLOTS = 256
MAX_PAYLOAD_BITS = 2048
MAX_ANTENNAS = 1 << 16
MAX_THREADS = 1024
MAX_SEED = (1 << 63) - 1  # the largest TOML integer

_SIZE_UNITS = ("bytes", "KiB", "MiB", "GiB")


def shown(value: object) -> str:
    """Quote a user's value for a one-line message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


@contextmanager
def about(where: object) -> Iterator[None]:
    """Begin the message of a ValueError with `where`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int from `low` to `high`."""
    whole = isinstance(value, (int, numbers.Integral)) and not isinstance(value, bool)
    if not whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}, not {shown(value)}")
    return int(value)


def finite(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not -math.inf < value < math.inf or abs(int(value)) >> 1023:
        raise ValueError(f"{name} must be a finite number, not {shown(value)}")
    return float(value)


def within(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    """Return `value` as a float from `low` to `high`."""
    if not low <= finite(name, value) <= high:
        raise ValueError(f"{name} must be from {low:.10g} to {high:.10g}{unit}, not {value:g}")
    return float(value)


def antennas(value: Any, name: str = "antennas") -> int:
    """Return `value` as a number of antennas."""
    return integer(name, value, 1, MAX_ANTENNAS)


def positive(name: str, value: Any, hint: str = "") -> float:
    """Return `value` as a finite float above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive{hint}, not {shown(value)}")
    return number


def optional_positive(name: str, value: Any) -> float | None:
    """Like `positive`, but None passes."""
    return None if value is None else positive(name, value)


def power(name: str, value: Any) -> float:
    """Like `positive`, for a value that a user may have given in dB."""
    return positive(name, value, " (linear, not dB)")


def optional_power(name: str, value: Any) -> float | None:
    """Like `power`, but None passes."""
    return None if value is None else power(name, value)


def did_you_mean(word: str, valid: Iterable[str]) -> str:
    """Return the valid name that is nearest to `word`."""
    return max(
        valid,
        key=lambda name: difflib.SequenceMatcher(None, word[:80].lower(), name.lower()).ratio(),
    )


def choice(name: str, value: Any, valid: Iterable[str]) -> str:
    """Return the entry of `valid` that `value` names, in any letter case."""
    options = list(valid)
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(options)}, not {shown(value)}")


def numeric_array(name: str, value: Any, kinds: str = "iufc") -> np.ndarray:
    """Return `value` as an array whose dtype is of one of NumPy's `kinds`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"{name} must be an array of {wanted}, not of {array.dtype}")
    return array


def _finite_array(name: str, value: Any, kinds: str, ndim: int | None) -> np.ndarray:
    array = numeric_array(name, value, kinds)
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimensions, not shape {array.shape}")
    if not np.isfinite(array).all():
        first = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise ValueError(f"{name} holds NaN or infinite values, first at index {first}")
    return array


def complex_array(name: str, value: Any, ndim: int | None = None) -> np.ndarray:
    """Return finite values as complex64 if they came in single precision, else complex128."""
    array = _finite_array(name, value, "iufc", ndim)
    single = array.dtype.char in "efF"
    return array.astype(np.complex64 if single else np.complex128, copy=False)


def unit_peak(name: str, value: Any) -> tuple[np.ndarray, float]:
    """Return finite values as complex128 over their largest part, and that part (1 for zeros)."""
    precise = np.ascontiguousarray(complex_array(name, value), complex)
    peak = float(abs(precise.view(float)).max()) or 1.0
    if not 1e-150 < peak < 1e150:
        raise ValueError(f"{name} peak at {peak:g}, whose square does not fit a float: scale them")
    return precise / peak, peak


def real_array(name: str, value: Any, ndim: int | None = None) -> np.ndarray:
    """Return finite real values as float64."""
    return _finite_array(name, value, "iuf", ndim).astype(float, copy=False)


def one_or_each(name: str, value: Any, count: int, each: str) -> np.ndarray:
    """Return `count` non-negative values from one number, or from one for `each` item."""
    array = real_array(name, value)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number or {count} (one a {each}), not shape {array.shape}"
        )
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative (linear, not dB), but holds {array.min():g}")
    return np.broadcast_to(array, (count,)).copy()


def size_text(size: float) -> str:
    """A number of bytes in the unit that suits it, such as "12 bytes", "3.4 MiB" or "1.9 GiB"."""
    exponent = min(max(int(size).bit_length() - 1, 0) // 10, len(_SIZE_UNITS) - 1)
    return f"{size / 1024**exponent:.1f}".removesuffix(".0") + f" {_SIZE_UNITS[exponent]}"


def memory_bytes() -> int:
    """The memory of this machine, or of its container if that is less."""
    return memory.total_bytes()


def fits_in_memory(what: str, size: int, mend: str) -> None:
    """Refuse `size` bytes that would take more than half of the memory."""
    if size > memory_bytes() // 2:
        raise ValueError(
            f"{what} needs {size_text(size)}, over half of this machine's "
            f"{size_text(memory_bytes())} of memory: {mend}"
        )
