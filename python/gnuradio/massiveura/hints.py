"""Why a receiver block hears a signal and no messages."""

from __future__ import annotations

import math

import numpy as np

from massiveura.diagnosis import Diagnosis, Hint
from massiveura.radio import StreamConfig

_LENGTH_TOLERANCE = 0.05  # of a frame; chosen: room for the samples that a filter holds back


class FlowgraphDiagnosis(Diagnosis):
    """Also knows the mistakes that show in a flowgraph's counts of samples, with no trial.

    `synchronises` is False for a block that takes frames as they come.
    """

    def __init__(self, config: StreamConfig, synchronises: bool = True) -> None:
        super().__init__(config)
        self._synchronises = synchronises
        self._position = 0
        self._frame_tag_at = -math.inf
        self._has_unshaped_frame = False

    def observe(self, samples: np.ndarray) -> None:
        super().observe(samples)
        self._position += len(samples)

    def note_frame_tag(self) -> None:
        """Say that a transmitter has marked the next sample as the start of a frame."""
        self._has_unshaped_frame |= self._ends_unshaped_frame()
        self._frame_tag_at = self._position

    def poll(self, paused: bool = False) -> Hint | None:
        return self._miscount(paused) or super().poll(paused)

    def explain(self) -> Hint | None:
        return self._miscount(is_complete=True) or super().explain()

    def _ends_unshaped_frame(self) -> bool:
        """The one frame that `transmitter` sends is too short a piece for a trial."""
        share = (self._position - self._frame_tag_at) / self._config.scheme.frame_length
        return self._config.waveform.shaped and abs(share - 1) < _LENGTH_TOLERANCE

    def _miscount(self, is_complete: bool) -> Hint | None:
        if self.is_decoding or self.is_settled:
            return None
        length = self._config.scheme.frame_length
        missing = -self._position % length
        if self._has_unshaped_frame or (is_complete and self._ends_unshaped_frame()):
            remark = (
                "the stream has 1 sample a symbol, as `transmitter` gives, but samples_per_symbol "
                f"is {self._config.waveform.samples_per_symbol:g}: set it to 1, or send with "
                "burst_transmitter"
            )
        elif is_complete and not self._synchronises and 0 < missing < _LENGTH_TOLERANCE * length:
            remark = (
                f"the stream is {missing} symbols short of a whole frame, as after a filter or a "
                "channel model. This block does not synchronise: use radio_receiver with "
                "samples_per_symbol=1"
            )
        else:
            return None
        self.close()
        return Hint(remark=remark)
