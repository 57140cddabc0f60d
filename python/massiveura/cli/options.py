"""Options and output that the subcommands share."""

import argparse
import json
import math
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import massiveura as mu
from massiveura import checks
from massiveura.air.codebook import KINDS
from massiveura.air.pilots import Pilots
from massiveura.air.presets import PRESETS
from massiveura.arrays import open_array
from massiveura.backend import BACKENDS
from massiveura.receivers.settings import DEFAULT_RECEIVER
from massiveura.receivers.table import receiver_names

# The library quotes an argument as `name` or `name=value`, and its checks begin "name must".
_ARGUMENT = re.compile(r"`(?P<name>\w+)(?:=(?P<value>[^`]+))?`|^(?P<subject>\w+)(?= must )")
_PILOT_SIZES = re.compile(r"\s*(\d{1,9})\s*[xX×]\s*(\d{1,9})\s*")
_OTHER_FLAGS = {"overwrite": "--force"}


def add_count(group: Any, flag: str, meaning: str | None = None, **more: Any) -> None:
    """Add an option that takes a whole number of at least 1."""
    group.add_argument(flag, type=_positive_integer, help=meaning, **{"metavar": "N", **more})


def add_number(
    group: Any, flag: str, metavar: str | None, meaning: str, default: float | None = None
) -> None:
    group.add_argument(flag, type=float, default=default, metavar=metavar, help=meaning)


def add_choice(
    group: Any, flag: str, choices: Iterable[str], meaning: str | None, default: str | None = None
) -> None:
    """Add an option that takes one of some words, in any letter case."""
    group.add_argument(flag, type=str.lower, choices=choices, default=default, help=meaning)


def add_scheme(
    parser: argparse.ArgumentParser, default: str | None = "L100", or_pilots: bool = False
) -> None:
    """Add --scheme and --codebook, which `scheme_from` reads, and perhaps --pilots instead."""
    either = parser.add_mutually_exclusive_group() if or_pilots else parser
    meaning = f"a preset ({', '.join(PRESETS)}) or a scheme file"
    meaning += f" (default: {default})" if default else ""
    either.add_argument("--scheme", default=default, metavar="NAME_OR_FILE", help=meaning)
    if or_pilots:
        add_pilots(parser, either)
    else:
        add_choice(parser, "--codebook", KINDS, "the codebook of a preset (default: dft)")


def add_pilots(parser: argparse.ArgumentParser, group: Any = None) -> None:
    """Add --pilots, to `group` if given, and the codebook's options; `pilots_from` reads them."""
    (group or parser).add_argument(
        "--pilots",
        metavar="LENGTHxUSERS",
        help="known users' pilots, such as 100x2000, or a .npy or .mat file with one a column",
    )
    whose = "a preset, or of pilots" if group else "the pilots"
    add_choice(parser, "--codebook", KINDS, f"the codebook of {whose} (default: dft)")
    parser.add_argument("--codebook-seed", type=int, metavar="N", help="of pilots (default: 0)")


def pilots_from(args: argparse.Namespace, stored: Pilots | None = None) -> Pilots | None:
    """The pilots that the options name. What they leave open is as in a recording's `stored`."""
    sizes = _PILOT_SIZES.fullmatch(args.pilots or "")
    if args.pilots is not None and not sizes:
        stored = Pilots(_read_pilots(args.pilots))
    book = stored.codebook if stored else None
    if sizes:
        length, users = map(int, sizes.groups())
        checks.integer("the length in --pilots", length, 2, checks.MAX_SLOT_LENGTH)
        checks.integer("the number of users in --pilots", users, 1, checks.MAX_COLUMNS)
    elif book and book.seed is not None:
        length, users = book.length, book.size
    else:
        if book and (args.codebook or args.codebook_seed is not None):
            raise ValueError("these pilots are a matrix: leave out --codebook and --codebook-seed")
        return stored
    kind, seed = (book.kind, book.seed) if book and book.seed is not None else ("dft", 0)
    if args.codebook_seed is not None:
        seed = checks.integer("--codebook-seed", args.codebook_seed, 0, checks.MAX_SEED)
    return Pilots(mu.Codebook.generate(args.codebook or kind, length, users, seed))


