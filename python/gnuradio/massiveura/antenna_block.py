"""The base of the blocks that take an array's symbols as they come, and cannot synchronise."""

from __future__ import annotations

from typing import Any

import numpy as np

import massiveura as mu
from massiveura.air.pilots import Pilots
from massiveura.diagnosis import Hint
from massiveura.radio import StreamConfig, Waveform
from massiveura.radio.runner import PAUSE_SECONDS, QUIET_SECONDS

from .hints import AlignmentDiagnosis
from .items import SAMPLE_TAG
from .stream_block import SymbolBlock, Tags


class AntennaBlock(SymbolBlock):
    """Until its input has shown itself aligned, it looks beside the stream for why it may not be.

    Subclasses implement `process_aligned`, as they would `process`.
    """

    def __init__(
        self, scheme: mu.Scheme | mu.Codebook, antennas: int, pieces: int, **options: Any
    ) -> None:
        sent = Pilots(scheme) if isinstance(scheme, mu.Codebook) else scheme
        self._config = StreamConfig(sent, antennas, Waveform(1), timing="aligned")
        super().__init__(antennas, sent.frame_length // pieces, pieces, **options)
        self._diagnosis = self.new_diagnosis()

    def new_diagnosis(self) -> AlignmentDiagnosis:
        return AlignmentDiagnosis(self._config)

    def process_aligned(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        raise NotImplementedError

    def start(self) -> bool:
        if not self._diagnosis.is_decoding:
            self._diagnosis = self.new_diagnosis()
            self.start_ticking(PAUSE_SECONDS, self._look)
        return super().start()

    def stop(self) -> bool:
        self.stop_ticking()
        with self.failing_on_error():
            if self.input_has_ended():
                self._tell(self._diagnosis.explain() or self._miscount())
        self._diagnosis.close()
        return super().stop()

    def process(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        if SAMPLE_TAG in tags:
            self._diagnosis.settle()  # frame_sync has done its work, and has hints of its own
        self._diagnosis.observe(symbols)
        self.process_aligned(symbols, index, tags)

    def _look(self) -> None:
        is_quiet = self.idle_seconds() > QUIET_SECONDS
        self._tell(self._diagnosis.poll(is_quiet) or (self._miscount() if is_quiet else None))

    def _miscount(self) -> Hint | None:
        return self._diagnosis.note_end(self._frame_length - self._position)

    def _tell(self, hint: Hint | None) -> None:
        if hint is not None:
            self.logger.warn(hint.for_block())
