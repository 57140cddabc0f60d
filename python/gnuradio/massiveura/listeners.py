"""The queues behind a block's message ports, which GNU Radio lets grow without a limit."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field

from gnuradio import gr

from .lifecycle import blocks_by_alias
from .pdus import symbol
from .wiring import Edge, Wiring

_FULL = 256  # messages; chosen: more than a listener that keeps up falls behind by
_ALARMING = 4 * _FULL  # chosen: leaves room for what is under way when a source is held back
_CHECK_SECONDS = 0.01  # chosen: a look at the queues costs as much as a few messages
_STALLED_SECONDS = 10.0  # chosen: a listener that takes nothing for so long may have died


@dataclass
class _Queue:
    edge: Edge
    listener: weakref.ref[gr.basic_block]
    is_shared: bool  # whether its block has other producers
    length: int = 0
    moved_at: float = field(default_factory=time.monotonic)
    told_length: int = 0
    is_reported: bool = False


class Listeners:
    """Watches the messages that wait behind the block `alias`, and tells `warn` of trouble."""

    def __init__(self, wiring: Wiring, alias: str, warn: Callable[[str], None]) -> None:
        self._alias, self._warn, self._check_at = alias, warn, 0.0
        edges = wiring.queues(alias)
        known = blocks_by_alias() if edges else {}
        self._queues = [
            _Queue(edge, weakref.ref(known[edge.sink]), len(wiring.producers(edge.sink)) > 1)
            for edge in edges
            if edge.sink in known
        ]

    def are_behind(self) -> bool:
        """Whether a block that can wait should. Nobody waits for a listener that has stalled."""
        for queue in self._queues:
            if not self._measure(queue) or queue.length < _FULL:
                continue
            if time.monotonic() - queue.moved_at < _STALLED_SECONDS:
                return True
            self._report(
                queue, f"has taken no message for {_STALLED_SECONDS:g} s: going on without it"
            )
        return False

    def check(self) -> None:
        """Warn of the block's own listeners that have ended, or whose queues have doubled."""
        if (now := time.monotonic()) < self._check_at:
            return
        self._check_at = now + _CHECK_SECONDS
        for queue in self._queues:
            if queue.edge.source != self._alias or not self._measure(queue):
                continue
            if queue.length >= max(_ALARMING, 2 * queue.told_length):
                queue.told_length = queue.length
                self._warn(
                    f"{queue.length} messages wait for {queue.edge.sink}, which is too slow for "
                    f"'{queue.edge.output}': memory grows until it catches up"
                )

    def _measure(self, queue: _Queue) -> bool:
        """Bring `queue` up to date. False if there is nobody to wait for."""
        listener = queue.listener()
        if listener is None:
            return False
        if listener.finished() and not listener.output_signature().max_streams():
            if queue.is_shared and listener.nmsgs(symbol(queue.edge.input)):
                text = "has ended with its first producer, and loses the rest: give each its own"
                self._report(queue, text)
            return False
        length = listener.nmsgs(symbol(queue.edge.input))
        if length < max(queue.length, _FULL):
            queue.moved_at = time.monotonic()
        queue.length = length
        return True

    def _report(self, queue: _Queue, trouble: str) -> None:
        if not queue.is_reported:
            queue.is_reported = True
            self._warn(f"{queue.edge.sink} {trouble}")
