"""Options and output that the subcommands share."""

import argparse
import json
import math
import re
import sys
from typing import Any

import numpy as np

import massiveura as mu
from massiveura.air.presets import PRESETS
from massiveura.receivers.settings import DEFAULT_RECEIVER
from massiveura.receivers.table import receiver_names

# The library quotes an argument as `name` or `name=value`, and its checks begin "name must".
_ARGUMENT = re.compile(r"`(?P<name>\w+)(?:=(?P<value>[^`]+))?`|^(?P<subject>\w+)(?= must )")
_OTHER_FLAGS = {"overwrite": "--force"}


def add_scheme(parser: argparse.ArgumentParser, default: str | None = "L100") -> None:
    """Add --scheme and --codebook; `scheme_from` reads them."""
    parser.add_argument(
        "--scheme",
        default=default,
        metavar="NAME_OR_FILE",
        help=f"a preset ({', '.join(PRESETS)}) or a scheme file"
        + (f" (default: {default})" if default else ""),
    )
    parser.add_argument(
        "--codebook",
        type=str.lower,
        choices=("dft", "sphere", "unit-modulus"),
        help="the codebook of a preset (default: dft)",
    )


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
    parser.add_argument(
        "--receiver",
        type=str.lower,
        choices=receiver_names(),
        default=DEFAULT_RECEIVER,
        help=f"how frames are decoded; threshold is the paper's (default: {DEFAULT_RECEIVER})",
    )
    add_backend(parser)


def add_backend(parser: argparse.ArgumentParser) -> None:
    """Add --backend and --threads."""
    parser.add_argument(
        "--backend",
        type=str.lower,
        choices=("auto", "native", "numpy"),
        default=mu.ReceiverSettings.backend,
        help="the C++ core or its NumPy reference (default: the core, if it is built)",
    )
    parser.add_argument(
        "--threads", type=positive_integer, metavar="N", help="default: one for each core"
    )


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


def positive_integer(text: str) -> int:
    """An argparse type: a whole number of at least 1."""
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
