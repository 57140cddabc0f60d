"""The options that describe a sampled signal."""

import argparse
import math
from dataclasses import replace
from typing import Any

from massiveura import checks
from massiveura.cli.options import add_number
from massiveura.radio import Waveform
from massiveura.radio.waveform import MAX_SAMPLES_PER_SYMBOL
from massiveura.recordings import Description
from massiveura.recordings.time_stamps import RATE_TOLERANCE

DEFAULT_SYMBOL_RATE = 125e3  # chosen: the common radios give a multiple of it exactly

_PREFIXES = {"k": "e3", "K": "e3", "M": "e6", "G": "e9"}
_ROUNDING = 1e-7  # chosen: a radio reports its rate some parts in 10^9 off


def hertz(text: str) -> float:
    """An argparse type: a number, which may end in k, M or G, as radios' own tools allow."""
    digits = text.strip()
    try:
        return float(digits[:-1] + _PREFIXES[digits[-1]] if digits[-1:] in _PREFIXES else digits)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be hertz, such as 2.4e6 or 2.4M, not {checks.shown(text)}"
        ) from None


def add_rates(group: Any, samples_per_symbol: str, sample_rate: str) -> None:
    """Add the rates and the pulse, with these words for their defaults."""
    group.add_argument(
        "--samples-per-symbol",
        "--sps",
        type=float,
        metavar="N",
        help=f"1, or any number from 2 (default: {samples_per_symbol})",
    )
    group.add_argument("--sample-rate", type=hertz, metavar="HZ", help=f"default: {sample_rate}")
    group.add_argument(
        "--symbol-rate", type=hertz, metavar="HZ", help="any two of these three give the third"
    )
    add_number(
        group, "--rolloff", None, f"of the root-raised-cosine pulse (default: {Waveform.rolloff})"
    )


def given_sample_rate(args: argparse.Namespace) -> float | None:
    """The sample rate, if the options of `add_rates` alone settle it."""
    if args.symbol_rate and args.samples_per_symbol:
        return description_from(args, Description()).sample_rate
    return checks.optional_positive("--sample-rate", args.sample_rate)


def description_from(args: argparse.Namespace, defaults: Description) -> Description:
    """Return `defaults`, overruled by the options of `add_rates`."""
    ratio = checks.optional_positive("--samples-per-symbol", args.samples_per_symbol)
    sample_rate = checks.optional_positive("--sample-rate", args.sample_rate)
    symbol_rate = checks.optional_positive("--symbol-rate", args.symbol_rate)
    if symbol_rate and ratio:
        if sample_rate and not math.isclose(
            sample_rate, symbol_rate * ratio, rel_tol=RATE_TOLERANCE
        ):
            raise ValueError(
                f"--sample-rate over --symbol-rate is {sample_rate / symbol_rate:g}, not the "
                f"{ratio:g} of --samples-per-symbol: give only two of the three"
            )
        sample_rate = sample_rate or symbol_rate * ratio
    elif symbol_rate:
        if known_rate := sample_rate or defaults.sample_rate:
            ratio = known_rate / symbol_rate
            if ratio <= MAX_SAMPLES_PER_SYMBOL and math.isclose(
                ratio, round(ratio), rel_tol=_ROUNDING
            ):
                ratio = float(round(ratio))
        elif defaults.samples_per_symbol:
            sample_rate = symbol_rate * defaults.samples_per_symbol
        else:
            raise ValueError("--symbol-rate needs --sample-rate or --samples-per-symbol with it")
    return defaults.updated(Description(None, sample_rate, ratio, args.rolloff))


def output_description(args: argparse.Namespace, defaults: Description) -> Description:
    """Like `description_from`, but spell out all that a reader of the output will need."""
    description = description_from(args, defaults)
    waveform = description.waveform()
    sample_rate = description.sample_rate or DEFAULT_SYMBOL_RATE * waveform.samples_per_symbol
    return replace(description, sample_rate=sample_rate, **vars(waveform))
