"""What `massiveura decode` puts out: a line of JSON for each message, and annotations."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.cli.options import note
from massiveura.cli.printer import Printer, counted
from massiveura.cli.receiving import is_spread
from massiveura.messages import Message, MessageJoiner, Undelivered
from massiveura.radio.events import Event, Frame
from massiveura.recordings.corrections import Block
from massiveura.recordings.decoding import RecordingDecoder
from massiveura.records import Record, message_records

if TYPE_CHECKING:
    from massiveura.recordings.annotating import Annotator

_MAX_EMPTY_WARNINGS = 3  # chosen: a wrong setting spoils every frame, and would bury the hint
_MAX_FOREIGN_WARNINGS = 3  # chosen: likewise, if the sender used no message layer
_WATCHED_PAYLOADS = 300  # derived: one of the longest messages, with room to spare
_ONE_ANTENNA = "; for a viewer that reads only one channel, add --annotate-antenna 0"


class MessagePrinter(Printer):
    def __init__(self, decoder: RecordingDecoder, args: Namespace) -> None:
        super().__init__(decoder, args)
        self._annotator: Annotator | None = None
        scheme = decoder.config.scheme
        assert isinstance(scheme, Scheme)
        self._joiner = MessageJoiner(scheme) if args.messages else None
        self._watcher: MessageJoiner | None = None  # notices a forgotten --messages
        if not args.messages:
            with suppress(ValueError):  # payloads too short for messages
                self._watcher = MessageJoiner(scheme)
        self._frames = self._payloads = self._joined = self._incomplete = 0
        self._spoiled = self._foreign = 0

    def start(self, stack: ExitStack) -> None:
        args, decoder = self._args, self._decoder
        if args.annotate is not None or args.annotate_antenna is not None:
            from massiveura.recordings.annotating import Annotator

            settings = decoder.recording, decoder.description, args.annotate_antenna, args.force
            annotator = Annotator(args.annotate, *settings)
            if annotator.needs_samples and is_spread(args):
                raise ValueError(
                    "--annotate must copy an antenna's samples here, and so needs one pass: leave "
                    "out --workers or --scheduler"
                )
            self._annotator = stack.enter_context(annotator)
        super().start(stack)

    def show(self, blocks: Sequence[Block], events: Sequence[Event]) -> None:
        super().show(blocks, events)
        if self._annotator:
            self._annotator.add(blocks, (event for event in events if isinstance(event, Frame)))

    def finish(self) -> None:
        for outcome in self._joiner.flush() if self._joiner else []:
            self._undelivered(outcome)

    def conclude(self) -> None:
        if (annotator := self._annotator) and not self._args.quiet:
            note(f"wrote {annotator.paths[0]}" + _ONE_ANTENNA * (annotator.antennas > 1))
        super().conclude()

    def _outcome(self) -> str:
        text = counted(self._payloads, "message")
        if self._joiner:
            text = f"{counted(self._joined, 'message')} of {counted(self._payloads, 'payload')}"
        if not self._decoder.config.scheme.has_packets:
            text += f" in {counted(self._frames, 'frame')}"
        return text

    def _troubles(self) -> list[tuple[int, str, str]]:
        return [(self._incomplete, "message", "incomplete"), *super()._troubles()]

    def _lines(self, frames: Sequence[Frame]) -> Iterator[Record]:
        for frame in frames:
            self._frames += 1
            self._payloads += len(frame.result.payloads)
            yield from self._messages(frame)
            self._warn_of(frame)
            self._watch_for_fragments(frame)

    def _warn_of(self, frame: Frame) -> None:
        result = frame.result
        self._spoiled += bool(result.warnings and not result.payloads)
        if not result.payloads and self._spoiled > _MAX_EMPTY_WARNINGS:
            return
        for warning in result.warnings:
            self._note(f"massiveura: warning: frame {frame.number}: {warning}")
        if result.warnings and not result.payloads and self._spoiled == _MAX_EMPTY_WARNINGS:
            self._note("massiveura: warning: further frames without messages are not listed")

    def _watch_for_fragments(self, frame: Frame) -> None:
        """Hint once if payloads join into a message; its digest rules out chance."""
        watcher = self._watcher
        if watcher is None:
            return
        outcomes = [each for payload in frame.result.payloads for each in watcher.add(payload)]
        is_split = any(isinstance(each, Message) and len(each.labels) > 1 for each in outcomes)
        if is_split:
            self._note("massiveura: hint: these payloads are parts of messages: add --messages")
        if is_split or self._payloads > _WATCHED_PAYLOADS:
            self._watcher = None

    def _undelivered(self, outcome: Undelivered) -> None:
        self._incomplete += outcome.kind == "incomplete"
        self._foreign += outcome.kind == "foreign"
        if outcome.kind != "foreign" or self._foreign <= _MAX_FOREIGN_WARNINGS:
            self._note(f"massiveura: warning: {outcome.text}")
        elif self._foreign == _MAX_FOREIGN_WARNINGS + 1:
            self._note("massiveura: warning: further payloads of no message are not listed")

    def _messages(self, frame: Frame) -> Iterator[Record]:
        records = self._records(frame) if frame.result.payloads else []
        if self._joiner is None:
            for record in records:
                yield self._with_text(record, record["payload"].rstrip(b"\0"))
            return
        now = frame.sample / self._decoder.config.frame_samples
        outcomes: list[Message | Undelivered] = [*self._joiner.expire(now)]
        for record in records:
            outcomes += self._joiner.add(record["payload"], now, record)
        for outcome in outcomes:
            if isinstance(outcome, Undelivered):
                self._undelivered(outcome)
                continue
            self._joined += 1
            parts = outcome.labels
            whole = {
                **min(parts, key=lambda part: part["sample"]),
                "payload": outcome.data,
                "confidence": float(np.min([part["confidence"] for part in parts])),
                "fragments": len(parts),
            }
            yield self._with_text(whole, outcome.data)

    def _records(self, frame: Frame) -> list[Record]:
        records = message_records(frame.result, self._place(frame), float(frame.carrier_offset))
        if not self._args.with_channel:
            for record in records:
                del record["channel"]
        return records

    def _with_text(self, record: Record, data: bytes) -> Record:
        if not self._args.text:
            return record
        return {"payload": record["payload"], "text": data.decode(errors="replace"), **record}