def scheme_or_pilots_from(args: argparse.Namespace) -> "mu.Scheme | Pilots":
    """What the options of `add_scheme` with `or_pilots` name."""
    if args.pilots is None and args.codebook_seed is not None:
        raise ValueError("--codebook-seed needs --pilots: a scheme file has a seed of its own")
    return pilots_from(args) or scheme_from(args)


def _read_pilots(path: str) -> "mu.Codebook":
    if not Path(path).is_file():
        raise ValueError(
            f"--pilots {checks.shown(path)} is neither LENGTHxUSERS, such as 100x2000, nor a file"
        )
    with open_array(path) as stored:
        shape = stored.shape
        if len(shape) != 2 or not 2 <= shape[0] <= checks.MAX_SLOT_LENGTH:
            raise ValueError(
                f"{path} must hold a matrix with a pilot of 2 to {checks.MAX_SLOT_LENGTH} symbols "
                f"in each column, not shape {shape}"
            )
        checks.fits_in_memory(path, 32 * math.prod(shape), "use fewer or shorter pilots")
        matrix = stored.read(1, 0, shape[1])
    if matrix.shape != shape:
        raise ValueError(f"{path} is cut off")
    # In single precision, as they are sent and as a recording stores them.
    return mu.Codebook.from_matrix(matrix.astype(np.complex64))


def scheme_from(args: argparse.Namespace) -> "mu.Scheme":
    """The scheme that --scheme and --codebook name."""
    scheme = mu.Scheme.resolve(args.scheme)
    if args.codebook in (None, scheme.codebook.kind):
        return scheme
    try:
        return mu.Scheme.preset(args.scheme, codebook=args.codebook)
    except ValueError:
        raise ValueError(
            f"{args.scheme} fixes its codebook as {scheme.codebook.kind}: leave out --codebook"
        ) from None


def add_receiver(parser: argparse.ArgumentParser) -> None:
    """Add --receiver, --backend and --threads."""
    meaning = f"how frames are decoded; threshold is the paper's (default: {DEFAULT_RECEIVER})"
    add_choice(parser, "--receiver", receiver_names(), meaning, DEFAULT_RECEIVER)
    add_backend(parser)


def add_backend(parser: argparse.ArgumentParser) -> None:
    """Add --backend and --threads."""
    meaning = "the C++ core or its NumPy reference (default: the core, if it is built)"
    add_choice(parser, "--backend", BACKENDS, meaning, mu.ReceiverSettings.backend)
    add_count(parser, "--threads", "default: one for each core")


def add_workers(parser: Any, default: str) -> None:
    """Add --workers, and --scheduler in its place."""
    where = parser.add_mutually_exclusive_group()
    add_count(where, "--workers", f"processes of this machine (default: {default})")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite existing output files")


def as_flags(parser: argparse.ArgumentParser, text: str) -> str:
    """Spell the arguments that a message of the library names as the flags of `parser`."""

    def spell(match: re.Match[str]) -> str:
        name, value = match["name"] or match["subject"], match["value"]
        flag = _OTHER_FLAGS.get(name, f"--{name.replace('_', '-')}")
        if flag not in re.findall(r"--[\w-]+", parser.format_help()):
            return match[0]
        return flag if value in (None, "True") else f"{flag} {value}"

    return _ARGUMENT.sub(spell, text)


def _positive_integer(text: str) -> int:
    try:
        value = int(text)
    except ValueError:
        value = 0
    if value < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return value


def print_json(value: Any) -> None:
    """Print one line of strict JSON: NaN and infinities become null."""
    print(json.dumps(_plain(value)), flush=True)


def note(message: str) -> None:
    """Print one line of progress or warning on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
