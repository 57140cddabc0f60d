"""From antenna samples to one sample covariance a slot."""

from __future__ import annotations

import numpy as np

import massiveura as mu
from massiveura.air.kinds import Kind, resolve_scheme

from .antenna_block import AntennaBlock
from .items import (
    BUFFERED_SLOTS,
    SLOT_TAG,
    Signalling,
    codebook_and_slots,
    covariance_vlen,
)
from .stream_block import Tags


class covariance_accumulator(AntennaBlock):
    """Cut the array's samples into slots, and emit Y Y^H / M for each.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        antennas: M.
        separate_streams: Take M complex streams instead of one stream of M-vectors.
    """

    def __init__(self, scheme: Signalling, antennas: int, separate_streams: bool = False) -> None:
        scheme = resolve_scheme(scheme, Kind.SLOTS)
        codebook, slots = codebook_and_slots(scheme)
        self._vlen = covariance_vlen(codebook)
        super().__init__(
            scheme,
            antennas,
            slots,
            separate_streams=separate_streams,
            out_sig=[(np.complex64, (self._vlen,))],
            buffered=BUFFERED_SLOTS,
        )

    def process_aligned(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        covariance = mu.sample_covariance(symbols)
        item = np.zeros((1, self._vlen), np.complex64)
        item[0, : covariance.size] = covariance.ravel()
        self.emit(item, {**tags, SLOT_TAG: index})
