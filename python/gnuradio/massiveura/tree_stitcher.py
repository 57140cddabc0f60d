"""From a frame's detections to its payloads."""

from __future__ import annotations

from typing import Any

import massiveura as mu
from massiveura import checks
from massiveura.air.kinds import Kind
from massiveura.diagnosis.alignment import first_slot
from massiveura.diagnosis.search import CONVINCING
from massiveura.receivers.covariance.frame import STITCHERS
from massiveura.receivers.table import configure

from .block import known_settings
from .items import FRAME_TAG, SAMPLE_TAG, SLOT_TAG, SchemeLike, as_scheme
from .results import ResultPorts
from .stream_block import DetectionBlock, Tags

_SETTINGS = ("receiver", "user_power", "max_paths", "backend", "threads")


class tree_stitcher(DetectionBlock):
    """Collect the detections of a frame, and search the tree code for its payloads.

    A frame that lacks a slot is logged, counted in `lost_frames` and skipped.

    Args:
        scheme: A scheme, a preset's name or a scheme file.
        receiver: "list" searches with the soft output. "threshold" is the paper's receiver, and
            wants a detector with `soft=False`.
        user_power: Received power of the weakest wanted user. None estimates it.
        max_paths: The most paths kept in a slot. None takes the receiver's default.
        backend: "auto", "native" or "numpy".
        threads: 1 leaves the other cores to the detector.

    Message ports:
        payloads: One PDU a payload, with `frame`, `confidence`, `power` and `overloaded`.
        frames: One frame PDU a frame.
    """

    wind_down_rank = 3  # behind the parts of frame_sync

    def __init__(
        self,
        scheme: SchemeLike,
        receiver: str = "list",
        user_power: float | None = None,
        max_paths: int | None = None,
        backend: str = "auto",
        threads: int | None = 1,
    ) -> None:
        self._scheme = as_scheme(scheme, Kind.FRAMES)
        super().__init__(self._scheme)
        self._settings = mu.ReceiverSettings("list", None, user_power, backend, threads, max_paths)
        self.update(receiver=receiver)
        self._results = ResultPorts(self)
        self._detections: dict[int, mu.Detection] = {}
        self._frame_tags: Tags = {}
        self._undecoded: list[mu.Detection] | None = []  # None once the frames' start is settled

    @property
    def lost_frames(self) -> int:
        """Frames that arrived incomplete, or not at all."""
        return self._results.lost_frames

    def update(self, **changes: Any) -> None:
        """Change any argument but the scheme, from the next frame on."""
        settings = configure(self._settings, **known_settings(changes, _SETTINGS))
        checks.choice("receiver (the others need the receiver block)", settings.receiver, STITCHERS)
        self._settings = settings

    def process(self, detection: mu.Detection, tags: Tags) -> None:
        slot = tags[SLOT_TAG]
        if slot >= self._scheme.slots:
            raise ValueError(f"the scheme has only {self._scheme.slots} slots")
        if slot in self._detections or tags[FRAME_TAG] != self._frame_tags.get(FRAME_TAG):
            self._abandon_frame()
        if not self._detections:
            self._frame_tags = {key: value for key, value in tags.items() if key != SLOT_TAG}
        self._detections[slot] = detection
        if len(self._detections) == self._scheme.slots:
            self._stitch()

    def stop(self) -> bool:
        if self.input_has_ended():
            self._abandon_frame()
        return super().stop()

    def _stitch(self) -> None:
        detections = [self._detections.pop(slot) for slot in range(self._scheme.slots)]
        settings = {name: getattr(self._settings, name) for name in _SETTINGS}
        try:
            result = mu.stitch(self._scheme, detections, **settings)
        except ValueError as error:
            self._results.lose(self._frame_tags, str(error))
        else:
            self._results.deliver(result, self._frame_tags)
            self._check_start(detections, result)

    def _check_start(self, detections: list[mu.Detection], result: mu.DecodeResult) -> None:
        """A delay of whole slots shows only here. Look once, at two busy, undecoded frames."""
        is_doubtful = (result.confidences <= CONVINCING).all()
        if self._undecoded is None or not is_doubtful or SAMPLE_TAG in self._frame_tags:
            self._undecoded = None
            return
        self._undecoded = self._undecoded + detections if result.overloaded else []
        if len(self._undecoded) > self._scheme.slots:
            slots, self._undecoded = self._undecoded, None
            if start := first_slot(self._scheme, slots, self._settings.backend):
                self.logger.warn(
                    f"the input's frames begin {start} slots after this block's. The chain does "
                    "not synchronise: put frame_sync before it"
                )

    def _abandon_frame(self) -> None:
        if self._detections:
            reason = f"only {len(self._detections)} of its {self._scheme.slots} slots arrived"
            self._results.lose(self._frame_tags, reason)
            self._detections.clear()
