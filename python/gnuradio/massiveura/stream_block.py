"""Bases that hide how the scheduler cuts a stream: blocks read and write whole slots or frames."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pmt

import massiveura as mu
from massiveura import checks
from massiveura.backend import single_threaded_blas

from .block import WORK_DONE, Block
from .items import (
    FRAME_TAG,
    OMITTED_TAG,
    SLOT_TAG,
    Signalling,
    buffer_items,
    codebook_and_slots,
    detection_vlen,
    unpack_detection,
)
from .lifecycle import stop_failed_flowgraphs
from .pdus import Pmt, to_pmt

Tags = dict[str, Any]  # frame and slot numbers as ints, any other tag as its PMT

# Seconds, chosen so that a stop feels prompt: how long a block that winds down goes on taking
# input, and the silence after which it takes its input for empty.
_LAST_INPUT_SECONDS = 0.3
_QUIET_SECONDS = 0.05
_END_PORT = "end_of_input"


class StreamBlock(Block):
    """A block that emits arrays of any length on its one stream output, if it has one.

    Subclasses implement `advance`. It is not called while earlier output waits for room, which
    passes back-pressure upstream and bounds what the block holds.

    Attributes:
        has_output: In `advance`: whether a stream output is connected.
        is_exhausted: A source sets it when it has no more to emit.
        can_wait: Whether `advance` is put off while the block's listeners are behind.
    """

    can_wait = True

    def __init__(self, in_sig: Any = None, out_sig: Any = None, buffered: int = 0) -> None:
        """`buffered` is how many items the output buffer should hold."""
        super().__init__(in_sig, out_sig)
        self._waiting: deque[tuple[np.ndarray, Mapping[str, Any]]] = deque()
        self._is_buffered = bool(buffered)
        self.has_output = self.is_exhausted = False
        self._working = threading.Condition()  # held during `advance`
        self._worked_at, self._closes_at = -math.inf, math.inf
        if in_sig:
            self.hear_own_end()
        if buffered:
            item_bytes = self.out_sig().port_types(1)[0].itemsize
            self.set_min_output_buffer(0, buffer_items(item_bytes, buffered))

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        """Do a short piece of work, and return how many items it took from each input."""
        raise NotImplementedError

    def emit(self, items: np.ndarray, tags: Mapping[str, Any]) -> None:
        """Queue `items` for output, with `tags` on the first."""
        self._waiting.append((items, tags))

    def read_tags(self, count: int) -> dict[int, Tags]:
        """Return the tags on the next `count` items of input 0, by position."""
        first = self.nitems_read(0)
        found: dict[int, Tags] = defaultdict(dict)
        for tag in self.get_tags_in_window(0, 0, count):
            if not pmt.is_symbol(tag.key):
                continue
            key = pmt.symbol_to_string(tag.key)
            if key not in (FRAME_TAG, SLOT_TAG):
                found[tag.offset - first][key] = tag.value
            elif (number := _whole_number(tag.value)) is not None:
                found[tag.offset - first][key] = number
            else:
                self.skip(f"a '{key}' tag that is not a whole number from 0 up")
        return found

    def start(self) -> bool:
        # GNU Radio stores a buffer's size as its maximum, and with a maximum set, it would ignore
        # the minimum at the next start. A lower maximum is the user's own.
        if self._is_buffered and self.max_output_buffer(0) >= self.min_output_buffer(0):
            self.set_max_output_buffer(0, -1)
        self._closes_at = math.inf
        return super().start()

    def stop(self) -> bool:
        if self.input_has_ended():
            stop_failed_flowgraphs()  # the C++ detector can only end its neighbours
        return True

    def wind_down(self) -> None:
        """Before a stop: take the input that waits, but no more, and pass on what comes of it."""
        self._closes_at = deadline = time.monotonic() + _LAST_INPUT_SECONDS
        with self._working:
            while (left := min(self._worked_at + _QUIET_SECONDS, deadline) - time.monotonic()) > 0:
                self._working.wait(left)
            self._closes_at = -math.inf
        self.await_listeners()

    def idle_seconds(self) -> float:
        """How long ago `advance` last returned; negative while it runs."""
        return time.monotonic() - self._worked_at

    def input_has_ended(self) -> bool:
        """In `stop`: whether the input ran out, as opposed to the flowgraph being stopped."""
        return self.has_heard_end() and not self._waiting and self._failure is None

    def hear_own_end(self) -> None:
        """The scheduler tells a block's listeners, and nobody else, that its work is over."""
        self.offer(_END_PORT)
        itself = pmt.cons(pmt.intern(self.symbol_name()), pmt.intern("system"))
        self.message_port_sub(pmt.intern(_END_PORT), itself)

    def has_heard_end(self) -> bool:
        """In `stop`: whether the block ended by itself, or with its neighbours."""
        return bool(self.nmsgs(pmt.intern("system")))

    def is_held_back(self) -> bool:
        """Whether to wait for a listener. A source that did so at its end would be ended."""
        return self.can_wait and self.listeners.are_behind() and not self.finished()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing keeps the block alive until its last output has left.
        return [0 if self._waiting else 1] * ninputs

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        self.has_output = bool(outputs)
        with self._working:
            is_stopping = self._closes_at < math.inf
            if time.monotonic() > self._closes_at or (not is_stopping and self.is_held_back()):
                self._working.wait(_QUIET_SECONDS / 5)  # the scheduler would call again at once
            elif not self._waiting:
                self._worked_at = math.inf
                try:
                    self.consume_each(self.advance(inputs))
                finally:
                    self._worked_at = time.monotonic()
        if self.is_exhausted:
            return WORK_DONE
        return self._write(outputs[0]) if outputs else 0

    def _write(self, output: np.ndarray) -> int:
        written = 0
        while self._waiting and written < len(output):
            items, tags = self._waiting.popleft()
            for key, value in tags.items():
                offset = self.nitems_written(0) + written
                self.add_item_tag(0, offset, pmt.intern(key), to_pmt(value), self.alias_pmt())
            count = min(len(items), len(output) - written)
            output[written : written + count] = items[:count].reshape(count, *output.shape[1:])
            written += count
            if count < len(items):
                self._waiting.appendleft((items[count:], {}))
        return written


