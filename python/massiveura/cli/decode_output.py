"""What `massiveura decode` prints: a line of JSON for each message, warnings, and a summary."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from fractions import Fraction
from typing import Any

from massiveura.air.scheme import Scheme
from massiveura.cli.options import note
from massiveura.cli.progress import Progress
from massiveura.messages import Message, MessageJoiner, Undelivered
from massiveura.radio.events import Event, Frame, Report, ReportKind
from massiveura.recordings.decoding import RecordingDecoder
from massiveura.recordings.sigmf_metadata import iso_time

_MAX_EMPTY_WARNINGS = 3  # chosen: a wrong setting spoils every frame, and would bury the hint
_MAX_FOREIGN_WARNINGS = 3  # chosen: likewise, if the sender used no message layer
_WATCHED_PAYLOADS = 300  # derived: one of the longest messages, with room to spare

Line = dict[str, Any]


class Printer:
    """Prints a decoder's events, and flushes them at once for whoever reads the other end."""

    def __init__(self, decoder: RecordingDecoder, progress: Progress, args: Namespace) -> None:
        self._decoder, self._progress, self._args = decoder, progress, args
        scheme = decoder.config.scheme
        assert isinstance(scheme, Scheme)
        self._joiner = MessageJoiner(scheme) if args.messages else None
        self._watcher: MessageJoiner | None = None  # notices a forgotten --messages
        if not args.messages:
            with suppress(ValueError):  # payloads too short for messages
                self._watcher = MessageJoiner(scheme)
        self._frames = self._payloads = self._joined = self._incomplete = 0
        self._spoiled = self._foreign = 0

    def show(self, events: Sequence[Event]) -> None:
        lines: list[Line] = []
        for event in events:
            if isinstance(event, Report):
                self._write(lines)
                self._report(event)
                continue
            self._frames += 1
            self._payloads += len(event.result.payloads)
            lines += self._lines(event)
            self._warn_of(event)
            self._watch_for_fragments(event)
        self._write(lines)

    def finish(self) -> None:
        for outcome in self._joiner.flush() if self._joiner else []:
            self._undelivered(outcome)

    def summary(self) -> str:
        """One line: what came out, from how much, and what went wrong."""
        decoder = self._decoder
        status, rate = decoder.receiver.status, decoder.config.sample_rate
        text = counted(self._payloads, "message")
        if self._joiner:
            text = f"{counted(self._joined, 'message')} of {counted(self._payloads, 'payload')}"
        if not decoder.config.scheme.has_packets:
            text += f" in {counted(self._frames, 'frame')}"
        length = decoder.recording.length
        text += f", from {length / rate:.4g} s" if rate else f", from {length} samples"
        troubles = [
            (self._incomplete, "message", "incomplete"),
            (status.lost_samples, "sample", "lost"),
            (status.lost_frames + status.dropped_frames, "frame", "lost"),
            (status.interfered_frames, "frame", "with interference"),
            (status.spoiled_frames, "frame", "spoiled by it"),
            (status.overloaded_frames, "frame", "overloaded"),
            (len(status.dead_antennas), "antenna", "left out"),
        ]
        listed = ", ".join(f"{counted(n, noun)} {what}" for n, noun, what in troubles if n)
        return text + f"; {listed}" * bool(listed)

    def _write(self, lines: list[Line]) -> None:
        """Print `lines`, and empty the list."""
        if lines:
            with self._progress.paused() if sys.stdout.isatty() else nullcontext():
                print("\n".join(map(json.dumps, lines)), flush=True)
            lines.clear()

    def _note(self, text: str) -> None:
        with self._progress.paused():
            note(self._args.as_flags(text))

    def _report(self, report: Report) -> None:
        if report.is_warning:
            label = "hint" if report.kind == ReportKind.HINT else "warning"
            self._note(f"massiveura: {label}: {report.message}")
        elif not self._args.quiet:
            self._note(report.message)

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

    def _lines(self, frame: Frame) -> Iterator[Line]:
        described = zip(frame.result.payloads, self._figures(frame), strict=True)
        if self._joiner is None:
            for payload, figures in described:
                yield {"payload": payload.hex(), **self._text(payload.rstrip(b"\0")), **figures}
            return
        now = frame.sample / self._decoder.config.frame_samples
        outcomes: list[Message | Undelivered] = [*self._joiner.expire(now)]
        for payload, figures in described:
            outcomes += self._joiner.add(payload, now, figures)
        for outcome in outcomes:
            if isinstance(outcome, Undelivered):
                self._undelivered(outcome)
                continue
            self._joined += 1
            parts = outcome.labels
            yield {
                "payload": outcome.data.hex(),
                **self._text(outcome.data),
                **min(parts, key=lambda part: part["sample"]),
                "confidence": min((part["confidence"] for part in parts), key=lambda c: c or 0),
                "fragments": len(parts),
            }

    def _text(self, data: bytes) -> Line:
        return {"text": data.decode(errors="replace")} if self._args.text else {}

    def _figures(self, frame: Frame) -> Iterator[Line]:
        """All that is known of each payload of a frame."""
        if not frame.result.payloads:
            return
        known = self._decoder.description
        sample = round(float(frame.sample), 2) + 0.0  # never -0.0
        seconds = None if known.sample_rate is None else round(sample / known.sample_rate, 9)
        place: Line = {"frame": int(frame.number), "time": seconds, "sample": sample}
        if seconds is not None and known.start_time is not None:
            place["datetime"] = iso_time(known.start_time + Fraction(seconds))
        result = frame.result.completed(self._decoder.recording.antennas)
        columns = (result.powers, result.confidences, result.carrier_offsets, result.delays)
        rows = zip(*(column.tolist() for column in columns), result.channels, strict=True)
        for power, confidence, offset, delay, channel in rows:
            carrier = float(frame.carrier_offset) + (offset if math.isfinite(offset) else 0)
            figures = {
                **place,
                "power": _significant(power),
                "confidence": _rounded(confidence, 4),
                "carrier_offset": _rounded(carrier, 6),
                "delay": _rounded(delay, 3),
            }
            if self._args.with_channel:
                figures["channel"] = [_pair(gain) for gain in channel.tolist()]
            yield figures


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _rounded(value: float, digits: int) -> float | None:
    return round(value, digits) + 0.0 if math.isfinite(value) else None


def _significant(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None


def _pair(gain: complex) -> list[float | None] | None:
    return [_significant(gain.real), _significant(gain.imag)] if math.isfinite(abs(gain)) else None
