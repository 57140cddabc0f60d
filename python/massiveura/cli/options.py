"""Options and output that the subcommands share."""

import argparse
import json
import math
import re
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

import massiveura as mu
from massiveura.air.presets import PRESETS
from massiveura.backend import BACKENDS
from massiveura.receivers.settings import DEFAULT_RECEIVER
from massiveura.receivers.table import receiver_names

# The library quotes an argument as `name` or `name=value`, and its checks begin "name must".
_ARGUMENT = re.compile(r"`(?P<name>\w+)(?:=(?P<value>[^`]+))?`|^(?P<subject>\w+)(?= must )")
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


def add_scheme(parser: argparse.ArgumentParser, default: str | None = "L100") -> None:
    """Add --scheme and --codebook; `scheme_from` reads them."""
    meaning = f"a preset ({', '.join(PRESETS)}) or a scheme file"
    meaning += f" (default: {default})" if default else ""
    parser.add_argument("--scheme", default=default, metavar="NAME_OR_FILE", help=meaning)
    kinds = ("dft", "sphere", "unit-modulus")
    add_choice(parser, "--codebook", kinds, "the codebook of a preset (default: dft)")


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
