"""What a block needs of its flowgraph, and GNU Radio gives it no handle for.

A failed block must stop the whole flowgraph, or a source of messages keeps `wait()` from returning.
A receiver must hear of `stop()` in advance: that call ends all threads at once, so nobody would
handle a message that is published from then on. A block must know its producers, so as to outlast
them all, and its listeners, so as not to flood them.

A flowgraph from GRC calls only GNU Radio's own methods. So importing this module wraps
`gr.top_block.start` and `stop`, and `msg_connect`. Flowgraphs without our blocks behave as ever.
"""

from __future__ import annotations

import functools
import threading
from typing import Any
from weakref import WeakSet, WeakValueDictionary

from gnuradio import gr

from .wiring import Wiring

_POLL_SECONDS = 0.1  # chosen: as often as GNU Radio's own wait() looks for Ctrl-C

_watched: WeakSet[gr.basic_block] = WeakSet()
_listening: WeakValueDictionary[int, gr.basic_block] = WeakValueDictionary()
_started: WeakValueDictionary[int, gr.top_block] = WeakValueDictionary()
_stopped: WeakSet[gr.top_block] = WeakSet()
_watching = threading.Lock()  # one flowgraph may be built while another ends
_plain_start, _plain_stop = gr.top_block.start, gr.top_block.stop
_plain_msg_connect = gr.hier_block2.msg_connect


def watch(block: gr.basic_block) -> None:
    """Follow `block` while it lives. It fails and winds down as a `Block` does."""
    with _watching:
        _watched.add(block)


def wiring_around(block: gr.basic_block) -> Wiring:
    """The connections of the running flowgraph that holds `block`, if any does."""
    return next((wiring for _, wiring in _flowgraphs_of(block)), Wiring())


def blocks_by_alias() -> dict[str, gr.basic_block]:
    """Our blocks, and any others that take messages and that Python still has a handle for."""
    with _watching:
        return {block.alias(): block for block in [*_listening.values(), *_watched]}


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


def _flowgraphs_of(block: gr.basic_block) -> list[tuple[gr.top_block, Wiring]]:
    with _watching:  # a stop would free the connections while they are listed
        started = [(top, Wiring.of(top)) for top in _started.values()]
    return [(top, wiring) for top, wiring in started if block.alias() in wiring]


def _stop_around(block: gr.basic_block) -> None:
    flowgraphs = [top for top, _ in _flowgraphs_of(block)]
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


@functools.wraps(_plain_start)
def _start(top: gr.top_block, *arguments: Any, **named: Any) -> None:
    with _watching:
        _started[id(top)] = top
    _plain_start(top, *arguments, **named)


@functools.wraps(_plain_stop)
def _stop(top: gr.top_block) -> None:
    try:
        with _watching:
            wiring = Wiring.of(top) if id(top) in _started else Wiring()
        blocks = [each for each in _watched_now() if each.wind_down_rank and each.alias() in wiring]
        blocks.sort(key=lambda block: -len(wiring.downstream(block.alias())))  # within a rank
        for block in sorted(blocks, key=lambda block: block.wind_down_rank):
            block.wind_down()
    finally:
        with _watching:
            is_stopped = _started.pop(id(top), None) is None and top in _stopped
            _stopped.add(top)
        if not is_stopped:  # a second stop can interrupt a block's own stop(), which aborts
            _plain_stop(top)


@functools.wraps(_plain_msg_connect)
def _msg_connect(parent: gr.hier_block2, *ends: Any, **named: Any) -> None:
    _plain_msg_connect(parent, *ends, **named)
    with _watching:
        for end in (*ends, *named.values()):
            block = end[0] if isinstance(end, tuple | list) else end
            if isinstance(block, gr.block | gr.gateway.gateway_block):
                _listening[id(block)] = block


gr.top_block.start, gr.top_block.stop = _start, _stop
gr.hier_block2.msg_connect = _msg_connect
