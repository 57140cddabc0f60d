"""Why a block hears a signal and can make nothing of it."""

from __future__ import annotations

import math

import numpy as np

from massiveura.backend import single_threaded_blas
from massiveura.diagnosis import Diagnosis, Hint
from massiveura.diagnosis.alignment import Verdict, judge_alignment
from massiveura.diagnosis.watching import Look
from massiveura.radio import StreamConfig

_LENGTH_TOLERANCE = 0.05  # of a frame; chosen: room for the samples that a filter holds back


class FlowgraphDiagnosis(Diagnosis):
    """Also knows the mistakes that show in a flowgraph's counts of samples, with no trial."""

    def __init__(self, config: StreamConfig) -> None:
        super().__init__(config)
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
        if not (self._has_unshaped_frame or (is_complete and self._ends_unshaped_frame())):
            return None
        self.close()
        or_else = "" if self._config.scheme.modem.is_keyed else "set it to 1, or "
        return Hint(
            remark="the stream has 1 sample a symbol, as `transmitter` gives, but "
            f"samples_per_symbol is {self._config.waveform.samples_per_symbol:g}: {or_else}"
            "send with burst_transmitter"
        )


class AlignmentDiagnosis(Diagnosis):
    """For a block that does not synchronise, and observes whole slots or frames.

    Only one that `decodes` can tell that nothing does, and so tries the other mistakes too.
    """

    def __init__(self, config: StreamConfig, decodes: bool = False) -> None:
        super().__init__(config)
        self._decodes = decodes

    def settle(self) -> None:
        """The input is aligned: look no more. Unlike `close`, this waits for nothing."""
        self._cancelled.set()

    def note_end(self, missing: int) -> Hint | None:
        """The stream stands still, `missing` symbols before the end of a frame.

        What the whole frames show comes first, as it may name the cause.
        """
        is_near = missing < _LENGTH_TOLERANCE * self._config.scheme.frame_length
        if self.is_settled or self.has_spoken or self._pending or not (self._decodes and is_near):
            return None
        self.close()
        return self._advised(Hint(remark=f"the stream is {missing} symbols short of a whole frame"))

    def _examine(self, look: Look) -> Hint | None:
        verdict = Verdict()
        if not self._config.scheme.has_packets:
            with single_threaded_blas():
                verdict = judge_alignment(look.piece.samples, self._config)
        hint = verdict.hint
        if verdict.is_aligned and not self._decodes:
            self.settle()
        elif self._decodes and not (hint and hint.is_sure):
            tried = super()._examine(look)
            if tried and not (tried.mends or hint):
                return tried  # nothing points at the alignment
            hint = hint if hint and not (tried and tried.is_proven) else tried
        return hint and self._advised(hint)

    def _advised(self, hint: Hint) -> Hint:
        mend = "put frame_sync before it" + ", or use radio_receiver in its place" * self._decodes
        if self._config.scheme.has_packets:
            mend = "use radio_receiver in its place"
        remark = f"{hint.for_block()}. This block does not synchronise: {mend}"
        return Hint(remark=remark, payloads=hint.payloads, is_sure=hint.is_proven)
