"""Measure the message error rate over an emulated channel, without GNU Radio.

Users send random payloads, and the receiver is told nothing but the scheme unless --told is given.
Pe is the share of messages missed plus the share of the decoded ones that are false.

examples:
  massiveura simulate --users 300 --antennas 300 --ebn0 -5
  massiveura simulate --users 300 --antennas 300 --ebn0 0.4 --receiver threshold --told
  massiveura simulate --scheme testbed --users 20 --antennas 8 --ebn0 6 --save capture
"""

import argparse
import json
import math
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

import massiveura as mu
from massiveura import checks, files, metrics
from massiveura.channel import Channel, random_payloads
from massiveura.cli import channel_options, options, signal_options
from massiveura.cli.progress import Progress, add_quiet
from massiveura.radio import PulseShaper
from massiveura.recordings import Description, write_recording
from massiveura.recordings.writing import check_output, output_datatype, output_paths

_DEFAULT_USERS = 100
_MAX_USERS = 100_000
_MAX_FRAMES = 10_000_000
_INTEGER_LEVEL = 0.1  # the root mean square of integer samples, as a share of full scale


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count: dict[str, Any] = {"type": options.positive_integer, "metavar": "N"}
    parser.add_argument("--users", type=int, metavar="N", help=f"default: {_DEFAULT_USERS}")
    parser.add_argument("--antennas", help="default: 100", **count)
    parser.add_argument("--ebn0", type=float, default=0.0, metavar="DB", help="default: 0")
    parser.add_argument("--frames", default=10, help="default: 10", **count)
    parser.add_argument("--seed", type=int, default=0, help="of payloads and channel (default: 0)")
    options.add_scheme(parser)
    parser.add_argument(
        "--slot-powers", type=str.lower, choices=("flat", "decaying"), help="default: the scheme's"
    )
    options.add_json(parser)
    add_quiet(parser)

    receiver: Any = parser.add_argument_group("receiver")
    options.add_receiver(receiver)
    knowledge = receiver.add_mutually_exclusive_group()
    knowledge.add_argument(
        "--told", action="store_true", help="tell it the noise and the weakest user's power"
    )
    knowledge.add_argument("--blind", action="store_true", help="it estimates them (the default)")
    receiver.add_argument(
        "--threshold", type=float, metavar="SHARE", help="of a user's power (default: the scheme's)"
    )
    receiver.add_argument("--max-paths", help="the tree search's cap", **count)

    channel_options.add_channel(parser)

    saving: Any = parser.add_argument_group("saving")
    saving.add_argument(
        "--save",
        metavar="PATH",
        help="what the array received: a SigMF base name, or .sigmf, .npy, .mat, .cf32 or .ci16",
    )
    saving.add_argument("--save-sent", metavar="FILE", help="the payloads sent, as lines of JSON")
    saving.add_argument("--datatype", help="cf32, ci16, ci8, ... (default: cf32)")
    signal_options.add_rates(saving, "1", "125e3 symbols a second")
    options.add_force(saving)


class _Trial:
    """Runs frames one by one, and keeps the score."""

    def __init__(self, args: argparse.Namespace, scheme: mu.Scheme, channel: Channel) -> None:
        self.args, self.scheme, self.channel = args, scheme, channel
        default = _DEFAULT_USERS if args.gains_db is None else len(args.gains_db)
        users = default if args.users is None else args.users
        self.users = checks.integer("--users", users, 0, _MAX_USERS)
        checks.integer("--frames", args.frames, 1, _MAX_FRAMES)
        size = 32 * scheme.frame_length * (self.users + channel.antennas)
        checks.fits_in_memory("one frame", size, "use fewer users or antennas")
        self.errors: list[metrics.MessageErrors] = []
        self.warnings: list[str] = []  # the first of each frame that had any
        self.overloaded = 0
        self.seconds = 0.0
        self.backend = ""

    def run(self, progress: Progress, sent_file: IO[str] | None) -> Iterator[np.ndarray]:
        """Yield what the array receives in each frame."""
        rng = np.random.default_rng(self.args.seed)
        for frame in range(self.args.frames):
            sent = random_payloads(rng, self.scheme, self.users)
            samples = self.channel.receive(self.scheme.encode(sent), frame)
            gains = self.channel.user_gains(self.users, frame)
            self.errors.append(metrics.message_errors(sent, self._decode(samples, gains)))
            if sent_file:
                for payload, power in zip(sent, gains.tolist(), strict=True):
                    line = {"payload": payload.hex(), "frame": frame, "power": power}
                    print(json.dumps(line), file=sent_file)
            progress.advance()
            yield samples

    def _decode(self, samples: np.ndarray, gains: np.ndarray) -> list[bytes]:
        args = self.args
        weakest = float(gains.min()) if len(gains) else self.scheme.snr(args.ebn0)
        start = time.perf_counter()
        result = mu.decode(
            self.scheme,
            samples,
            receiver=args.receiver,
            noise_variance=self.channel.noise_variance if args.told else None,
            user_power=weakest if args.told else None,
            max_paths=args.max_paths,
            backend=args.backend,
            threads=args.threads,
        )
        self.seconds += time.perf_counter() - start
        self.warnings += result.warnings[:1]
        self.overloaded += result.overloaded
        self.backend = result.backend
        return result.payloads


