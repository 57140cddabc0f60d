"""Carry an error from a block's thread to the code that runs the flowgraph."""

from __future__ import annotations

from typing import Protocol
from weakref import WeakSet

from gnuradio import gr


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
    flowgraph.handle_sigint = False
    try:
        flowgraph.run(max_noutput_items)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    raise_failure()


def _take_failures() -> list[Exception]:
    return [failure for block in list(_watched) if (failure := block.take_failure())]
