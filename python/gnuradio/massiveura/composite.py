"""The base of the blocks that are made of others."""

from __future__ import annotations

from gnuradio import gr

from .block import Block


class Composite(gr.hier_block2):
    """A hierarchical block whose Python parts log under its name."""

    def __init__(self, name: str, inputs: gr.io_signature, outputs: gr.io_signature) -> None:
        super().__init__(name, inputs, outputs)
        self._parts: list[Block] = []

    def adopt(self, part: Block, *outputs: str) -> None:
        """Keep `part` alive, and offer these message outputs of it as this block's own."""
        self._parts.append(part)
        for port in outputs:
            self.message_port_register_hier_out(port)
            self.msg_connect(part, port, self, port)

    def set_block_alias(self, alias: str) -> None:
        """Rename the block, in its logs too."""
        self._impl.set_block_alias(alias)
        for part in self._parts:
            part.log_as(alias)


def lane_signature(lanes: int, separate_streams: bool) -> gr.io_signature:
    """One complex stream for each antenna or user, or one stream of vectors."""
    ports = lanes if separate_streams else 1
    return gr.io_signature(ports, ports, gr.sizeof_gr_complex * lanes // ports)