class SymbolBlock(StreamBlock):
    """A block that reads a symbol stream in whole pieces: slots, or frames of one piece.

    A `frame` tag starts a frame and gives its number. Without tags, frames follow one another
    from the first symbol on. Subclasses implement `process`.
    """

    def __init__(
        self,
        width: int,
        piece_length: int,
        pieces: int = 1,
        *,
        separate_streams: bool = False,
        out_sig: Any = None,
        buffered: int = 0,
    ) -> None:
        """`width` is the antennas or users a symbol, as one vector or as separate streams."""
        width = checks.integer("the number of antennas or users", width, 1)
        in_sig = [np.complex64] * width if separate_streams else [(np.complex64, (width,))]
        super().__init__(in_sig, out_sig, buffered)
        self._piece = np.empty((piece_length, width), np.complex64)
        self._frame_length = piece_length * pieces
        self._position = 0  # symbols of the current frame that have arrived
        self._tags: Tags = {FRAME_TAG: 0}
        self._symbols_read = 0
        self._is_tagged = False
        self._awaits_tag = False

    def process(self, symbols: np.ndarray, index: int, tags: Tags) -> None:
        """Handle piece `index` of a frame. A ValueError skips the piece.

        Args:
            symbols: (piece_length, width), valid until the call returns.
            index: Counts from 0 in each frame.
            tags: Those of the frame's first symbol, always with the frame number.
        """
        raise NotImplementedError

    def start(self) -> bool:
        # A restart or an unlock empties GNU Radio's buffers, and their counters show it.
        if self.nitems_read(0) != self._symbols_read:
            self._symbols_read = self.nitems_read(0)
            self._abandon_frame("the flowgraph was restarted")
            self._awaits_tag = self._is_tagged
        return super().start()

    def stop(self) -> bool:
        if self.input_has_ended():
            self._abandon_frame("the stream ended")
        return super().stop()

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        # At most one frame a call, so that the flowgraph can stop between frames.
        count = min(self._frame_length - self._position, *map(len, inputs))
        tags = self.read_tags(count)
        starts = sorted(position for position in tags if FRAME_TAG in tags[position])
        count = next((position for position in starts if position), count)
        if 0 in starts:
            follows_burst = tags[0].pop(OMITTED_TAG, None) is not None
            if follows_burst and self._position == self._frame_length - 1:
                # Fill in the sample that kept two timed bursts apart. The tag is read again.
                self._gather([np.zeros_like(stream[:1]) for stream in inputs])
                return 0
            self._abandon_frame("the next frame began")
            self._is_tagged, self._awaits_tag = True, False
        if not self._awaits_tag:
            if self._position == 0:
                self._tags = {**self._tags, **tags.get(0, {})}
            self._gather([stream[:count] for stream in inputs])
        self._symbols_read += count
        return count

    @property
    def _number(self) -> int:
        return int(self._tags[FRAME_TAG])

    def _gather(self, streams: Sequence[np.ndarray]) -> None:
        symbols = streams[0] if streams[0].ndim == 2 else np.stack(streams, axis=1)
        length = len(self._piece)
        while len(symbols):
            index, filled = divmod(self._position, length)
            count = min(length - filled, len(symbols))
            self._piece[filled : filled + count] = symbols[:count]
            symbols = symbols[count:]
            self._position += count
            if filled + count == length:
                self._process_piece(index)
        if self._position == self._frame_length:
            self._begin_next_frame()

    def _process_piece(self, index: int) -> None:
        try:
            with single_threaded_blas():  # the other cores belong to the other blocks
                self.process(self._piece, index, self._tags)
        except ValueError as error:
            slot = f"slot {index} of " if len(self._piece) < self._frame_length else ""
            self.skip(f"{slot}frame {self._number}: {error}")

    def _abandon_frame(self, reason: str) -> None:
        if self._position:
            self.skip(f"the rest of frame {self._number}: {reason} {self._position} symbols in")
            self._begin_next_frame()

    def _begin_next_frame(self) -> None:
        self._position = 0
        self._tags = {FRAME_TAG: self._number + 1}


