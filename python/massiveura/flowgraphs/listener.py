"""A message sink that calls a function."""

from __future__ import annotations

from collections.abc import Callable

from gnuradio.massiveura.block import Block
from gnuradio.massiveura.pdus import Pmt


class Listener(Block):
    """Call `handler`, in this block's own thread, with each message on the port `in`."""

    def __init__(self, handler: Callable[[Pmt], None]) -> None:
        super().__init__()
        self.listen("in", handler)
