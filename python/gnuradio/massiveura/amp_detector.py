"""MMV-AMP as a block. It needs the samples themselves, so it replaces the accumulator too."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

import massiveura as mu
from massiveura.air.kinds import Kind, resolve_scheme
from massiveura.backend import single_threaded_blas

from .antenna_block import AntennaBlock
from .block import known_settings
from .items import (
    BUFFERED_SLOTS,
    FRAME_TAG,
    SLOT_TAG,
    Signalling,
    codebook_and_slots,
    detection_vlen,
    pack_detection,
)
from .pdus import make_pdu
from .stream_block import Tags


class amp_detector(AntennaBlock):
    """Run MMV-AMP on each slot of the array's samples, and emit what `activity_detector` does.

    Args:
        scheme: A codebook, a scheme, a preset's name or a scheme file.
        antennas: M.
        noise_variance, activity, gains, gain_distribution, derivative, variance, iterations:
            As for `massiveura.AmpDetector`.
        soft: Weigh each estimated gain by the probability that its column is active.
        separate_streams: Take M complex streams instead of one stream of M-vectors.

    Message ports:
        powers: One PDU a slot, with the power of every column.

    Attributes:
        diverged: In how many slots it diverged. They are logged, and emitted as not converged.
    """

    def __init__(
        self,
        scheme: Signalling,
        antennas: int,
        noise_variance: float,
        activity: float,
        gains: ArrayLike | None = None,
        gain_distribution: ArrayLike | None = None,
        derivative: str = "full",
        variance: str = "empirical",
        iterations: int = 50,
        soft: bool = True,
        separate_streams: bool = False,
    ) -> None:
        scheme = resolve_scheme(scheme, Kind.SLOTS)
        self._codebook, slots = codebook_and_slots(scheme)
        super().__init__(
            scheme,
            antennas,
            slots,
            separate_streams=separate_streams,
            out_sig=gr.py_io_signature(0, 1, [(np.uint8, (detection_vlen(self._codebook),))]),
            buffered=BUFFERED_SLOTS,
        )
        self.diverged = 0
        self._soft = soft
        self._settings: dict[str, Any] = {
            "noise_variance": noise_variance,
            "activity": activity,
            "gains": gains,
            "gain_distribution": gain_distribution,
            "derivative": derivative,
            "variance": variance,
            "iterations": iterations,
        }
        self.update()
        self.offer("powers")

    def update(self, **changes: Any) -> None:
        """Change any argument of the `AmpDetector`, from the next slot on."""
        settings = self._settings | known_settings(changes, self._settings)
        self._detector = mu.AmpDetector(self._codebook, **settings)
        self._settings = settings

    def process_aligned(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        detector = self._detector
        with single_threaded_blas():
            estimate = detector.detect(symbols)
        if estimate.diverged:
            self.diverged += 1
            self.warn(f"MMV-AMP diverged in slot {index} of frame {tags[FRAME_TAG]}")
        powers = estimate.powers * estimate.probabilities if self._soft else estimate.powers
        findings: dict[str, Any] = {
            "noise_variance": detector.noise_variance,
            "user_power": detector.weakest_gain,
            "converged": estimate.converged,
        }
        tags = {**tags, SLOT_TAG: index}
        if self.has_output:
            detection = mu.Detection(
                powers=powers,
                energy=estimate.energy,
                interference=estimate.interference,
                antennas=symbols.shape[1],
                **findings,
            )
            self.emit(pack_detection(detection)[None], tags)
        if self.is_heard("powers"):
            metadata = {**tags, **findings, "diverged": estimate.diverged}
            self.publish("powers", make_pdu(metadata, powers))
