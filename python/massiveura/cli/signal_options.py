"""The options that describe a sampled signal."""

import argparse
import math
from dataclasses import replace
from typing import Any

from massiveura import checks
from massiveura.radio import Waveform
from massiveura.recordings import Description

DEFAULT_SYMBOL_RATE = 125e3


def add_rates(group: Any, samples_per_symbol: str, sample_rate: str) -> None:
    """Add the rates and the pulse, with these words for their defaults."""
    group.add_argument(
        "--samples-per-symbol",
        "--sps",
        type=float,
        metavar="N",
        help=f"1, or any number from 2 (default: {samples_per_symbol})",
    )
    group.add_argument("--sample-rate", type=float, metavar="HZ", help=f"default: {sample_rate}")
    group.add_argument(
        "--symbol-rate", type=float, metavar="HZ", help="any two of these three give the third"
    )
    group.add_argument(
        "--rolloff",
        type=float,
        help=f"of the root-raised-cosine pulse (default: {Waveform.rolloff})",
    )


def description_from(args: argparse.Namespace, defaults: Description) -> Description:
    """Return `defaults`, overruled by the options of `add_rates`."""
    ratio = checks.optional_positive("--samples-per-symbol", args.samples_per_symbol)
    sample_rate = checks.optional_positive("--sample-rate", args.sample_rate)
    symbol_rate = checks.optional_positive("--symbol-rate", args.symbol_rate)
    if symbol_rate and ratio:
        if sample_rate and not math.isclose(sample_rate, symbol_rate * ratio, rel_tol=1e-6):
            raise ValueError(
                f"--sample-rate over --symbol-rate is {sample_rate / symbol_rate:g}, not the "
                f"{ratio:g} of --samples-per-symbol: give only two of the three"
            )
        sample_rate = symbol_rate * ratio
    elif symbol_rate:
        if known_rate := sample_rate or defaults.sample_rate:
            ratio = known_rate / symbol_rate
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
