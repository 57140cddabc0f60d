"""The whole transmitter as one block."""

from __future__ import annotations

from typing import Any

from gnuradio import blocks, gr

from massiveura import checks

from .composite import Composite, lane_signature
from .items import SchemeLike, as_scheme, buffer_items
from .mappers import LINGER, MAX_QUEUE, codeword_mapper


class _TransmitterMapper(codeword_mapper):
    placed_as = "transmitter"


class transmitter(Composite):
    """Turn payload PDUs into symbols. With one user, the output is a plain complex stream.

    It gives one sample a symbol, for `receiver`. A radio needs `burst_transmitter`, or
    `lane_transmitter` behind this block.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        max_users: The most payloads a frame. Each has its own lane of the output.
        separate_streams: Give each lane its own output instead of one stream of vectors.
        amplitude: The root mean square of a user's symbols.
        max_queue, linger: As for `codeword_mapper`.

    Message ports:
        payloads (in), sent, ready: As for `codeword_mapper`.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        max_users: int = 1,
        separate_streams: bool = False,
        amplitude: float = 1.0,
        max_queue: int = MAX_QUEUE,
        linger: float = LINGER,
    ) -> None:
        scheme = as_scheme(scheme)
        mapper = _TransmitterMapper(scheme, max_users, max_queue, linger)
        vector_bytes = gr.sizeof_gr_complex * max_users
        outputs = lane_signature(max_users, separate_streams)
        super().__init__("transmitter", gr.io_signature(0, 0, 0), outputs)
        self._mapper = mapper
        self._scale = blocks.multiply_const_cc(1.0, max_users)
        self._scale.set_min_output_buffer(0, buffer_items(vector_bytes, scheme.slot_length))
        self.update(amplitude=amplitude)
        self.connect(mapper, self._scale)
        if separate_streams:
            split = blocks.vector_to_streams(gr.sizeof_gr_complex, max_users)
            self.connect(self._scale, split)
            for port in range(max_users):
                self.connect((split, port), (self, port))
        else:
            self.connect(self._scale, self)
        self.message_port_register_hier_in("payloads")
        self.msg_connect(self, "payloads", mapper, "payloads")
        self.adopt(mapper, "sent", "ready")

    @property
    def skipped(self) -> int:
        """Bad PDUs, and those that found the queue full."""
        return self._mapper.skipped

    def update(self, amplitude: float) -> None:
        """Change the amplitude."""
        self._scale.set_k(checks.finite("amplitude", amplitude))

    def post(self, port: Any, message: Any) -> None:
        """Hand a message to the mapper: a hierarchical block has no queue of its own."""
        self._mapper.post(port, message)