class SlotBlock(StreamBlock):
    """A block that reads one item a slot: covariances or detections."""

    def __init__(self, slots: int, in_sig: Any, out_sig: Any = None, buffered: int = 0) -> None:
        super().__init__(in_sig, out_sig, buffered)
        self._slots = slots
        self._next = {FRAME_TAG: 0, SLOT_TAG: 0}

    def slot_tags(self, count: int) -> list[Tags]:
        """Return the tags of the next `count` items. Those without numbers are counted on."""
        found = self.read_tags(count)
        numbered = []
        for position in range(count):
            tags = {**self._next, **found.get(position, {})}
            carry, slot = divmod(tags[SLOT_TAG] + 1, self._slots)
            self._next = {FRAME_TAG: tags[FRAME_TAG] + carry, SLOT_TAG: slot}
            numbered.append(tags)
        return numbered


class DetectionBlock(SlotBlock):
    """A block that reads a detector's output. Subclasses implement `process`."""

    def __init__(self, scheme: Signalling) -> None:
        codebook, slots = codebook_and_slots(scheme)
        super().__init__(slots, [(np.uint8, (detection_vlen(codebook),))])
        self._codebook, self._size = codebook, codebook.size
        self._at_once = slots

    def process(self, detection: mu.Detection, tags: Tags) -> None:
        """Handle one slot. A ValueError skips it."""
        raise NotImplementedError

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        items = inputs[0][: self._at_once]
        for item, tags in zip(items, self.slot_tags(len(items)), strict=True):
            try:
                self.process(unpack_detection(item, self._size), tags)
            except ValueError as error:
                self.skip(f"slot {tags[SLOT_TAG]} of frame {tags[FRAME_TAG]}: {error}")
        return len(items)


def _whole_number(value: Pmt) -> int | None:
    if pmt.is_uint64(value):
        return int(pmt.to_uint64(value)) % 2**63
    return int(pmt.to_long(value)) if pmt.is_integer(value) and pmt.to_long(value) >= 0 else None
