"""A recording or a pipe through the stream receiver: what `decode` and `detect` share."""

import argparse
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from massiveura import Scheme, checks
from massiveura.air.pilots import Pilots
from massiveura.cli import options, signal_options
from massiveura.cli.interruption import Interruption
from massiveura.cli.printer import Printer
from massiveura.cli.progress import add_quiet
from massiveura.cli.signals import unhurried
from massiveura.radio import Report, ReportKind
from massiveura.radio.config import FRAME_CARRIER_OFFSET, MAX_CARRIER_OFFSET, TIMINGS, StreamConfig
from massiveura.radio.events import Event, Frame
from massiveura.recordings import Description, Recording, open_recording
from massiveura.recordings.decoding import RecordingDecoder, unspreadable
from massiveura.recordings.pipes import is_pipe
from massiveura.sites import Sites

_SETTINGS = (
    "timing",
    "max_carrier_offset",
    "condition",
    "noise_variance",
    "backend",
    "threads",
    "sites",
)


def add_arguments(parser: argparse.ArgumentParser, unit: str) -> tuple[Any, Any, Any]:
    """Add the shared options, for a stream of `unit`s. Returns the groups that a command adds to.

    They are those of the output, the signal and the receiver.
    """
    parser.add_argument("files", nargs="*", metavar="FILE", help="- is standard input")
    parser.set_defaults(misuse=parser.error)
    output: Any = parser.add_argument_group("output")
    output.add_argument(
        "--plot", metavar="FILE", help="draw the spectrum, users and antennas: .png, .svg, .pdf"
    )
    output.add_argument("--name", help="of this receiver, in each line (default: the computer's)")
    output.add_argument("--json", action="store_true", help="no effect: the output is always JSON")
    options.add_force(output)
    add_quiet(output)
    _add_reading(parser.add_argument_group("how to read the samples, whatever the files say"))
    _add_signal(waveform := parser.add_argument_group("the signal, whatever the files say"))
    _add_receiver(receiver := parser.add_argument_group("receiver"), unit)
    _add_spreading(parser.add_argument_group("a long file, in pieces with one thread each"))
    return output, waveform, receiver


def _add_reading(group: Any) -> None:
    add = group.add_argument
    options.add_count(
        group, "--antennas", "how many the files hold together; one raw file needs it"
    )
    add("--datatype", help="cf32, ci16, ci8, cu8, ... (default for raw: the suffix, or cf32)")
    add("--variable", metavar="NAME", help="of a .mat or .npz file, such as rx.iq, or a,b,c")
    add("--layout", help="time-first, antennas-first, or the axes, such as antennas,time,iq")
    add(
        "--consecutive",
        action=argparse.BooleanOptionalAction,
        help="the files follow each other in time, and are not antennas",
    )
    add("--swap-iq", action="store_true", help="exchange I and Q")
    add(
        "--skew",
        type=_integers,
        default=(),
        metavar="N,N,...",
        help="how many samples late each antenna's channel is",
    )


def _add_signal(group: Any) -> None:
    signal_options.add_rates(group, "the metadata's, or 1", "the metadata's")
    group.add_argument(
        "--frequency-offset",
        type=signal_options.hertz,
        metavar="HZ",
        help="where the signal lies, above the frequency tuned to (default: the metadata's, or 0)",
    )
    group.add_argument(
        "--start-time", type=_seconds, metavar="SECONDS", help="of the first sample, for the grid"
    )


def _add_receiver(receiver: Any, unit: str) -> None:
    timings = (
        f"{unit}s are found in the signal (the default), start on the clock's grid, or start at "
        "the first sample"
    )
    options.add_choice(receiver, "--timing", TIMINGS, timings, StreamConfig.timing)
    share = f"of the symbol rate (default: {FRAME_CARRIER_OFFSET}; packets {MAX_CARRIER_OFFSET})"
    options.add_number(receiver, "--max-carrier-offset", "SHARE", share)
    receiver.add_argument(
        "--no-conditioning",
        dest="condition",
        action="store_false",
        help="keep DC, unequal antenna gains and dead antennas",
    )
    receiver.add_argument(
        "--sites",
        type=_sites,
        metavar="N|LABEL,...",
        help="which antennas stand together: so many equal groups, or each antenna's site",
    )
    options.add_number(receiver, "--noise-variance", "POWER", "default: estimate it")


def _add_spreading(group: Any) -> None:
    options.add_workers(group, "none, and one pass")
    group.add_argument(
        "--journal",
        metavar="FILE",
        help="holds the finished pieces until the end, so that the same command resumes; --force "
        "discards them (default: the recording's name and .journal, in this folder)",
    )


