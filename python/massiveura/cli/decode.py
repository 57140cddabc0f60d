"""Decode the messages in a recording, or in a live stream.

Reads SigMF, raw samples, I/Q WAV, File Meta Sink files, .npy, .npz and .mat, and raw samples or WAV
from a pipe. Several files are the antennas of one array, in natural order. Prints one line of JSON
for each message. When nothing decodes, it tries the likely mistakes and names the one it finds.

examples:
  massiveura decode capture.sigmf-meta --plot capture.png
  massiveura decode capture.cf32 --antennas 8 --scheme testbed --samples-per-symbol 8
  massiveura decode rx*.ci16 --scheme link.toml --sample-rate 1e6 --symbol-rate 125e3
  rtl_sdr -f 914.7e6 -s 2e6 - | massiveura decode - --datatype cu8 --scheme aloha \\
      --sample-rate 2e6 --symbol-rate 125e3 --frequency-offset 300e3 \\
      --max-carrier-offset 0.25 --text
"""

import argparse
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

from massiveura import Scheme, checks
from massiveura.cli import options, signal_options
from massiveura.cli.decode_output import Printer, counted
from massiveura.cli.progress import Progress, add_quiet
from massiveura.radio import Frame, Report, ReportKind
from massiveura.radio.config import TIMINGS, StreamConfig
from massiveura.recordings import Description, Recording, open_recording
from massiveura.recordings.decoding import RecordingDecoder
from massiveura.recordings.sigmf_metadata import META

_FRAMES_ONLY = ("timing", "receiver", "noise_variance", "user_power")
_SETTINGS = (
    *("timing", "max_carrier_offset", "condition", "receiver", "noise_variance"),
    *("user_power", "max_paths", "backend", "threads"),
)
_ONE_ANTENNA = "; for a viewer that reads only one channel, add --annotate-antenna 0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="- is standard input")
    parser.set_defaults(misuse=parser.error)
    options.add_scheme(parser, default=None)
    _add_output(parser.add_argument_group("output"))
    _add_reading(parser.add_argument_group("how to read the samples, whatever the files say"))
    _add_signal(parser.add_argument_group("the signal, whatever the files say"))
    _add_receiver(parser.add_argument_group("receiver"))


def _add_output(group: Any) -> None:
    add = group.add_argument
    add("--text", action="store_true", help="also print each payload as UTF-8 text")
    add("--messages", action="store_true", help="join what 'transmit --messages' has split")
    add(
        "--with-channel", action="store_true", help="also print each message's gain at each antenna"
    )
    add("--plot", metavar="FILE", help="draw the spectrum, messages and antennas: .png, .svg, .pdf")
    add(
        "--annotate",
        nargs="?",
        const="",
        metavar="NAME",
        help="write the messages as SigMF annotations (default: FILE-annotated.sigmf-meta)",
    )
    add("--annotate-antenna", type=int, metavar="N", help="annotate a copy of this antenna alone")
    add("--json", action="store_true", help="no effect: the output is always JSON")
    options.add_force(group)
    add_quiet(group)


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
        "--beacon", action=argparse.BooleanOptionalAction, help="whether frames carry the beacon"
    )
    group.add_argument(
        "--start-time", type=_seconds, metavar="SECONDS", help="of the first sample, for the grid"
    )


def _add_receiver(receiver: Any) -> None:
    options.add_receiver(receiver)
    timings = (
        "frames are found in the signal (the default), start on the clock's grid, or start at the "
        "first sample"
    )
    options.add_choice(receiver, "--timing", TIMINGS, timings, StreamConfig.timing)
    share = "of the symbol rate (default: %(default)s)"
    options.add_number(
        receiver, "--max-carrier-offset", "SHARE", share, StreamConfig.max_carrier_offset
    )
    receiver.add_argument(
        "--no-conditioning",
        dest="condition",
        action="store_false",
        help="keep DC, unequal antenna gains and dead antennas",
    )
    for name in ("--noise-variance", "--user-power"):
        options.add_number(receiver, name, "POWER", "default: estimate it")
    options.add_count(receiver, "--max-paths", "the tree search's cap")


def run(args: argparse.Namespace) -> int:
    _take_back_file(args)
    scheme = None if args.scheme is None else options.scheme_from(args)
    with open_recording(
        args.files,
        args.antennas,
        args.datatype,
        args.variable,
        args.layout,
        scheme.frame_length if scheme else 0,
        sample_rate=signal_options.given_sample_rate(args),
        consecutive=args.consecutive,
        swap_iq=args.swap_iq,
        skew=args.skew,
    ) as recording:
        settings = {name: getattr(args, name) for name in _SETTINGS}
        decoder = RecordingDecoder(recording, _description(args, scheme, recording), **settings)
        if decoder.config.scheme.has_packets:
            for name in decoder.config.chosen(*_FRAMES_ONLY):
                warnings.warn(f"`{name}` is for frames, and has no effect on packets", stacklevel=1)
        with _ending_on_signals(decoder):
            _decode(args, decoder)
    return 0


