"""Join several receivers' messages: each comes once, with who heard it and how well.

Reads the lines of 'massiveura decode', or of this command, from files or live from pipes. The
receivers need no common clock: the messages that they share show how their clocks differ, so a
payload that was sent twice comes twice.

examples:
  massiveura merge north.jsonl south.jsonl > all.jsonl
  massiveura merge --follow north.jsonl south.jsonl
  massiveura merge <(ssh north ./listen) <(ssh south ./listen)
"""

import argparse
import itertools
import json
import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path

from massiveura import checks
from massiveura.arrays.compression import Damage, inner_name
from massiveura.cli import options
from massiveura.cli.options import note
from massiveura.cli.printer import counted
from massiveura.merging import Merger, merged_record
from massiveura.merging.lines import STANDARD_INPUT, Line, parse_line, read_lines, stored_bytes
from massiveura.merging.merger import WAIT, Message

_MEMORY_RATIO = 8  # measured: a line's memory over its size
_HOPELESS_LINES = 10  # chosen: more than the notes that `decode` gives before its first message
_QUEUED_LINES = 4096  # a limit on memory; past it, the writers have to wait
_POLL_SECONDS = 0.05  # chosen: too short to notice
_GRACE_SECONDS = 2.0  # derived: receivers that got the same Ctrl-C go on for 1.5 s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="- is standard input")
    parser.add_argument(
        "-f", "--follow", action="store_true", help="go on as files grow, and as FIFOs are reopened"
    )
    meaning = "live: how long a message waits for further copies (default: %(default)s)"
    options.add_number(parser, "--wait", "SECONDS", meaning, WAIT)
    parser.add_argument("-q", "--quiet", action="store_true", help="print no summary")


def run(args: argparse.Namespace) -> int:
    sizes = {path: stored_bytes(path) for path in args.files}
    size = _MEMORY_RATIO * sum(filter(None, sizes.values()))
    checks.fits_in_memory("matching these files", size, "merge them in parts, such as by the day")
    stems = {path: Path(inner_name(path)).stem for path in sizes}
    stems[STANDARD_INPUT] = "stdin"
    clashes = Counter(stems.values())
    inputs = {
        path: _Input(path, stems[path] if clashes[stems[path]] == 1 else path, args.follow)
        for path in sizes
    }
    session = _Session(args, is_live=args.follow or None in sizes.values())
    for path, each in inputs.items():
        if sizes[path] is not None:
            session.catch_up(each)
    try:
        session.finish(list(inputs.values()))
    except KeyboardInterrupt:
        session.conclude()
        raise
    session.conclude()
    return int(session.has_faults)


class _Input:
    def __init__(self, path: str, origin: str, follows: bool) -> None:
        self.path, self.origin, self.lines = path, origin, read_lines(path, follows)
        self.good = self.bad = 0

    def __str__(self) -> str:
        return "standard input" if self.path == STANDARD_INPUT else self.path


class _Session:
    """Passes lines to a merger, and prints what comes out. A bad line costs only itself."""

    def __init__(self, args: argparse.Namespace, is_live: bool) -> None:
        self._args, self._merger = args, Merger(args.wait, self._warn)
        self._started = time.monotonic() if is_live else None
        self._deadline = math.inf
        self._printed = self._skipped = 0
        self.has_faults = False

    def catch_up(self, source: _Input) -> None:
        """Take what a file holds now. Nothing comes out meanwhile, however long that takes."""
        for line in itertools.takewhile(bool, self._guarded(source)):
            assert line
            self._add(source, line, self._started)
            if source.bad >= _HOPELESS_LINES and not source.good:
                raise ValueError(
                    f"{source} is not the output of 'massiveura decode', which has one object of "
                    "JSON on each line"
                )

    def finish(self, inputs: Sequence[_Input]) -> None:
        """Go on until all inputs have ended. After an interrupt, what waits still comes out."""
        if self._started is None:
            self._print(self._merger.flush())
            return
        # In a thread, as an interrupt would leave the merger halfway through a step.
        outcome: Future[None] = Future()
        threading.Thread(target=self._follow, args=(inputs, outcome), daemon=True).start()
        try:
            _await(outcome)
        except KeyboardInterrupt:
            self._deadline = time.monotonic() + _GRACE_SECONDS
            _await(outcome)
            raise
        outcome.result()

    def conclude(self) -> None:
        if self._args.quiet:
            return
        for name, source in self._merger.sources.items():
            late = f", {source.late} too late to be listed" * bool(source.late)
            note(f"{name}: {counted(source.heard, 'message')}, {source.alone} of them alone{late}")
        skipped = f"; {counted(self._skipped, 'bad line')} skipped" * bool(self._skipped)
        receivers = counted(len(self._merger.sources), "receiver")
        note(f"{counted(self._printed, 'message')} from {receivers}{skipped}")

    def _follow(self, inputs: Sequence[_Input], outcome: Future[None]) -> None:
        arrivals: queue.Queue[tuple[_Input, Line | None]] = queue.Queue(_QUEUED_LINES)

        def read(source: _Input) -> None:
            for line in filter(None, self._guarded(source)):
                arrivals.put((source, line))
            arrivals.put((source, None))

        try:
            for source in inputs:  # daemons, since nothing can wake one whose writer is silent
                threading.Thread(target=read, args=(source,), daemon=True).start()
            running = len(inputs)
            while running and time.monotonic() < self._deadline:
                with suppress(queue.Empty):
                    for _ in range(max(arrivals.qsize(), 1)):
                        source, line = arrivals.get(timeout=_POLL_SECONDS)
                        running -= line is None
                        if line:
                            self._add(source, line, time.monotonic())
                self._print(self._merger.take(time.monotonic()))
            self._print(self._merger.flush())
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    def _guarded(self, source: _Input) -> Iterator[Line | None]:
        """Damage ends one input. Only a file that gave nothing ends the command."""
        try:
            for line in source.lines:  # noqa: UP028, as `yield from` would close them with itself
                yield line
        except (OSError, ValueError, Damage) as error:
            cause = f"{source}: {getattr(error, 'strerror', None) or error}"
            if self._started is None and not source.good:
                raise ValueError(cause) from None
            self._fault(f"{cause}: going on without the rest of it")

    def _add(self, source: _Input, line: Line, now: float | None) -> None:
        number, text = line
        try:
            self._merger.add(parse_line(text), source.origin, now)
            source.good += 1
        except ValueError as error:
            source.bad += 1
            self._skipped += 1
            self._fault(f"{source}, line {number} is skipped: {error}")

    def _print(self, messages: Sequence[Message]) -> None:
        for message in messages:
            self._printed += 1
            print(
                json.dumps(merged_record(message), default=bytes.hex), flush=message is messages[-1]
            )

    def _fault(self, text: str) -> None:
        self.has_faults = True
        note(f"massiveura: warning: {text}")

    def _warn(self, text: str) -> None:
        note(f"massiveura: warning: {self._args.as_flags(text)}")


def _await(outcome: Future[None]) -> None:
    while not wait([outcome], _POLL_SECONDS).done:  # in steps, so that signals are heard
        pass
