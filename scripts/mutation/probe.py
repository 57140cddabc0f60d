"""One byte for each line of the source, in a file that all of a test's processes map.

coverage.py cannot serve: it does not trace GNU Radio's threads, which Python did not start, and it
loses what a killed command ran. Here a statement sets its own byte, wherever it runs.
"""

import mmap
import os
from pathlib import Path

_WORKER = os.environ.get("PYTEST_XDIST_WORKER", "")  # tests that run side by side have a file each

with open(Path(__file__).with_name(f"ran{_WORKER}"), "r+b") as file:
    ran = mmap.mmap(file.fileno(), 0)


def take() -> set[int]:
    """The lines that have run since the last call."""
    lines = {line for line, byte in enumerate(ran[:]) if byte}
    ran[:] = bytes(len(ran))
    return lines
