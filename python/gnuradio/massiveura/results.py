"""What the blocks that end a receive chain share: their two outputs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import massiveura as mu

from .block import Block
from .items import FRAME_TAG
from .pdus import frame_pdu, payload_pdus, result_pdu


class TimedResults:
    """A block whose PDUs bear its `stream` and their `sample`, and that says how far it has come.

    Attributes:
        delivered_until: No message is still to come from before this sample.
    """

    stream: str
    sample_rate: float
    delivered_until = 0.0


class ResultPorts:
    """The `payloads` and `frames` outputs of a block, and the count of frames that it lost.

    `every_frame` says that each number should come, which is not so for packets.
    """

    def __init__(self, block: Block, every_frame: bool = True) -> None:
        self._every_frame = every_frame
        self.lost_frames = 0
        self._block = block
        self._expected: int | None = None
        block.offer("payloads", "frames")

    def deliver(self, result: mu.DecodeResult, metadata: Mapping[str, Any]) -> None:
        """Publish a decoded frame. `metadata` holds at least its number."""
        self._note_gap(metadata[FRAME_TAG])
        for warning in result.warnings:
            self._block.warn(f"frame {metadata[FRAME_TAG]}: {warning}")
        if result.payloads and self._block.is_heard("payloads"):
            for pdu in payload_pdus(result, metadata):
                self._block.publish("payloads", pdu)
        if self._block.is_heard("frames"):
            self._block.publish("frames", result_pdu(result, metadata))

    def lose(self, metadata: Mapping[str, Any], reason: str) -> None:
        """Log, count and publish a frame that cannot be decoded."""
        self._note_gap(metadata[FRAME_TAG])
        self.lost_frames += 1
        self._block.skip(f"frame {metadata[FRAME_TAG]}: {reason}")
        self._block.publish("frames", frame_pdu([], **{**metadata, "lost": True}))

    def _note_gap(self, frame: int) -> None:
        if self._every_frame and self._expected is not None and frame > self._expected:
            self.lost_frames += frame - self._expected
            first, last = self._expected, frame - 1
            gap = f"frame {last}" if first == last else f"frames {first} to {last}"
            self._block.warn(f"{gap} never arrived")
        self._expected = frame + 1
