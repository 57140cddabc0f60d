"""What a block needs of its flowgraph, and GNU Radio gives it no handle for.

A failed block must stop the whole flowgraph, or a source of messages keeps `wait()` from returning.
A receiver must hear of `stop()` in advance: that call ends all threads at once, so nobody would
handle a message that is published from then on.
"""

from __future__ import annotations

import gc
import re
import threading
import weakref
from collections.abc import Iterator
from typing import Any, Protocol

from gnuradio import gr

_ENDPOINT = re.compile(r"(?:^|->)(.+?):[^:\n]*?(?=->|$)", re.MULTILINE)  # name:port->name:port
_installing = threading.Lock()


class WindsDown(Protocol):
    """A block that holds work. Those of a lower `wind_down_rank` lie upstream, and go first."""

    wind_down_rank: int

    def alias(self) -> str: ...

    def wind_down(self) -> None: ...


def top_blocks_of(alias: str) -> list[gr.top_block]:
    """The flowgraphs that held the block of this name when they were last started."""
    # Every instance refers to its class.
    found = gc.get_referrers(*_family(gr.top_block))
    return [
        top
        for top in found
        if issubclass(type(top), gr.top_block)
        and "_impl" in vars(top)
        and alias in _ENDPOINT.findall(top.edge_list() + top.msg_edge_list())
    ]


def wind_down_at_stop(block: WindsDown) -> None:
    """From `start`: have `stop()` of this block's flowgraph, and no other, wind it down first."""
    for top in top_blocks_of(block.alias()):
        with _installing:
            if "stop" not in vars(top):
                top.stop = _OrderlyStop(top)
            if isinstance(top.stop, _OrderlyStop):
                top.stop.blocks.add(block)


class _OrderlyStop:
    def __init__(self, top: gr.top_block) -> None:
        self.blocks: weakref.WeakSet[WindsDown] = weakref.WeakSet()
        self._stop = weakref.WeakMethod(top.stop)  # a cycle would put off the flowgraph's end

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        stop = self._stop()
        try:
            for block in sorted(self.blocks, key=lambda block: block.wind_down_rank):
                block.wind_down()
        finally:
            result = stop(*arguments, **named) if stop else None
        return result


def _family(kind: Any) -> Iterator[type]:
    yield kind
    for child in kind.__subclasses__():
        yield from _family(child)
