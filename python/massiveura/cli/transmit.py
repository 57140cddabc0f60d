"""Write the waveform that carries the given payloads, or known users' pilots.

The output is SigMF, with the scheme and the rates in its metadata. Its .sigmf-data file is plain
samples, which a File Source can play into a radio. No radio is opened. A scheme with a preamble is
sent as packets with silence between them, which any radio can play. For an FSK chip, --fifo gives
each packet's bytes in place of the samples.

examples:
  massiveura transmit -o hello --text "hello world"
  massiveura transmit -o crowd --scheme testbed --hex-file payloads.txt --users 5
  massiveura transmit -o pilots --pilots 100x2000 --active 10 --slots 500 --save-sent sent.jsonl
  massiveura transmit -o - --scheme aloha-fsk --text "hello world" --fifo
  massiveura transmit -o - --scheme aloha --messages --text "a message of any length" |
    massiveura decode - --scheme aloha --sps 8 --messages
"""

import argparse
import math
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from massiveura import Scheme, checks, files
from massiveura.air.pilots import Pilots
from massiveura.cli import channel_options, options, pilot_options, signal_options
from massiveura.cli.progress import Progress, add_quiet
from massiveura.pilot_traffic import SentSlot
from massiveura.radio import Waveform, modulate
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.modulator import CARRIER_SPREAD, GAP_SYMBOLS, modulator_for
from massiveura.radio.transmit.shaping import cycles_a_sample
from massiveura.recordings import Description, read_payloads, write_recording
from massiveura.recordings.datatypes import Datatype
from massiveura.recordings.payloads import typed_payloads
from massiveura.recordings.writing import check_output, output_paths

