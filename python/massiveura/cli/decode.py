"""Decode the messages in a recording.

Reads SigMF (a recording, a collection or an archive), raw File Sink output, .npy and .mat. Several
files are the antennas of one array, in natural order. Prints one line of JSON for each message.

examples:
  massiveura decode capture.sigmf-meta
  massiveura decode capture.cf32 --antennas 8 --scheme testbed --samples-per-symbol 8
  massiveura decode rx*.ci16 --scheme link.toml --sample-rate 1e6 --symbol-rate 125e3
"""

import argparse
import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from massiveura import Scheme, checks
from massiveura.cli import options, signal_options
from massiveura.cli.progress import Progress, add_quiet
from massiveura.radio import Frame, Report
from massiveura.recordings import Description, Recording, decode_recording, open_recording
from massiveura.recordings.array_track import LAYOUTS
from massiveura.recordings.sigmf_metadata import iso_time

_MAX_EMPTY_WARNINGS = 3  # a wrong setting spoils every frame, and would bury the hint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    options.add_scheme(parser, default=None)
    parser.add_argument("--text", action="store_true", help="also print each payload as UTF-8 text")
    parser.add_argument("--json", action="store_true", help="no effect: the output is always JSON")
    add_quiet(parser)

    layout = parser.add_argument_group("what the file does not say itself")
    layout.add_argument(
        "--antennas",
        type=options.positive_integer,
        metavar="N",
        help="how many are interleaved in one raw file",
    )
    layout.add_argument(
        "--datatype", help="of raw files: cf32, ci16, ci8, cu8, ... (default: the suffix, or cf32)"
    )
    layout.add_argument("--variable", metavar="NAME", help="the array to read from a .mat file")
    layout.add_argument("--layout", type=str.lower, choices=LAYOUTS, help="of a matrix")
    signal_options.add_rates(layout, "the metadata's, or 1", "the metadata's")
    layout.add_argument(
        "--beacon", action=argparse.BooleanOptionalAction, help="whether frames carry the beacon"
    )
    layout.add_argument(
        "--start-time", type=_seconds, metavar="SECONDS", help="of the first sample, for the grid"
    )

    receiver: Any = parser.add_argument_group("receiver")
    options.add_receiver(receiver)
    receiver.add_argument(
        "--timing",
        type=str.lower,
        choices=("acquire", "grid", "aligned"),
        default="acquire",
        help="frames are found in the signal (the default), start on the clock's grid, or start "
        "at the first sample",
    )
    receiver.add_argument(
        "--max-carrier-offset",
        type=float,
        default=0.1,
        metavar="SHARE",
        help="of the symbol rate (default: %(default)s)",
    )
    receiver.add_argument(
        "--no-conditioning",
        dest="condition",
        action="store_false",
        help="keep DC, unequal antenna gains and dead antennas",
    )
    for name in ("--noise-variance", "--user-power"):
        receiver.add_argument(name, type=float, metavar="POWER", help="default: estimate it")
    receiver.add_argument(
        "--max-paths", type=options.positive_integer, metavar="N", help="the tree search's cap"
    )


def run(args: argparse.Namespace) -> int:
    scheme = None if args.scheme is None else options.scheme_from(args)
    frame_length = scheme.frame_length if scheme else 0
    with open_recording(
        args.files, args.antennas, args.datatype, args.variable, args.layout, frame_length
    ) as recording:
        _check_scheme(args, scheme, recording)
        given = Description(scheme, beacon=args.beacon, start_time=args.start_time)
        description = signal_options.description_from(args, recording.description.updated(given))
        frames, messages = _decode(args, recording, description)
    if not args.quiet:
        options.note(f"{_counted(messages, 'message')} in {_counted(frames, 'frame')}")
    return 0


def _seconds(text: str) -> Fraction:
    """An argparse type that keeps every digit, as a float of seconds since 1970 would not."""
    try:
        if 0 <= float(text) < 1e11:
            return Fraction(text) if float(text) else Fraction(0)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be seconds from 0 to 1e11, not {checks.shown(text)}")


def _check_scheme(args: argparse.Namespace, given: Scheme | None, recording: Recording) -> None:
    stored, name = recording.description.scheme, recording.names[0]
    if stored is None:
        return
    if given is None and args.codebook not in (None, stored.codebook.kind):
        raise ValueError(
            f"{name} fixes its codebook as {stored.codebook.kind}: leave out --codebook, "
            "or give --scheme too"
        )
    if given is not None and given != stored:
        warnings.warn(f"using --scheme, although {name} states another scheme", stacklevel=1)


def _opening_line(recording: Recording, description: Description) -> str:
    names = recording.names
    listed = ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
    return (
        f"{listed}: {_counted(recording.antennas, 'antenna')}, {recording.length} samples, "
        f"{description.waveform().samples_per_symbol:g} a symbol"
    )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _decode(
    args: argparse.Namespace, recording: Recording, description: Description
) -> tuple[int, int]:
    """Print every message and report. Return how many frames and messages there were."""
    names = (
        *("timing", "max_carrier_offset", "condition", "receiver", "noise_variance"),
        *("user_power", "max_paths", "backend", "threads"),
    )
    settings = {name: getattr(args, name) for name in names}
    frames = messages = spoiled = 0
    with Progress(recording.length, "samples", args.quiet) as progress:
        events = decode_recording(recording, description, progress.advance, **settings)
        if not args.quiet:
            with progress.paused():
                options.note(_opening_line(recording, description))
        for event in events:
            with progress.paused():
                if isinstance(event, Report):
                    _print_report(event, args.quiet)
                    continue
                for line in _lines(event, description, args.text):
                    options.print_json(line)
                spoiled += bool(event.result.warnings and not event.result.payloads)
                _print_warnings(event, spoiled)
            frames += 1
            messages += len(event.result.payloads)
    return frames, messages


def _print_warnings(frame: Frame, spoiled: int) -> None:
    """`spoiled` counts the frames so far that had a warning and no message."""
    result = frame.result
    if not result.payloads and spoiled > _MAX_EMPTY_WARNINGS:
        return
    for warning in result.warnings:
        options.note(f"massiveura: warning: frame {frame.number}: {warning}")
    if result.warnings and not result.payloads and spoiled == _MAX_EMPTY_WARNINGS:
        options.note("massiveura: warning: further frames without messages are not listed")


def _print_report(report: Report, quiet: bool) -> None:
    if report.is_warning:
        label = "hint" if report.kind == "hint" else "warning"
        options.note(f"massiveura: {label}: {report.message}")
    elif not quiet:
        options.note(report.message)


def _lines(frame: Frame, description: Description, as_text: bool) -> Iterator[dict[str, Any]]:
    rate, start = description.sample_rate, description.start_time
    sample = round(frame.sample, 2) + 0.0  # never -0.0
    seconds = None if rate is None else round(sample / rate, 9)
    place = {"frame": frame.number, "time": seconds, "sample": sample}
    dated = {}
    if seconds is not None and start is not None:
        dated["datetime"] = iso_time(start + Fraction(seconds))
    result = frame.result
    for payload, power, confidence in zip(
        result.payloads, result.powers, result.confidences, strict=True
    ):
        text = {"text": payload.rstrip(b"\0").decode(errors="replace")} if as_text else {}
        quality = {"power": float(f"{power:.4g}"), "confidence": round(float(confidence), 4)}
        yield {"payload": payload.hex(), **text, **place, **dated, **quality}
