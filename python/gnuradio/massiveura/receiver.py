"""The whole receiver as one block."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from gnuradio import blocks, gr

import massiveura as mu
from massiveura import checks

from .items import SchemeLike, as_scheme, buffer_items
from .results import ResultPorts, checked_settings
from .stream_block import SymbolBlock, Tags


class frame_decoder(SymbolBlock):
    """Run `mu.decode` on each frame of a stream of antenna vectors."""

    def __init__(self, scheme: mu.Scheme, antennas: int, settings: Mapping[str, Any]) -> None:
        super().__init__(antennas, scheme.frame_length)
        self._scheme = scheme
        self.settings = checked_settings(settings)
        self.results = ResultPorts(self)

    def process(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        try:
            result = mu.decode(self._scheme, symbols, **self.settings)
        except ValueError as error:
            self.results.lose(tags, str(error))
        else:
            self.results.deliver(result, tags)


class receiver(gr.hier_block2):
    """Decode symbol-rate samples of an antenna array into payload PDUs.

    It decodes whole frames, so decoded messages feed back into the detection. That needs less
    Eb/N0 than the chain of accumulator, detector and stitcher. The input starts on a frame
    boundary, or carries a `frame` tag on the first symbol of each frame.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        antennas: M.
        separate_streams: Take M complex streams instead of one stream of M-vectors.
        receiver, noise_variance, user_power, max_paths, backend, threads: As for `mu.decode`.

    Message ports:
        payloads: One PDU a payload, with `frame`, `confidence`, `power` and `overloaded`.
        frames: One frame PDU a frame.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        antennas: int,
        separate_streams: bool = False,
        receiver: str = "list",
        noise_variance: float | None = None,
        user_power: float | None = None,
        max_paths: int | None = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        scheme = as_scheme(scheme)
        antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        ports = antennas if separate_streams else 1
        vector_bytes = gr.sizeof_gr_complex * antennas
        inputs = gr.io_signature(ports, ports, vector_bytes // ports)
        super().__init__("receiver", inputs, gr.io_signature(0, 0, 0))
        settings = {
            "receiver": receiver,
            "noise_variance": noise_variance,
            "user_power": user_power,
            "max_paths": max_paths,
            "backend": backend,
            "threads": threads,
        }
        self._decoder = frame_decoder(scheme, antennas, settings)
        if separate_streams:
            join = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
            join.set_min_output_buffer(0, buffer_items(vector_bytes, scheme.frame_length))
            for port in range(ports):
                self.connect((self, port), (join, port))
            self.connect(join, self._decoder)
        else:
            self.connect(self, self._decoder)
        for name in ("payloads", "frames"):
            self.message_port_register_hier_out(name)
            self.msg_connect(self._decoder, name, self, name)

    @property
    def skipped(self) -> int:
        """Bad or cut-off frames that were left out."""
        return self._decoder.skipped

    @property
    def lost_frames(self) -> int:
        """Frames that were bad, or never arrived whole."""
        return self._decoder.results.lost_frames

    def update(self, **changes: Any) -> None:
        """Change any argument of `mu.decode`, from the next frame on."""
        self._decoder.settings = checked_settings(self._decoder.settings, **changes)