def _take_back_file(args: argparse.Namespace) -> None:
    """In `decode --annotate FILE...`, argparse gives the first file to the option."""
    name = args.annotate
    if name and (not args.files or (Path(name).is_file() and Path(name).suffix != META)):
        args.files, args.annotate = [name, *args.files], ""
    if not args.files:
        args.misuse("the following arguments are required: FILE")


def _seconds(text: str) -> Fraction:
    """An argparse type that keeps every digit, as a float of seconds since 1970 would not."""
    try:
        if 0 <= float(text) < 1e11:
            return Fraction(text) if float(text) else Fraction(0)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be seconds from 0 to 1e11, not {checks.shown(text)}")


def _integers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be whole numbers with commas between them, not {checks.shown(text)}"
        ) from None


def _description(
    args: argparse.Namespace, given: Scheme | None, recording: Recording
) -> Description:
    """What the metadata says, overruled by the options."""
    stored, name = recording.description.scheme, recording.names[0]
    if stored and not given and args.codebook not in (None, stored.codebook.kind):
        table = {**stored.to_dict(), "codebook": args.codebook}
        table.pop("matrix", None)
        given = Scheme.from_dict(table)
    if stored and given and given != stored:
        option = "--scheme" if args.scheme else "--codebook"
        warnings.warn(f"using {option}, although {name} states another scheme", stacklevel=1)
    stated = Description(
        given,
        beacon=args.beacon,
        start_time=args.start_time,
        frequency_offset=args.frequency_offset,
    )
    known = signal_options.description_from(args, recording.description.updated(stated))
    if args.start_time is not None and known.sample_rate is None and args.timing != "grid":
        warnings.warn("--start-time dates no message without --sample-rate", stacklevel=1)
    return known


@contextmanager
def _ending_on_signals(decoder: RecordingDecoder) -> Iterator[None]:
    """Ctrl-C is how a live stream ends, so let the last messages and the files out first."""
    numbers = [signal.SIGINT, signal.SIGTERM] if decoder.recording.is_live else []
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.getsignal(number) for number in numbers}
    received = []

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def end(number: int, _frame: object) -> None:
        restore()
        received.append(number)
        decoder.stop()

    for number in numbers:
        if earlier[number] != signal.SIG_IGN:
            signal.signal(number, end)
    try:
        yield
    except ValueError:
        if not received:  # or else it only says that the stream was too short
            raise
    finally:
        restore()
    if received:
        raise KeyboardInterrupt(received[0])


def _opening_line(decoder: RecordingDecoder) -> str:
    recording, names = decoder.recording, decoder.recording.names
    listed = ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
    length = "samples as they come" if recording.is_live else f"{recording.length} samples"
    return (
        f"{listed}: {counted(recording.antennas, 'antenna')}, {length}, "
        f"{decoder.config.waveform.samples_per_symbol:g} a symbol"
    )


def _decode(args: argparse.Namespace, decoder: RecordingDecoder) -> None:
    recording = decoder.recording
    with ExitStack() as stack:
        overview = annotator = None
        if args.plot is not None:
            from massiveura.recordings.plotting.overview import Overview

            overview = Overview(args.plot, decoder, args.force)
        if args.annotate is not None or args.annotate_antenna is not None:
            from massiveura.recordings.annotating import Annotator

            settings = recording, decoder.description, args.annotate_antenna, args.force
            annotator = stack.enter_context(Annotator(args.annotate, *settings))
        if not args.quiet:
            options.note(_opening_line(decoder))
        total = None if recording.is_live else recording.length
        progress = stack.enter_context(Progress(total, "samples", args.quiet))
        printer = Printer(decoder, progress, args)
        try:
            for blocks, events in stack.enter_context(closing(decoder.batches())):
                printer.show(events)
                progress.advance(sum(len(samples) for _, samples in blocks))
                if overview:
                    overview.add(blocks, events)
                if annotator:
                    annotator.add(blocks, (event for event in events if isinstance(event, Frame)))
        except ValueError as error:
            if overview:
                overview.add([], [Report(ReportKind.HINT, args.as_flags(str(error)))])
                overview.save(options.printable(_opening_line(decoder)), printer.summary())
            raise
        printer.finish()
        if overview:
            overview.save(options.printable(_opening_line(decoder)), printer.summary())
    if not args.quiet:
        if annotator:
            options.note(f"wrote {annotator.paths[0]}" + _ONE_ANTENNA * (annotator.antennas > 1))
        options.note(printer.summary())