def is_spread(args: argparse.Namespace) -> bool:
    return args.workers is not None or args.scheduler is not None


def open_files(
    args: argparse.Namespace, sent: Scheme | Pilots | None
) -> AbstractContextManager[Recording]:
    """The recording that the options name. `sent` is what they say that it holds."""
    if not args.files:
        args.misuse("the following arguments are required: FILE")
    if args.journal is not None and not is_spread(args):
        args.misuse("--journal keeps the pieces of --workers or --scheduler: give one of them")
    if args.plot is not None and is_spread(args):
        args.misuse("--plot needs the samples, and so one pass: leave out --workers or --scheduler")
    for name in args.files if is_spread(args) else ():
        if is_pipe(Path(name)):  # before it is opened, which waits for its first samples
            raise unspreadable("standard input" if name == "-" else name)
    return open_recording(
        args.files,
        args.antennas,
        args.datatype,
        args.variable,
        args.layout,
        sent.frame_length if sent else 0,
        sample_rate=signal_options.given_sample_rate(args),
        consecutive=args.consecutive,
        swap_iq=args.swap_iq,
        skew=args.skew,
    )


def decoder_for(
    args: argparse.Namespace,
    recording: Recording,
    stated: Description,
    refine: Callable[[Frame], Frame] | None = None,
    **settings: Any,
) -> RecordingDecoder:
    """The shared options overrule the metadata, as does what a command's own have `stated`.

    Only workers `refine` their frames.
    """
    shared = Description(start_time=args.start_time, frequency_offset=args.frequency_offset)
    known = recording.description.updated(stated).updated(shared)
    known = signal_options.description_from(args, known)
    if args.start_time is not None and known.sample_rate is None and args.timing != "grid":
        warnings.warn("--start-time dates nothing without --sample-rate", stacklevel=1)
    settings |= {name: getattr(args, name) for name in _SETTINGS}
    if not is_spread(args):
        return RecordingDecoder(recording, known, **settings)
    from massiveura.recordings.spread.decoder import SpreadDecoder  # slow to load

    journal = args.journal or f"{recording.paths[0].name}.journal"
    settings |= {"journal": journal, "needs_journal": bool(args.journal)}
    settings |= {"workers": args.workers, "scheduler": args.scheduler, "force": args.force}
    return SpreadDecoder(recording, known, refine=refine, **settings)


def receive(args: argparse.Namespace, decoder: RecordingDecoder, printer: Printer) -> None:
    """Print the whole stream, and write the files that are asked for."""
    with Interruption(decoder) as interruption:
        _print_stream(args, decoder, printer, interruption)
        printer.conclude()


def _print_stream(
    args: argparse.Namespace,
    decoder: RecordingDecoder,
    printer: Printer,
    interruption: Interruption,
) -> None:
    with ExitStack() as stack:
        overview = None
        if args.plot is not None:
            from massiveura.recordings.plotting.overview import Overview

            overview = Overview(args.plot, decoder, args.force)
        printer.start(stack)
        try:
            for blocks, events in stack.enter_context(closing(interruption.batches())):
                printer.show(blocks, events)
                if overview:
                    overview.add(blocks, [_with_flags(args, event) for event in events])
        except ValueError as error:
            if overview:
                overview.add([], [Report(ReportKind.HINT, args.as_flags(str(error)))])
                overview.save(options.printable(printer.opening_line()), printer.summary())
            raise
        if decoder.is_stopped:
            printer.note_interrupt(interruption.done)
        printer.finish()
        if overview:
            with unhurried():
                overview.save(options.printable(printer.opening_line()), printer.summary())


def _with_flags(args: argparse.Namespace, event: Event) -> Event:
    if isinstance(event, Report):
        return replace(event, message=args.as_flags(event.message))
    return event


def _seconds(text: str) -> Fraction:
    """An argparse type that keeps every digit, as a float of seconds since 1970 would not."""
    try:
        if 0 <= float(text) < 1e11:
            return Fraction(text) if float(text) else Fraction(0)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be seconds from 0 to 1e11, not {checks.shown(text)}")


def _sites(text: str) -> Sites:
    labels = [label.strip() for label in text.split(",")]
    if not all(map(str.isdecimal, labels)):
        return labels if len(labels) > 1 and all(labels) else _integers(text)
    return int(text) if len(labels) == 1 else _integers(text)


def _integers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be whole numbers with commas between them, not {checks.shown(text)}"
        ) from None
