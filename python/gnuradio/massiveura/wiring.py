"""Who is connected to whom in a running flowgraph."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from gnuradio import gr

_EDGE = re.compile(r"^(.+?):([^:\n]*?)->(.+):([^:\n]*)$", re.MULTILINE)
_REQUEST_PORT = "ready"  # its messages run against the way of the data


class Edge(NamedTuple):
    """A connection. Blocks go by their aliases."""

    source: str
    output: str
    sink: str
    input: str


@dataclass(frozen=True)
class Wiring:
    """The connections of a flowgraph, with its hierarchical blocks taken apart."""

    streams: tuple[Edge, ...] = ()
    messages: tuple[Edge, ...] = ()

    @classmethod
    def of(cls, top: gr.top_block) -> Wiring:
        """As `top` was last started; empty once it is stopped."""
        listings = top.edge_list(), top.msg_edge_list()
        return cls(*(tuple(map(Edge._make, _EDGE.findall(each))) for each in listings))

    def __contains__(self, alias: str) -> bool:
        return any(alias in (edge.source, edge.sink) for edge in self.streams + self.messages)

    def downstream(self, alias: str) -> set[str]:
        """A block, and all that its samples or messages lead to."""
        return _reached(alias, self.streams + self.messages)

    def producers(self, alias: str) -> list[Edge]:
        """The messages into a block, but for those of a loop, which end only after it."""
        behind = self.downstream(alias)
        return [edge for edge in self.messages if edge.sink == alias and edge.source not in behind]

    def queues(self, alias: str) -> list[Edge]:
        """Where a block's messages wait, and the messages that are made of them."""
        listeners = _reached(alias, self.messages)
        return [edge for edge in _of_data(self.messages) if edge.source in listeners]


def _of_data(edges: Iterable[Edge]) -> list[Edge]:
    return [edge for edge in edges if edge.output != _REQUEST_PORT]


def _reached(alias: str, edges: Iterable[Edge]) -> set[str]:
    forward, reached = _of_data(edges), {alias}
    while more := {edge.sink for edge in forward if edge.source in reached} - reached:
        reached |= more
    return reached
