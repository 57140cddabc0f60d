"""What a block needs of its flowgraph, and GNU Radio gives it no handle for.

A failed block must stop the whole flowgraph, or a source of messages keeps `wait()` from returning.
A receiver must hear of `stop()` in advance: that call ends all threads at once, so nobody would
handle a message that is published from then on.

A flowgraph from GRC calls only `start`, `stop` and `wait`. So importing this module wraps
`gr.top_block.start` and `stop`. Flowgraphs without our blocks behave as ever.
"""

from __future__ import annotations

import functools
import re
import threading
from typing import Any
from weakref import WeakSet, WeakValueDictionary

from gnuradio import gr

_POLL_SECONDS = 0.1  # chosen: as often as GNU Radio's own wait() looks for Ctrl-C
_ENDPOINT = re.compile(r"(?:^|->)(.+?):[^:\n]*?(?=->|$)", re.MULTILINE)  # name:port->name:port

_watched: WeakSet[gr.basic_block] = WeakSet()
_started: WeakValueDictionary[int, gr.top_block] = WeakValueDictionary()
_watching = threading.Lock()  # one flowgraph may be built while another ends
_plain_start, _plain_stop = gr.top_block.start, gr.top_block.stop


def watch(block: gr.basic_block) -> None:
    """Follow `block` while it lives. It fails and winds down as a `Block` does."""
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
    if failures := _take_failures():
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


def _watched_now() -> list[gr.basic_block]:
    with _watching:
        return list(_watched)


def _stop_around(block: gr.basic_block) -> None:
    with _watching:
        started = list(_started.values())
    flowgraphs = [top for top in started if block.alias() in _aliases(top)]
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


def _aliases(top: gr.top_block) -> list[str]:
    """The names of the blocks that it held when it was last started."""
    return _ENDPOINT.findall(top.edge_list() + top.msg_edge_list())


@functools.wraps(_plain_start)
def _start(top: gr.top_block, *arguments: Any, **named: Any) -> None:
    with _watching:
        _started[id(top)] = top
    _plain_start(top, *arguments, **named)


@functools.wraps(_plain_stop)
def _stop(top: gr.top_block) -> None:
    try:
        aliases = _aliases(top)
        blocks = [
            each for each in _watched_now() if each.wind_down_rank and each.alias() in aliases
        ]
        for block in sorted(blocks, key=lambda block: block.wind_down_rank):
            block.wind_down()
    finally:
        _plain_stop(top)


gr.top_block.start, gr.top_block.stop = _start, _stop
