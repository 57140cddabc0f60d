"""How much memory there is, how much is taken, and that it has run out, on any system."""

from __future__ import annotations

import functools
import importlib
import re
import sys
from pathlib import Path
from typing import Any

# Where Linux states a container's limit (control groups 2 and 1), in bytes.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# How the dynamic loader, C++ and Python say that a library, an array or a thread found no memory.
_SHORTAGE = re.compile(
    "failed to map segment|Cannot allocate memory|std::bad_alloc|can't start new thread"
    "|^Resource temporarily unavailable$"
)


@functools.cache
def total_bytes() -> int:
    """The memory of this machine, or of its container if that is less."""
    limits = [_number_in(path, r"^(\d+)$") for path in _CONTAINER_LIMITS]
    limits.append(1024 * _number_in("/proc/meminfo", r"^MemTotal: +(\d+) kB"))
    if not limits[-1] and (psutil := _optional("psutil")):
        limits.append(psutil.virtual_memory().total)
    return min(filter(None, limits), default=sys.maxsize)


def peak_bytes() -> int:
    """The most memory that this process has held at once, or 0 if the system does not say."""
    if peak := _number_in("/proc/self/status", r"^VmHWM:\s+(\d+) kB"):
        return 1024 * peak
    if resource := _optional("resource"):  # psutil knows the peak on Windows only
        unit = 1 if sys.platform == "darwin" else 1024
        return int(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    psutil = _optional("psutil")
    return int(getattr(psutil.Process().memory_info(), "peak_wset", 0)) if psutil else 0


def describe_shortage(error: BaseException) -> str | None:
    """One plain line if `error` comes of a lack of memory, however it is worded."""
    if not (isinstance(error, MemoryError) or _SHORTAGE.search(str(error))):
        return None
    wanted = re.match(r"Unable to allocate ([\d.]*\d)\.? (\w+)", str(error))  # NumPy's words
    amount = f" ({wanted[1]} {wanted[2]} more was needed)" if wanted else ""
    return f"out of memory{amount}: free some, or use fewer threads, antennas or columns"


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def _number_in(path: str, pattern: str) -> int:
    """The number that `pattern` finds in one of Linux's status files, or 0."""
    try:
        found = re.search(pattern, Path(path).read_text("latin-1"), re.MULTILINE)
    except OSError:
        return 0
    return int(found[1]) if found else 0