def run(args: argparse.Namespace) -> int:
    scheme = _scheme(args)
    description = signal_options.output_description(args, Description(scheme, samples_per_symbol=1))
    channel = channel_options.channel_from(args, scheme, description.waveform().rolloff)
    trial = _Trial(args, scheme, channel)
    _check_saving(args, description, scheme.frame_length * channel.antennas)

    saved: list[Path] = []
    with ExitStack() as stack:
        sent_file = None
        if args.save_sent:
            temporary = stack.enter_context(files.atomic_write(args.save_sent, args.force))
            sent_file = stack.enter_context(open(temporary, "w", encoding="utf-8"))
        frames = trial.run(
            stack.enter_context(Progress(args.frames, "frames", args.quiet)), sent_file
        )
        if args.save:
            chunks = _as_recorded(args, frames, description)
            saved = write_recording(args.save, chunks, description, args.datatype, args.force)
        else:
            deque(frames, maxlen=0)

    if trial.warnings:
        share = f"{len(trial.warnings)} of {args.frames} frames"
        warnings.warn(f"{share} had a warning; the first: {trial.warnings[0]}", stacklevel=1)
    summary = _summary(trial, [*map(str, saved), *filter(None, [args.save_sent])])
    if args.json:
        options.print_json(summary)
    else:
        _print_table(summary)
    return 0


def _scheme(args: argparse.Namespace) -> mu.Scheme:
    scheme = options.scheme_from(args)
    if args.threshold is not None:
        if args.receiver != "threshold":
            raise ValueError("--threshold needs --receiver threshold")
        scheme = replace(scheme, thresholds=args.threshold)
    return replace(scheme, slot_powers=args.slot_powers) if args.slot_powers else scheme


def _check_saving(args: argparse.Namespace, description: Description, frame_values: int) -> None:
    if not args.save:
        if any((args.datatype, args.samples_per_symbol, args.sample_rate, args.symbol_rate)):
            raise ValueError("--datatype and the rates describe the saved file: give --save")
        return
    values = math.ceil(frame_values * description.waveform().samples_per_symbol)
    checks.fits_in_memory("one saved frame", 64 * values, "use fewer samples a symbol")
    check_output(args.save, description, args.datatype, args.force, args.frames * values)
    taken = [path.resolve() for path in output_paths(args.save)]
    if args.save_sent and Path(args.save_sent).resolve() in taken:
        raise ValueError("--save and --save-sent name the same file")


def _as_recorded(
    args: argparse.Namespace, frames: Iterable[np.ndarray], description: Description
) -> Iterator[np.ndarray]:
    """Shape the frames, and set the level of integer samples by the first, as an operator would."""
    shaper = PulseShaper(description.waveform())
    gain = None if output_datatype(args.save, args.datatype).is_integer else 1.0
    for samples in frames:
        gain = gain or _INTEGER_LEVEL / float(np.sqrt(np.mean(np.abs(samples) ** 2)))
        yield shaper.shape(gain * samples)
    yield shaper.flush()


def _summary(trial: _Trial, saved: list[str]) -> dict[str, Any]:
    args, errors = trial.args, trial.errors
    rate = metrics.message_error_rate(errors)
    counts = ("sent", "decoded", "missed", "false")
    return {
        "scheme": args.scheme,
        "codebook": trial.scheme.codebook.kind,
        "users": trial.users,
        "antennas": trial.channel.antennas,
        "ebn0_db": args.ebn0,
        "frames": args.frames,
        "seed": args.seed,
        "receiver": args.receiver,
        "blind": not args.told,
        "backend": trial.backend,
        **{name: sum(getattr(frame, name) for frame in errors) for name in counts},
        "pe": rate.value,
        "pe_low": rate.low,
        "pe_high": rate.high,
        "worst_frame": max(frame.rate for frame in errors),
        "overloaded_frames": trial.overloaded,
        "seconds_per_frame": trial.seconds / args.frames,
        "files": saved,
    }


def _print_table(summary: dict[str, Any]) -> None:
    knowledge = "blind" if summary["blind"] else "told the noise and the user power"
    lines = [
        "scheme    {scheme}, {codebook} codebook",
        "channel   {users} users, {antennas} antennas, Eb/N0 {ebn0_db:g} dB",
        "receiver  {receiver}, " + knowledge + ", {backend} back end",
        "frames    {frames}, {overloaded_frames} overloaded, {seconds_per_frame:.3g} s each",
        "messages  {sent} sent, {decoded} decoded, {missed} missed, {false} false",
        "Pe        {pe:.4f} (95 % interval {pe_low:.4f} to {pe_high:.4f}), "
        "{worst_frame:.3f} in the worst frame",
    ]
    for line in lines:
        print(options.printable(line.format(**summary)))
    if summary["files"]:
        print(options.printable(f"wrote     {', '.join(summary['files'])}"))
