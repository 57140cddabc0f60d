"""Decode the messages in a recording, or in a live stream.

Reads SigMF, raw samples, I/Q WAV, File Meta Sink files, a KrakenSDR's .iqf, .npy, .npz and .mat,
compressed or not; raw samples, WAV or .iqf from a pipe; and kraken://HOST, that radio's server.
Several files are the antennas of one array, in natural order. Prints one line of JSON for each
message. When nothing decodes, it tries the likely mistakes and names the one it finds.

examples:
  massiveura decode capture.sigmf-meta --plot capture.png
  massiveura decode capture.cf32 --antennas 8 --scheme testbed --samples-per-symbol 8
  massiveura decode rx*.ci16 --scheme link.toml --sample-rate 1e6 --symbol-rate 125e3
  rtl_sdr -f 914.7e6 -s 2e6 -g 30 - | massiveura decode - --datatype cu8 --scheme aloha \\
      --sample-rate 2e6 --symbol-rate 125e3 --frequency-offset 300e3 --text
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

from massiveura import Scheme
from massiveura.air.pilots import Pilots
from massiveura.cli import options, receiving
from massiveura.cli.decode_output import MessagePrinter
from massiveura.recordings import Description, Recording
from massiveura.recordings.sigmf_metadata import META

_FRAMES_ONLY = ("timing", "receiver", "noise_variance", "user_power")
_SETTINGS = ("receiver", "user_power", "max_paths")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scheme(parser, default=None)
    output, signal, receiver = receiving.add_arguments(parser, "frame")
    _add_output(output)
    signal.add_argument(
        "--beacon", action=argparse.BooleanOptionalAction, help="whether frames carry the beacon"
    )
    options.add_number(receiver, "--user-power", "POWER", "default: estimate it")
    options.add_count(receiver, "--max-paths", "the tree search's cap")
    options.add_receiver(receiver)


def _add_output(group: Any) -> None:
    add = group.add_argument
    add("--text", action="store_true", help="also print each payload as UTF-8 text")
    add("--messages", action="store_true", help="join what 'transmit --messages' has split")
    add(
        "--with-channel", action="store_true", help="also print each message's gain at each antenna"
    )
    add(
        "--annotate",
        nargs="?",
        const="",
        metavar="NAME",
        help="write the messages as SigMF annotations (default: FILE-annotated.sigmf-meta)",
    )
    add("--annotate-antenna", type=int, metavar="N", help="annotate a copy of this antenna alone")


def run(args: argparse.Namespace) -> int:
    _take_back_file(args)
    scheme = None if args.scheme is None else options.scheme_from(args)
    with receiving.open_files(args, scheme) as recording:
        stated = Description(_overruling(args, scheme, recording), beacon=args.beacon)
        settings = {name: getattr(args, name) for name in _SETTINGS}
        decoder = receiving.decoder_for(args, recording, stated, **settings)
        if decoder.config.scheme.has_packets:
            for name in decoder.config.chosen(*_FRAMES_ONLY):
                warnings.warn(f"`{name}` is for frames, and has no effect on packets", stacklevel=1)
        receiving.receive(args, decoder, MessagePrinter(decoder, args))
    return 0


def _take_back_file(args: argparse.Namespace) -> None:
    """In `decode --annotate FILE...`, argparse gives the first file to the option."""
    name = args.annotate
    if name and (not args.files or (Path(name).is_file() and Path(name).suffix != META)):
        args.files, args.annotate = [name, *args.files], ""


def _overruling(
    args: argparse.Namespace, given: Scheme | None, recording: Recording
) -> Scheme | None:
    """The scheme that the options put in place of the metadata's."""
    stored, name = recording.description.scheme, recording.names[0]
    if isinstance(stored, Pilots) and not given:
        raise ValueError(f"{name} holds known users' pilots, not messages: use 'massiveura detect'")
    if (
        isinstance(stored, Scheme)
        and not given
        and args.codebook not in (None, stored.codebook.kind)
    ):
        table = {**stored.to_dict(), "codebook": args.codebook}
        table.pop("matrix", None)
        given = Scheme.from_dict(table)
    if stored and given and given != stored:
        option = "--scheme" if args.scheme else "--codebook"
        warnings.warn(f"using {option}, although {name} states another scheme", stacklevel=1)
    return given
