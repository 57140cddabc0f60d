"""Write the waveform that carries the given payloads.

The output is SigMF, with the scheme and the rates in its metadata. Its .sigmf-data file is plain
samples, which a File Source can play into a radio. No radio is opened.

examples:
  massiveura transmit -o hello --text "hello world"
  massiveura transmit -o crowd --scheme testbed --hex-file payloads.txt --users 5
"""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from massiveura import Scheme, checks
from massiveura.cli import options, signal_options
from massiveura.cli.progress import Progress, add_quiet
from massiveura.radio import Waveform, modulate
from massiveura.recordings import (
    Description,
    hex_payload,
    read_payloads,
    text_payload,
    write_recording,
)
from massiveura.recordings.writing import check_output

_MAX_FRAMES = 1_000_000
_MAX_USERS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="a SigMF base name, or a name that ends in .sigmf, .npy, .mat, .cf32 or .ci16",
    )
    options.add_scheme(parser)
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
    count: dict[str, Any] = {"type": options.positive_integer, "default": 1, "metavar": "N"}
    payloads.add_argument(
        "--users", help="payloads a frame, each from a user of its own (default: 1)", **count
    )
    payloads.add_argument("--repeat", help="send all the frames N times (default: 1)", **count)

    signal = parser.add_argument_group("signal")
    signal_options.add_rates(signal, f"{Waveform.samples_per_symbol:g}", "125e3 symbols a second")
    signal.add_argument("--beacon", action="store_true", help="add the beacon to every frame")
    signal.add_argument(
        "--peak", type=float, default=0.7, help="the largest magnitude (default: %(default)s)"
    )
    signal.add_argument(
        "--fading",
        type=str.lower,
        choices=("none", "slot", "frame"),
        help="each user's emulated fading (default: slot for several users, else none)",
    )
    signal.add_argument("--seed", type=int, default=0, help="of the fading (default: 0)")
    signal.add_argument("--datatype", help="cf32, ci16, ci8, ... (default: cf32)")
    signal.add_argument("--frequency", type=float, metavar="HZ", help="to note in the metadata")


class _Sources(argparse.Action):
    """Collects (option, value) pairs, so that payloads keep their order across options."""

    def __call__(
        self, _parser: object, args: argparse.Namespace, values: Any, _option: object = None
    ) -> None:
        args.sources = [*(args.sources or []), *((self.option_strings[0], v) for v in values)]


def run(args: argparse.Namespace) -> int:
    scheme = options.scheme_from(args)
    payloads = _payloads(args, scheme)
    frames = _frames(payloads, args.users, args.repeat)
    defaults = Description(
        scheme,
        samples_per_symbol=Waveform.samples_per_symbol,
        beacon=args.beacon,
        frequency=None if args.frequency is None else checks.finite("--frequency", args.frequency),
    )
    description = signal_options.output_description(args, defaults)
    waveform = description.waveform()
    length = math.ceil(len(frames) * waveform.frame_samples(scheme) + 2 * waveform.delay)
    check_output(args.output, description, args.datatype, args.force, length)

    fading = args.fading or ("slot" if len(frames[0]) > 1 else "none")
    with Progress(length, "samples", args.quiet) as progress:

        def chunks() -> Iterator[np.ndarray]:
            for chunk in modulate(scheme, frames, waveform, args.peak, fading, args.seed):
                yield chunk
                progress.advance(len(chunk))

        paths = write_recording(args.output, chunks(), description, args.datatype, args.force)

    _print_summary(args, [str(path) for path in paths], frames, length, description)
    return 0


def _payloads(args: argparse.Namespace, scheme: Scheme) -> list[bytes]:
    if not args.sources:
        raise ValueError("there is nothing to send: give --hex, --text, --hex-file or --text-file")
    payloads = []
    for option, value in args.sources:
        is_text = option.startswith("--text")
        if option.endswith("-file"):
            payloads += read_payloads(scheme, value, is_text)
        else:
            payloads.append((text_payload if is_text else hex_payload)(scheme, value, option))
    return payloads


def _frames(payloads: list[bytes], users: int, repeat: int) -> list[list[bytes]]:
    checks.integer("--users", users, 1, _MAX_USERS)
    count = -(-len(payloads) // users) * repeat
    checks.integer("the number of frames", count, 1, _MAX_FRAMES)
    return [payloads[start : start + users] for start in range(0, len(payloads), users)] * repeat


def _print_summary(
    args: argparse.Namespace,
    paths: list[str],
    frames: list[list[bytes]],
    length: int,
    description: Description,
) -> None:
    assert description.sample_rate is not None
    summary = {
        "files": paths,
        "payloads": sum(map(len, frames)),
        "frames": len(frames),
        "samples": length,
        "sample_rate": description.sample_rate,
        "samples_per_symbol": description.samples_per_symbol,
        "seconds": length / description.sample_rate,
    }
    if args.json:
        options.print_json(summary)
        return
    print(options.printable(f"wrote     {', '.join(paths)}"))
    print(f"payloads  {summary['payloads']}\nframes    {len(frames)}")
    print(f"samples   {length}: {summary['seconds']:.4g} s at {description.sample_rate:.10g} Hz")
