"""What a block needs of its flowgraph, and GNU Radio gives it no handle for.

A failed block must stop the whole flowgraph, or a source of messages keeps `wait()` from returning.
A receiver must hear of `stop()` in advance: that call ends all threads at once, so nobody would
handle a message that is published from then on.

GNU Radio has no hook for either, and a flowgraph from GRC calls only `start`, `stop` and `wait`.
So importing this module wraps `gr.top_block.start` and `stop`. Flowgraphs without our blocks behave
as ever.
"""

from __future__ import annotations

import functools
import re
import threading
from typing import Any, Protocol
from weakref import WeakSet, WeakValueDictionary

from gnuradio import gr

_ENDPOINT = re.compile(r"(?:^|->)(.+?):[^:\n]*?(?=->|$)", re.MULTILINE)  # name:port->name:port


class WindsDown(Protocol):
    """A block that holds work. Those of a lower `wind_down_rank` lie upstream, and go first."""

    wind_down_rank: int

    def alias(self) -> str: ...

    def wind_down(self) -> None: ...


_started: WeakValueDictionary[int, gr.top_block] = WeakValueDictionary()
_winding: WeakSet[WindsDown] = WeakSet()
_listing = threading.Lock()
_plain_start, _plain_stop = gr.top_block.start, gr.top_block.stop


def top_blocks_of(alias: str) -> list[gr.top_block]:
    """The flowgraphs that held the block of this name when they were last started."""
    with _listing:
        started = list(_started.values())
    return [top for top in started if alias in _aliases(top)]


def wind_down_at_stop(block: WindsDown) -> None:
    """From `start`: have `stop()` of this block's flowgraph, and no other, wind it down first."""
    with _listing:
        _winding.add(block)


def _aliases(top: gr.top_block) -> list[str]:
    return _ENDPOINT.findall(top.edge_list() + top.msg_edge_list())


@functools.wraps(_plain_start)
def _start(top: gr.top_block, *arguments: Any, **named: Any) -> None:
    with _listing:
        _started[id(top)] = top
    _plain_start(top, *arguments, **named)


@functools.wraps(_plain_stop)
def _stop(top: gr.top_block) -> None:
    try:
        with _listing:
            blocks = sorted(_winding, key=lambda block: block.wind_down_rank)
        aliases = _aliases(top)
        for block in blocks:
            if block.alias() in aliases:
                block.wind_down()
    finally:
        _plain_stop(top)


gr.top_block.start, gr.top_block.stop = _start, _stop
