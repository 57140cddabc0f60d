"""The options of `transmit` that say who sends a pilot in which slot."""

import argparse

import numpy as np

from massiveura import checks
from massiveura.cli import options
from massiveura.pilot_traffic import draw_users, parse_slot, read_sent

NAMES = ("ids", "ids_file", "active", "slots", "spread_db", "gains_db", "save_sent")
_DRAWN_SLOTS = 100  # chosen: several of the runs in which a receiver works
# Limits on input, which keep a slip of the finger from taking hours.
MAX_FRAMES = 1_000_000
_MAX_DRAWS = 20_000_000


def add_traffic(parser: argparse.ArgumentParser) -> None:
    """Add the options in `NAMES`; `traffic_from` reads them."""
    group = parser.add_argument_group("users, for --pilots")
    source = group.add_mutually_exclusive_group()
    meaning = "the ids of each slot, such as 3,17 5 - 42; - is an idle slot"
    source.add_argument("--ids", nargs="+", metavar="ID,ID", help=meaning)
    meaning = "likewise, a slot a line, or a file of --save-sent with its gains"
    source.add_argument("--ids-file", metavar="FILE", help=meaning)
    options.add_count(source, "--active", "draw this many users for each slot, from --seed")
    options.add_count(group, "--slots", f"for so many slots (default: {_DRAWN_SLOTS})")
    options.add_number(group, "--spread-db", "DB", "draw each user's gain from 0 to this")
    meaning = "set some users' gains, such as 3=-6 17=10"
    group.add_argument("--gains-db", nargs="+", type=_gain, metavar="ID=DB", help=meaning)
    group.add_argument("--save-sent", metavar="FILE", help="each slot's users, for detect --sent")


def traffic_from(args: argparse.Namespace, size: int) -> tuple[list[np.ndarray], dict[int, float]]:
    """Each slot's users, and the gains in dB that are given."""
    typed = dict(args.gains_db or [])
    if args.active:
        count = args.slots or _DRAWN_SLOTS
        checks.integer("--slots", count, 1, MAX_FRAMES)
        checks.integer("--active times --slots", args.active * count, 1, _MAX_DRAWS)
        return [draw_users(args.seed, slot, size, args.active) for slot in range(count)], typed
    if args.slots or not (args.ids or args.ids_file):
        raise ValueError("say who sends: give --ids, --ids-file, or --active and perhaps --slots")
    if args.ids:
        return [parse_slot(text, size, "--ids").users for text in args.ids], typed
    slots = read_sent(args.ids_file, size)
    stored: dict[int, float] = {}
    for slot in slots:
        gains = [] if slot.gains_db is None else slot.gains_db.tolist()
        for user, gain in zip(slot.users.tolist(), gains, strict=False):
            if stored.setdefault(user, gain) != gain:
                raise ValueError(f"{args.ids_file} gives user {user} two gains: a user keeps one")
    return [slot.users for slot in slots], stored | typed


def _gain(text: str) -> tuple[int, float]:
    user, _, decibels = text.partition("=")
    try:
        return int(user), float(decibels)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a user's id and gain, such as 17=-6, not {checks.shown(text)}"
        ) from None
