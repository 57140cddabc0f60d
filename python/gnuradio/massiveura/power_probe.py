"""Detected beside true powers, for a plot."""

from __future__ import annotations

from collections import deque

import numpy as np

import massiveura as mu
from massiveura import checks
from massiveura.air.kinds import Kind, resolve_scheme

from .items import FRAME_TAG, SLOT_TAG, Signalling
from .matching import MAX_UNMATCHED
from .pdus import Pmt, frame_entries, make_pdu, pdu_data, pdu_number
from .stream_block import DetectionBlock, Tags

_FLOOR_DB = -100.0


class power_probe(DetectionBlock):
    """For the first slot of each frame, publish the true and the detected powers of some columns.

    The columns in use come first, strongest first, then the idle ones that look strongest.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        shown: How many columns.

    Message ports:
        sent (in): The mapper's `sent`.
        gains (in): The channel's `gains`.
        powers: One PDU a frame: `shown` true powers and then the detected ones, in dB.
    """

    def __init__(self, scheme: Signalling, shown: int = 64) -> None:
        self._scheme = resolve_scheme(scheme, Kind.ANY)
        super().__init__(self._scheme)
        self._shown = checks.integer("shown", shown, 1, self._size)
        self._columns: deque[tuple[int, np.ndarray]] = deque(maxlen=MAX_UNMATCHED)
        self._gains: deque[tuple[int, np.ndarray]] = deque(maxlen=MAX_UNMATCHED)
        self.listen("sent", self._note_columns)
        self.listen("gains", self._note_gains)
        self.offer("powers")

    def process(self, detection: mu.Detection, tags: Tags) -> None:
        if tags[SLOT_TAG] != 0:
            return
        for port in ("sent", "gains"):
            self.handle_waiting(port)
        columns, gains = (_take(queue, tags[FRAME_TAG]) for queue in (self._columns, self._gains))
        share = 1.0 if isinstance(self._scheme, mu.Codebook) else self._scheme.slot_powers[0]
        truth = np.bincount(columns, share * gains, self._size)
        order = np.lexsort((-detection.powers, -truth))[: self._shown]
        powers = np.concatenate([truth[order], detection.powers[order]])
        decibels = 10 * np.log10(np.maximum(powers, 10 ** (_FLOOR_DB / 10)))
        self.publish("powers", make_pdu({FRAME_TAG: tags[FRAME_TAG]}, decibels))

    def _note_columns(self, pdu: Pmt) -> None:
        if isinstance(self._scheme, mu.Codebook):
            columns = pdu_data(pdu).astype(int)
        else:
            columns = self._scheme.columns(frame_entries(pdu))[:, 0].astype(int)
        self._columns.append((pdu_number(pdu, FRAME_TAG), columns))

    def _note_gains(self, pdu: Pmt) -> None:
        self._gains.append((pdu_number(pdu, FRAME_TAG), pdu_data(pdu)))


def _take(queue: deque[tuple[int, np.ndarray]], frame: int) -> np.ndarray:
    while queue and queue[0][0] <= frame:
        number, values = queue.popleft()
        if number == frame:
            return values
    raise ValueError("its truth is missing: connect both 'sent' and 'gains'")
