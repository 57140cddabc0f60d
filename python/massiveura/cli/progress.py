"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import argparse
import sys
import time
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from massiveura.cli.options import note

_SECONDS_BETWEEN_LINES = 5.0  # chosen


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


class Progress:
    """Counts up to `total` of `unit`, as a context manager. With no total, a log gets no lines."""

    def __init__(self, total: int | None, unit: str, quiet: bool = False) -> None:
        self._total, self._unit, self._quiet = total, unit, quiet
        self._done = 0
        self._last_line = time.monotonic()
        self._bar: Any = None
        if not quiet and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=total, unit=f" {unit}", unit_scale=not 0 < (total or 0) < 10_000, leave=False
            )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int = 1) -> None:
        if not count:
            return
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif (
            self._total
            and not self._quiet
            and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES
        ):
            self._last_line = time.monotonic()
            note(f"{self._done / self._total:.0%}: {self._done} of {self._total} {self._unit}")

    def paused(self) -> AbstractContextManager[None]:
        """Take the bar out of the way of other output."""
        return nullcontext() if self._bar is None else self._bar.external_write_mode()
