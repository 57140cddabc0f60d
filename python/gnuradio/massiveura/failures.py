"""Carry an error from a block's thread to the code that runs the flowgraph."""

from __future__ import annotations

import threading
from typing import Protocol
from weakref import WeakSet

from gnuradio import gr

from .top_blocks import top_blocks_of

_POLL_SECONDS = 0.1  # chosen: as often as GNU Radio's own wait() looks for Ctrl-C


class _Fallible(Protocol):
    def alias(self) -> str: ...

    def has_failed(self) -> bool: ...

    def take_failure(self) -> Exception | None: ...


_watched: WeakSet[_Fallible] = WeakSet()
_watching = threading.Lock()  # one flowgraph may be built while another ends


def watch(block: _Fallible) -> None:
    """Have `raise_failure` look at `block` for as long as it lives."""
    with _watching:
        _watched.add(block)


def stop_failed_flowgraphs() -> None:
    """Stop each flowgraph that holds a failed block, so that its `wait()` returns."""
    for block in _watched_now():
        if block.has_failed():
            # Not from a block's thread, which the flowgraph may be waiting for.
            threading.Thread(target=_stop_around, args=(block,), daemon=True).start()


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
        while waiter.is_alive():
            waiter.join(_POLL_SECONDS)
            raise_failure()
    finally:
        flowgraph.stop()
        flowgraph.wait()
        waiter.join()  # a restart would free the scheduler under it
    raise_failure()


def _watched_now() -> list[_Fallible]:
    with _watching:
        return list(_watched)


def _stop_around(block: _Fallible) -> None:
    flowgraphs = top_blocks_of(block.alias())
    if not flowgraphs and block.has_failed():
        gr.logger(block.alias()).error(
            "its flowgraph was not started through gr.top_block.start, so wait() may not return: "
            "stop it yourself, or use massiveura.run"
        )
    for flowgraph in flowgraphs:
        if block.has_failed():  # or else the error was raised, and the flowgraph may run anew
            flowgraph.stop()


def _take_failures() -> list[Exception]:
    return [failure for block in _watched_now() if (failure := block.take_failure())]