# Limits on input, which keep a slip of the finger from taking hours.
_MAX_USERS = 10_000
_MAX_GAP_SECONDS = 3600
_STANDARD_OUTPUT = "-"
_TEXT = """\
payloads  {payloads}
frames    {frames}
samples   {samples}: {seconds:.4g} s at {sample_rate:.10g} Hz"""
_PILOTS_TEXT = _TEXT.replace("payloads  ", "pilots    ").replace("frames    ", "slots     ")
_FIFO_TEXT = "payloads  {payloads}, in packets of {packet_bytes} bytes"
_OF_SAMPLES = (
    *("samples_per_symbol", "sample_rate", "symbol_rate", "rolloff", "fading", "datatype"),
    *("frequency", "gap", "carrier_spread"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="a SigMF base name, a name that ends in .sigmf, .npy, .mat, .cf32 or .ci16, or - for "
        "raw samples on standard output",
    )
    options.add_scheme(parser, or_pilots=True)
    options.add_force(parser)
    options.add_json(parser)
    add_quiet(parser)

    payloads = parser.add_argument_group("payloads, sent in the order given")
    sources = {
        "--hex": ("DIGITS", "payloads in hexadecimal, of exactly the scheme's length"),
        "--text": ("TEXT", "payloads as text, filled up with zero bytes"),
        "--hex-file": ("FILE", "one hexadecimal payload a line; - is standard input"),
        "--text-file": ("FILE", "one line of text a payload"),
    }
    for option, (metavar, meaning) in sources.items():
        payloads.add_argument(
            option, nargs="+", action=_Sources, dest="sources", metavar=metavar, help=meaning
        )
    payloads.add_argument(
        "--messages",
        action="store_true",
        help="take each as a message of any length, to be read by decode --messages",
    )
    each = "payloads a frame, each from a user of its own (default: 1)"
    options.add_count(payloads, "--users", each, default=1)
    options.add_count(payloads, "--repeat", "send all the frames N times (default: 1)", default=1)
    pilot_options.add_traffic(parser)

    signal = parser.add_argument_group("signal")
    signal_options.add_rates(signal, f"{Waveform.samples_per_symbol:g}", "125e3 symbols a second")
    signal.add_argument("--beacon", action="store_true", help="add the beacon to every frame")
    options.add_number(signal, "--peak", None, "the largest magnitude (default: %(default)s)", 0.7)
    fading = "each user's emulated fading (default: slot for several users in frames, else none)"
    options.add_choice(signal, "--fading", ("none", "slot", "frame"), fading)
    signal.add_argument("--seed", type=int, default=0, help="of all that is drawn (default: 0)")
    signal.add_argument("--datatype", help="cf32, ci16, ci8, ... (default: cf32)")
    options.add_number(signal, "--frequency", "HZ", "to note in the metadata")
    signal.add_argument(
        "--frequency-offset",
        type=signal_options.hertz,
        default=0.0,
        metavar="HZ",
        help="put the signal this far above the radio's centre, away from its DC (default: 0)",
    )

    packets = parser.add_argument_group("packets, for a scheme with a preamble")
    options.add_number(
        packets, "--gap", "SECONDS", f"of silence after each (default: {GAP_SYMBOLS} symbols)"
    )
    spread = (
        "with --users, each has its own start, and a carrier within +- this share of the "
        f"symbol rate (default: {CARRIER_SPREAD})"
    )
    options.add_number(packets, "--carrier-spread", "SHARE", spread)
    packets.add_argument(
        "--fifo",
        nargs="?",
        const="hex",
        type=str.lower,
        choices=("hex", "binary"),
        help="write the bytes that an FSK chip must send: by default as hex, a line a packet",
    )


class _Sources(argparse.Action):
    """Collects (option, value) pairs, so that payloads keep their order across options."""

    def __call__(
        self, _parser: object, args: argparse.Namespace, values: Any, _option: object = None
    ) -> None:
        args.sources = [*(args.sources or []), *((self.option_strings[0], v) for v in values)]


def run(args: argparse.Namespace) -> int:
    scheme = options.scheme_or_pilots_from(args)
    frames, gains = _traffic(args, scheme)
    if args.fifo:
        _write_fifo_bytes(args, scheme, frames)
        return 0
    defaults = Description(
        scheme,
        samples_per_symbol=Waveform.samples_per_symbol,
        beacon=args.beacon,
        frequency_offset=args.frequency_offset or None,
        frequency=None if args.frequency is None else checks.finite("--frequency", args.frequency),
    )
    description = signal_options.output_description(args, defaults)
    waveform, rate = description.waveform(), description.sample_rate
    assert rate is not None
    spacing = _packet_spacing(args, scheme, rate / waveform.samples_per_symbol)
    frequency = cycles_a_sample(args.frequency_offset, rate, waveform, scheme)
    is_crowd = max(map(len, frames)) > 1
    fading = args.fading or (scheme.crowd_fading if is_crowd else "none")
    mixer = UserMixer(scheme, waveform, fading, args.seed, **gains)
    period = modulator_for(mixer, None, spacing["gap"], spacing["carrier_spread"]).period
    expected = math.ceil((len(frames) + 1) * period)  # at most: the last period holds the tail
    if args.output == _STANDARD_OUTPUT:
        kind = Datatype.parse(args.datatype or "cf32", "--datatype")
        _refuse_terminal("samples")
    else:
        check_output(args.output, description, args.datatype, args.force, expected)
    if args.save_sent:
        files.refuse_overwrite(args.save_sent, args.force)
        if Path(args.save_sent).resolve() in map(Path.resolve, output_paths(args.output)):
            raise ValueError("--output and --save-sent name the same file")

    length, more = 0, {"frequency": frequency, **spacing, **gains}
    with Progress(expected, "samples", args.quiet) as progress:

        def chunks() -> Iterator[np.ndarray]:
            nonlocal length
            for chunk in modulate(scheme, frames, waveform, args.peak, fading, args.seed, **more):
                yield chunk
                length += len(chunk)
                progress.advance(len(chunk))

        if args.output == _STANDARD_OUTPUT:
            sys.stdout.buffer.writelines(kind.pack(chunk)[0] for chunk in chunks())
            sys.stdout.buffer.flush()
            paths = [_STANDARD_OUTPUT]
        else:
            written = write_recording(args.output, chunks(), description, args.datatype, args.force)
            paths = [str(path) for path in written]
    if args.save_sent:
        _save_sent(args, frames, mixer.gains_db, float(period))
        paths.append(args.save_sent)

    summary = {
        "files": paths,
        "payloads": sum(map(len, frames)),
        "frames": len(frames),
        "samples": length,
        "sample_rate": rate,
        "samples_per_symbol": description.samples_per_symbol,
        "seconds": length / rate,
    }
    _print_summary(args, summary, _PILOTS_TEXT if mixer.has_pilots else _TEXT)
    return 0


def _write_fifo_bytes(args: argparse.Namespace, scheme: Scheme | Pilots, frames: list[Any]) -> None:
    if not (isinstance(scheme, Scheme) and scheme.modem.is_keyed):
        raise ValueError("--fifo is for FSK chips: choose a scheme of gmsk, like aloha-fsk")
    channel_options.refuse(args, _OF_SAMPLES, "describes samples, and --fifo writes none")
    mixer = UserMixer(scheme, Waveform(beacon=args.beacon), "none", args.seed)
    payloads = [payload for frame in frames for payload in mixer.check_frame(frame)]
    packets: Iterator[bytes] = map(scheme.fifo_bytes, payloads)
    if args.fifo == "hex":
        packets = (f"{packet.hex()}\n".encode() for packet in packets)
    if args.output != _STANDARD_OUTPUT:
        with files.atomic_write(args.output, args.force) as path, open(path, "wb") as file:
            file.writelines(packets)
    else:
        if args.fifo == "binary":
            _refuse_terminal("packets")
        sys.stdout.buffer.writelines(packets)
        sys.stdout.buffer.flush()
    sizes = {"payloads": len(payloads), "packet_bytes": scheme.frame_length // 8}
    _print_summary(args, {"files": [args.output], **sizes}, _FIFO_TEXT)


def _refuse_terminal(what: str) -> None:
    if sys.stdout.isatty():
        raise ValueError(f"-o - writes binary {what}: pipe them to a program, or name a file")


def _print_summary(args: argparse.Namespace, summary: dict[str, Any], layout: str) -> None:
    # Standard output may hold the samples.
    with redirect_stdout(sys.stderr if args.output == _STANDARD_OUTPUT else sys.stdout):
        if args.json:
            options.print_json(summary)
        else:
            print(options.printable(f"wrote     {', '.join(summary['files'])}"))
            print(layout.format(**summary))


def _packet_spacing(
    args: argparse.Namespace, scheme: Scheme | Pilots, symbol_rate: float
) -> dict[str, Any]:
    """The `gap`, in symbols, and `carrier_spread` of `modulate`."""
    if not scheme.has_packets:
        mend = "is for packets: choose a scheme with a preamble, like aloha"
        channel_options.refuse(args, ("gap", "carrier_spread"), mend)
    checks.within("--gap", args.gap or 0, 0, _MAX_GAP_SECONDS, " seconds")
    return {
        "gap": GAP_SYMBOLS if args.gap is None else args.gap * symbol_rate,
        "carrier_spread": CARRIER_SPREAD if args.carrier_spread is None else args.carrier_spread,
    }


def _payloads(args: argparse.Namespace, scheme: Scheme) -> list[bytes]:
    if not args.sources:
        raise ValueError("there is nothing to send: give --hex, --text, --hex-file or --text-file")
    payloads = []
    for option, value in args.sources:
        is_text = option.startswith("--text")
        if option.endswith("-file"):
            payloads += read_payloads(scheme, value, is_text, args.messages)
        else:
            payloads += typed_payloads(scheme, value, option, is_text, args.messages)
    return payloads


def _traffic(args: argparse.Namespace, scheme: Scheme | Pilots) -> tuple[list[Any], dict[str, Any]]:
    """The frames, and the arguments of `modulate` that set the users' gains."""
    frames: list[Any]
    if isinstance(scheme, Pilots):
        if args.sources or args.messages or args.users != 1:
            raise ValueError("pilots carry no payloads: give --ids, --ids-file or --active")
        frames, given = pilot_options.traffic_from(args, scheme.codebook.size)
        gains = {"gains_db": given, "spread_db": args.spread_db or 0.0}
    else:
        channel_options.refuse(args, pilot_options.NAMES, "needs --pilots")
        payloads, users = (
            _payloads(args, scheme),
            checks.integer("--users", args.users, 1, _MAX_USERS),
        )
        frames, gains = [payloads[at : at + users] for at in range(0, len(payloads), users)], {}
    checks.integer("the number of frames", len(frames) * args.repeat, 1, pilot_options.MAX_FRAMES)
    return frames * args.repeat, gains


def _save_sent(
    args: argparse.Namespace, slots: list[np.ndarray], gains_db: np.ndarray, period: float
) -> None:
    with (
        files.atomic_write(args.save_sent, args.force) as temporary,
        open(temporary, "w", encoding="utf-8") as file,
    ):
        for number, users in enumerate(slots):
            sent = SentSlot(users, gains_db[users], sample=number * period)
            print(sent.as_line(number), file=file)
