"""Carry an error from a block's thread to the code that runs the flowgraph."""

from __future__ import annotations

import threading
from typing import Protocol
from weakref import WeakSet

from gnuradio import gr

_POLL_SECONDS = 0.1


class _Fallible(Protocol):
    def take_failure(self) -> Exception | None: ...


_watched: WeakSet[_Fallible] = WeakSet()


def watch(block: _Fallible) -> None:
    """Have `raise_failure` look at `block` for as long as it lives."""
    _watched.add(block)


def raise_failure() -> None:
    """Raise the error that ended a block of this module, if any did. Call it after `wait()`."""
    failures = _take_failures()
    if failures:
        raise failures[0]


def run(flowgraph: gr.top_block, max_noutput_items: int = 10_000_000) -> None:
    """Run `flowgraph` to its end. Unlike `flowgraph.run()`, raise a block's error and Ctrl-C."""
    _take_failures()
    flowgraph.start(max_noutput_items)
    waiter = threading.Thread(target=flowgraph.wait, daemon=True)
    waiter.start()
    try:
        # A failed message sink cannot end the blocks before it, so look in on them.
        while waiter.is_alive():
            waiter.join(_POLL_SECONDS)
            raise_failure()
    finally:
        flowgraph.stop()
        flowgraph.wait()
        waiter.join()  # a restart would free the scheduler under it
    raise_failure()


def _take_failures() -> list[Exception]:
    return [failure for block in list(_watched) if (failure := block.take_failure())]
