"""Detect which known users send their pilots, in a recording or in a live stream.

Reads all that 'massiveura decode' reads. Prints one line of JSON for each slot, with its active
users and their SNRs. It is told nothing but the pilots, unless you choose one of the paper's rules.
Given what was sent, it counts the errors, and draws the ROC and the errors of the gains.

examples:
  massiveura detect capture.sigmf-meta
  massiveura detect capture.cf32 --antennas 8 --samples-per-symbol 8 --pilots 100x2000
  massiveura detect capture.sigmf-meta --sent sent.jsonl --roc roc.png
  massiveura detect capture.sigmf-meta --detector ml --gains snrs.txt --box --threshold 0.5
"""

import argparse
import warnings
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from massiveura import ReceiverSettings, checks, files
from massiveura.activity import ActivityRule, Scorer, read_gains
from massiveura.activity.rule import DETECTORS
from massiveura.air.pilots import Pilots
from massiveura.cli import options, receiving
from massiveura.cli.detect_output import SlotPrinter
from massiveura.pilot_traffic import SentSlot, draw_gains_db, draw_users, read_sent
from massiveura.radio import Frame
from massiveura.radio.frames.detecting import ActiveUsers
from massiveura.recordings import Description, Recording

_DRAWN_SLOTS = 10_000  # chosen: eight seconds at the default rate, and drawn within a second
_MOST_DRAWN_SLOTS = 1_000_000  # a limit on input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_pilots(parser)
    output, _, receiver = receiving.add_arguments(parser, "slot")
    output.add_argument(
        "--save-scores", metavar="FILE", help="a .npy of every user's estimated SNR in every slot"
    )
    options.add_backend(receiver)
    _add_rule(parser.add_argument_group("the paper's rules"))
    _add_scoring(parser.add_argument_group("scoring, which the detector never sees"))


def _add_rule(group: Any) -> None:
    meaning = "ml and nnls are the paper's (default: %(default)s)"
    options.add_choice(group, "--detector", DETECTORS, meaning, DETECTORS[0])
    group.add_argument("--gains", metavar="FILE", help="each user's known SNR in dB, one a line")
    group.add_argument("--box", action="store_true", help="bound each estimate by the known gain")
    meaning = (
        "an active user's estimate exceeds this share of the noise, or with --gains of its gain "
        "(default: as many pass as the receiver finds)"
    )
    options.add_number(group, "--threshold", "SHARE", meaning)


def _add_scoring(group: Any) -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument("--sent", metavar="FILE", help="as 'transmit --save-sent' writes it")
    options.add_count(either, "--active", "or draw it again, with the options of 'transmit'")
    group.add_argument("--seed", type=int, metavar="N", help="of that draw (default: 0)")
    options.add_number(group, "--spread-db", "DB", "of its gains (default: 0)")
    options.add_count(group, "--slots", f"its length, or more (default: {_DRAWN_SLOTS})")
    group.add_argument("--roc", metavar="FILE", help="draw it, and gain errors: .png, .svg, .pdf")
    group.add_argument("--save-errors", metavar="FILE", help="the figures and the ROC, as JSON")


def run(args: argparse.Namespace) -> int:
    _check_scoring(args)
    named = None if args.pilots is None else options.pilots_from(args)
    with receiving.open_files(args, named) as recording, ExitStack() as stack:
        pilots = _pilots(args, recording)
        book = pilots.codebook
        gains = None if args.gains is None else read_gains(args.gains, book.size)
        threads = 1 if receiving.is_spread(args) else args.threads
        settings = ReceiverSettings(backend=args.backend, threads=threads, sites=args.sites)
        rule = ActivityRule(book, args.detector, gains, args.box, args.threshold, settings)
        sent = _sent(args, book.size)
        scorer = stack.enter_context(Scorer(rule, sent)) if sent else None
        needs_estimates = bool(scorer or args.save_scores) or not rule.is_receivers_own
        decoder = receiving.decoder_for(
            args,
            recording,
            Description(pilots, beacon=False),
            rule.estimated if needs_estimates else _without_estimates,
            keeps_symbols=rule.needs_symbols,
        )
        receiving.receive(args, decoder, SlotPrinter(decoder, args, rule, scorer))
    return 0


def _without_estimates(frame: Frame) -> Frame:
    """They are nearly all that a worker would send, and a journal hold."""
    assert isinstance(frame.result, ActiveUsers)
    return replace(frame, result=replace(frame.result, estimates=np.empty(0)))


def _check_scoring(args: argparse.Namespace) -> None:
    """Refuse now what would fail only after the whole capture."""
    if args.active is None and (args.seed, args.spread_db, args.slots) != (None, None, None):
        args.misuse(
            "--seed, --spread-db and --slots draw what was sent, and need --active; the pilots' "
            "own seed is --codebook-seed"
        )
    if args.active is None and args.sent is None and (args.roc, args.save_errors) != (None, None):
        args.misuse("--roc and --save-errors need what was sent: give --sent or --active")
    if args.roc is not None:
        from massiveura.recordings.plotting.style import check_picture

        check_picture(args.roc, args.force)
    if args.save_errors is not None:
        files.refuse_overwrite(args.save_errors, args.force)


def _pilots(args: argparse.Namespace, recording: Recording) -> Pilots:
    """What the metadata says, overruled by the options."""
    stored, name = recording.description.scheme, recording.names[0]
    pilots = options.pilots_from(args, stored if isinstance(stored, Pilots) else None)
    if pilots is None and stored:
        raise ValueError(f"{name} holds messages, not known users' pilots: use 'massiveura decode'")
    if pilots is None:
        raise ValueError(
            f"{name} does not say which pilots it holds: give --pilots, such as 100x2000"
        )
    if stored and pilots != stored:
        other = "others" if isinstance(stored, Pilots) else "a scheme, for 'massiveura decode'"
        warnings.warn(f"using the options' pilots, although {name} states {other}", stacklevel=1)
    return pilots


def _sent(args: argparse.Namespace, size: int) -> list[SentSlot]:
    if args.active is None:
        return [] if args.sent is None else read_sent(args.sent, size)
    seed, slots = args.seed or 0, args.slots or _DRAWN_SLOTS
    checks.integer("slots", slots, 1, _MOST_DRAWN_SLOTS)
    checks.fits_in_memory("what was sent", 64 * slots * args.active, "lower `slots`")
    gains_db = draw_gains_db(seed, size, args.spread_db or 0)
    drawn = (draw_users(seed, slot, size, args.active) for slot in range(slots))
    return [SentSlot(users, gains_db[users]) for users in drawn]
