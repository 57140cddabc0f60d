"""Measure the message error rate over an emulated channel, without GNU Radio.

Users send random payloads, and the receiver is told nothing but the scheme unless --told is given.
Pe is the share of messages missed plus the share of the decoded ones that are false. With a
scheme that has a preamble, devices send packets at random times, each with its own crystal. With
--pilots, known users send theirs, at a timing and on a carrier that the receiver must find.

examples:
  massiveura simulate --users 300 --antennas 300 --ebn0 -5
  massiveura simulate --users 300 --antennas 300 --ebn0 0.4 --receiver threshold --told
  massiveura simulate --scheme testbed --users 20 --antennas 8 --ebn0 6 --save capture
  massiveura simulate --users 300 --antennas 50 --ebn0 -11 --fading frame
  massiveura simulate --users 200 --antennas 64 --ebn0 -11 --fading frame --sites 16
  massiveura simulate --scheme aloha --load 20 --antennas 8 --ebn0 0 --crystal-ppm 25
  massiveura simulate --scheme aloha-fsk --ebn0 3 --index-error 0.01 --bt 0.5 1
  massiveura simulate --pilots 100x2000 --active 20 --snr -8 --slots 200 --save capture
"""

import argparse
import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from massiveura import backend as backends
from massiveura import checks, files, metrics
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.cli import channel_options, options, signal_options
from massiveura.cli.progress import Progress, add_quiet
from massiveura.cli.simulations import (
    FrameSimulation,
    PacketSimulation,
    PilotSimulation,
    Simulation,
)
from massiveura.recordings import Description, write_recording
from massiveura.recordings.writing import check_output, output_datatype, output_paths

_MAX_FRAMES = 10_000_000  # a limit on input
_SAMPLES_PER_SYMBOL = 4  # chosen: room for any crystal, and a rate that radios give
_INTEGER_LEVEL = 0.1  # the root mean square over full scale; chosen: 20 dB of room for peaks

_FRAME_TABLE = """\
scheme    {scheme}, {codebook} codebook
channel   {users} users, {array}, Eb/N0 {ebn0_db:g} dB
receiver  {receiver}, {knowledge}, {backend} back end
frames    {frames}, {overloaded_frames} overloaded, {seconds_per_frame:.3g} s each
messages  {sent} sent, {decoded} decoded, {missed} missed, {false} false
Pe        {pe:.4f} (95 % interval {pe_low:.4f} to {pe_high:.4f}), \
{worst_frame:.3f} in the worst frame
"""
_PACKET_TABLE = """\
scheme    {scheme}, {codebook} codebook
channel   {users:g} packets on the air, {array}, Eb/N0 {ebn0_db:g} dB
crystals  +-{crystal_ppm:g} ppm: carriers within +-{max_carrier_offset:.3f} of the symbol rate
receiver  packets, blind, {backend} back end
stream    {frames} packet lengths, {overloaded_frames} reports of overload, \
{seconds_per_frame:.3g} s each
messages  {sent} sent, {decoded} decoded, {missed} missed, {false} false
carried   {carried_load:.2f} packets a packet length
Pe        {pe:.4f} (95 % interval {pe_low:.4f} to {pe_high:.4f})
"""
_PILOT_TABLE = """\
pilots    {scheme}, {codebook} codebook
channel   {users} active users, {array}, SNR {snr_db:g} dB
timing    from sample {first_sample:.1f}, {crystal_ppm:+.1f} ppm, carrier {carrier_offset:+.3f} of \
the symbol rate
receiver  pilots, blind, {backend} back end
slots     {frames}, {overloaded_frames} overloaded, {seconds_per_frame:.3g} s each
users     {sent} sent, {decoded} detected, {missed} missed, {false} false
Pe        {pe:.4f} (95 % interval {pe_low:.4f} to {pe_high:.4f})
"""
_TABLES = {"packets": _PACKET_TABLE, "pilots": _PILOT_TABLE}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--users",
        "--load",
        "--active",
        type=_number,
        metavar="N",
        help="in a frame (default: 100); or a slot's pilots, or packets on the air (default: 20)",
    )
    options.add_count(parser, "--antennas", "default: 100, or 8 for packets and pilots")
    options.add_number(parser, "--ebn0", "DB", "default: 0", 0.0)
    meaning = "for pilots, in place of --ebn0: of a symbol at one antenna (default: 0)"
    options.add_number(parser, "--snr", "DB", meaning)
    options.add_count(parser, "--frames", "or packet lengths (default: 10)", default=10)
    options.add_count(parser, "--slots", "the same, for pilots", dest="frames", default=10)
    parser.add_argument("--seed", type=int, default=0, help="of payloads and channel (default: 0)")
    options.add_scheme(parser, or_pilots=True)
    options.add_choice(parser, "--slot-powers", ("flat", "decaying"), "default: the scheme's")
    options.add_json(parser)
    add_quiet(parser)

    receiver: Any = parser.add_argument_group("receiver")
    options.add_receiver(receiver)
    knowledge = receiver.add_mutually_exclusive_group()
    knowledge.add_argument(
        "--told", action="store_true", help="tell it the noise and the weakest user's power"
    )
    knowledge.add_argument("--blind", action="store_true", help="it estimates them (the default)")
    options.add_number(
        receiver, "--threshold", "SHARE", "of a user's power (default: the scheme's)"
    )
    options.add_count(receiver, "--max-paths", "the tree search's cap")

    channel_options.add_channel(parser)

    saving: Any = parser.add_argument_group("saving")
    saving.add_argument(
        "--save",
        metavar="PATH",
        help="what the array received: a SigMF base name, or .sigmf, .npy, .mat, .cf32 or .ci16",
    )
    saving.add_argument("--save-sent", metavar="FILE", help="what was sent, as lines of JSON")
    saving.add_argument("--datatype", help="cf32, ci16, ci8, ... (default: cf32)")
    signal_options.add_rates(saving, "1, or 4 for packets and pilots", "125e3 symbols a second")
    options.add_force(saving)


