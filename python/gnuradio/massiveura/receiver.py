"""The whole receiver as one block."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import blocks, gr

import massiveura as mu
from massiveura import checks
from massiveura.receivers.settings import DEFAULT_RECEIVER, SETTING_NAMES
from massiveura.receivers.table import configure
from massiveura.sites import Sites, site_numbers

from .antenna_block import AntennaBlock
from .block import known_settings
from .composite import Composite, lane_signature
from .hints import AlignmentDiagnosis
from .items import SchemeLike, as_scheme, buffer_items
from .results import ResultPorts
from .stream_block import Tags


class frame_decoder(AntennaBlock):
    """Run a receiver of the table on each frame of a stream of antenna vectors."""

    placed_as = "receiver"
    wind_down_rank = 3  # behind the parts of frame_sync

    def __init__(self, scheme: mu.Scheme, antennas: int, settings: mu.ReceiverSettings) -> None:
        self._scheme, self.settings = scheme, settings
        super().__init__(scheme, antennas, pieces=1)
        self.results = ResultPorts(self)

    def new_diagnosis(self) -> AlignmentDiagnosis:
        return AlignmentDiagnosis(self._config.updated(settings=self.settings), decodes=True)

    def process_aligned(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        try:
            result = mu.receive(self._scheme, symbols, self.settings)
        except ValueError as error:
            self.results.lose(tags, str(error))
            return
        self.results.deliver(result, tags)
        self._diagnosis.note_result(result)
        if self._diagnosis.is_decoding:
            self._diagnosis.close()  # what is left to find would take a radio


class receiver(Composite):
    """Decode symbol-rate samples of an antenna array into payload PDUs.

    It decodes whole frames, so decoded messages feed back into the detection. That needs less
    Eb/N0 than the chain of accumulator, detector and stitcher. The input starts on a frame
    boundary, or carries a `frame` tag on the first symbol of each frame.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        antennas: M.
        separate_streams: Take M complex streams instead of one stream of M-vectors.
        receiver, noise_variance, user_power, max_paths, backend, threads, sites: As for
            `mu.decode`.

    Message ports:
        payloads: One PDU a payload, with `frame`, `confidence`, `power`, `channel`, ...
        frames: One frame PDU a frame.
    """

    def __init__(
        self,
        scheme: SchemeLike,
        antennas: int,
        separate_streams: bool = False,
        receiver: str = DEFAULT_RECEIVER,
        noise_variance: float | None = None,
        user_power: float | None = None,
        max_paths: int | None = None,
        backend: str = mu.ReceiverSettings.backend,
        threads: int | None = None,
        sites: Sites | None = None,
    ) -> None:
        scheme = as_scheme(scheme)
        antennas = checks.antennas(antennas)
        vector_bytes = gr.sizeof_gr_complex * antennas
        inputs = lane_signature(antennas, separate_streams)
        super().__init__("receiver", inputs, gr.io_signature(0, 0, 0))
        settings = mu.ReceiverSettings(
            receiver, noise_variance, user_power, backend, threads, max_paths, sites=sites
        )
        site_numbers(settings.sites or 1, antennas)  # refused now, not in every frame
        self._decoder = frame_decoder(scheme, antennas, configure(settings, receiver=receiver))
        if separate_streams:
            join = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
            join.set_min_output_buffer(0, buffer_items(vector_bytes, scheme.frame_length))
            for port in range(antennas):
                self.connect((self, port), (join, port))
            self.connect(join, self._decoder)
        else:
            self.connect(self, self._decoder)
        self.adopt(self._decoder, "payloads", "frames")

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
        known = known_settings(changes, SETTING_NAMES)
        self._decoder.settings = configure(self._decoder.settings, **known)