def run(args: argparse.Namespace) -> int:
    scheme = _scheme(args)
    is_sampled = scheme.has_packets or isinstance(scheme, Pilots)
    ratio = _SAMPLES_PER_SYMBOL if is_sampled else 1
    description = signal_options.output_description(
        args, Description(scheme, samples_per_symbol=ratio)
    )
    checks.integer("--frames", args.frames, 1, _MAX_FRAMES)
    trial: Simulation[Any]
    if isinstance(scheme, Pilots):
        trial = PilotSimulation(args, scheme, description)
    else:
        trial = (PacketSimulation if is_sampled else FrameSimulation)(args, scheme, description)
    if isinstance(scheme, Scheme):  # of `detect`'s detectors, only one takes sites
        description = replace(description, sites=trial.known_sites)
    _check_saving(args, description, scheme.frame_length * trial.antennas, is_sampled)

    saved: list[Path] = []
    with ExitStack() as stack:
        sent_file = None
        if args.save_sent:
            temporary = stack.enter_context(files.atomic_write(args.save_sent, args.force))
            sent_file = stack.enter_context(open(temporary, "w", encoding="utf-8"))
        progress = stack.enter_context(Progress(args.frames, trial.unit, args.quiet))
        frames = trial.run(progress, sent_file)
        if args.save:
            chunks = trial.as_recorded(_at_recording_level(args, frames))
            saved = write_recording(args.save, chunks, description, args.datatype, args.force)
        else:
            deque(frames, maxlen=0)

    if warning := trial.warning():
        warnings.warn(warning, stacklevel=1)
    summary = _summary(trial, [*map(str, saved), *filter(None, [args.save_sent])])
    if args.json:
        options.print_json(summary)
    else:
        _print_table(summary)
    return 0


def _number(text: str) -> float:
    try:
        return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, not {text!r}") from None


def _scheme(args: argparse.Namespace) -> Scheme | Pilots:
    scheme = options.scheme_or_pilots_from(args)
    if isinstance(scheme, Pilots):
        return scheme
    channel_options.refuse(args, ["snr"], "needs --pilots: messages take --ebn0")
    if args.threshold is not None:
        if args.receiver != "threshold":
            raise ValueError("--threshold needs --receiver threshold")
        scheme = replace(scheme, thresholds=args.threshold)
    return replace(scheme, slot_powers=args.slot_powers) if args.slot_powers else scheme


def _check_saving(
    args: argparse.Namespace, description: Description, frame_values: int, is_sampled: bool
) -> None:
    if not args.save:
        rates = (args.samples_per_symbol, args.sample_rate, args.symbol_rate)
        if args.datatype or (any(rates) and not is_sampled):
            raise ValueError("--datatype and the rates describe the saved file: give --save")
        return
    values = math.ceil(frame_values * description.waveform().samples_per_symbol)
    checks.fits_in_memory("one saved frame", 64 * values, "use fewer samples a symbol")
    check_output(args.save, description, args.datatype, args.force, args.frames * values)
    taken = [path.resolve() for path in output_paths(args.save)]
    if args.save_sent and Path(args.save_sent).resolve() in taken:
        raise ValueError("--save and --save-sent name the same file")


def _at_recording_level(
    args: argparse.Namespace, chunks: Iterable[np.ndarray]
) -> Iterator[np.ndarray]:
    """Set the level of integer samples by the first frame, as an operator would."""
    gain = None if output_datatype(args.save, args.datatype).is_integer else 1.0
    for samples in chunks:
        gain = gain or _INTEGER_LEVEL / float(np.sqrt(np.mean(np.abs(samples) ** 2)))
        yield gain * samples


def _summary(trial: Simulation[Any], saved: list[str]) -> dict[str, Any]:
    args, errors, rate = trial.args, trial.errors, trial.error_rate()
    return {
        "scheme": args.scheme,
        "codebook": trial.scheme.codebook.kind,
        "users": trial.users,
        "antennas": trial.antennas,
        **({"sites": trial.sites} if args.sites else {}),
        "ebn0_db": args.ebn0,
        "frames": args.frames,
        "seed": args.seed,
        "receiver": args.receiver,
        "blind": not args.told,
        "backend": backends.resolve(args.backend),
        **asdict(metrics.total(errors)),
        "pe": rate.value,
        "pe_low": rate.low,
        "pe_high": rate.high,
        "worst_frame": max(frame.rate for frame in errors),
        "overloaded_frames": trial.overloaded,
        "seconds_per_frame": trial.seconds / args.frames,
        "files": saved,
        **trial.details(),
    }


def _print_table(summary: dict[str, Any]) -> None:
    knowledge = "blind" if summary["blind"] else "told the noise and the user power"
    array = f"{summary['antennas']} antennas"
    if "sites" in summary:
        array += f" at {summary['sites']} site{'s' * (summary['sites'] > 1)}"
    layout = _TABLES.get(summary["receiver"], _FRAME_TABLE)
    for line in layout.splitlines():
        print(options.printable(line.format(knowledge=knowledge, array=array, **summary)))
    if summary["files"]:
        print(options.printable(f"wrote     {', '.join(summary['files'])}"))
