"""The options that describe an emulated channel."""

import argparse
import math

from massiveura import Scheme, checks
from massiveura.channel import (
    Channel,
    Constant,
    GainModel,
    Given,
    PathLoss,
    UniformDb,
    load_measured,
)

_DEFAULT_ANTENNAS = 100
_MAX_DECIBELS = 100
_IMPAIRMENTS = {
    "rician_factor": ("K", "line-of-sight over scattered power, linear"),
    "correlation": ("RHO", "of neighbouring antennas, from 0 to below 1"),
    "carrier_offset": ("CYCLES", "of each user, up to +- this many cycles a slot"),
    "timing_offset": ("SYMBOLS", "of each user, up to +- this many symbols"),
    "doppler": ("CYCLES", "the largest Doppler shift, in cycles a slot"),
}


def add_channel(parser: argparse.ArgumentParser) -> None:
    """Add the fading and the impairments; `channel_from` reads them."""
    fading = parser.add_argument_group("fading")
    fading.add_argument(
        "--fading",
        type=str.lower,
        choices=("slot", "frame"),
        default="slot",
        help="how often it is redrawn (default: slot)",
    )
    powers = fading.add_mutually_exclusive_group()
    powers.add_argument(
        "--spread-db", type=float, metavar="DB", help="users are up to this far above --ebn0"
    )
    powers.add_argument(
        "--path-loss",
        type=float,
        metavar="EXPONENT",
        help="users spread over a cell, whose edge is at --ebn0",
    )
    powers.add_argument(
        "--gains-db", type=float, nargs="+", metavar="DB", help="each user's power above --ebn0"
    )
    fading.add_argument(
        "--shadowing-db",
        type=float,
        metavar="DB",
        help=f"with --path-loss (default: {PathLoss.shadowing_db:g})",
    )
    fading.add_argument("--measured", metavar="FILE", help="replay matrices from .npy or .mat")
    fading.add_argument("--measured-variable", metavar="NAME", help="their name in a .mat file")
    fading.add_argument(
        "--measured-axes", metavar="AXES", help="their order (default: snapshots,users,antennas)"
    )

    impairments = parser.add_argument_group("impairments")
    for name, (metavar, meaning) in _IMPAIRMENTS.items():
        option = "--" + name.replace("_", "-")
        impairments.add_argument(option, type=float, default=0.0, metavar=metavar, help=meaning)
    impairments.add_argument("--adc-bits", type=int, metavar="BITS", help="of I and of Q")


def channel_from(args: argparse.Namespace, scheme: Scheme, rolloff: float) -> Channel:
    """The channel of `add_channel`, --antennas, --ebn0 and --seed, with unit noise."""
    measured = None
    if args.measured is not None:
        measured = load_measured(args.measured, args.measured_variable, args.measured_axes)
    elif args.measured_variable or args.measured_axes:
        raise ValueError("--measured-variable and --measured-axes need --measured")
    return Channel(
        args.antennas or (_DEFAULT_ANTENNAS if measured is None else measured.shape[2]),
        scheme.slot_length,
        scheme.slots,
        fading=args.fading,
        gains=_gains(args, scheme.snr(args.ebn0)),
        seed=args.seed,
        rolloff=rolloff,
        adc_bits=args.adc_bits,
        measured=measured,
        **{name: getattr(args, name) for name in _IMPAIRMENTS},
    )


def _gains(args: argparse.Namespace, snr: float) -> GainModel:
    if args.path_loss is not None:
        shadowing = PathLoss.shadowing_db if args.shadowing_db is None else args.shadowing_db
        return PathLoss(snr, args.path_loss, shadowing)
    if args.shadowing_db is not None:
        raise ValueError("--shadowing-db needs --path-loss")
    if args.gains_db is not None:
        levels = [_decibels("--gains-db", level, -_MAX_DECIBELS) for level in args.gains_db]
        return Given([snr * 10 ** (level / 10) for level in levels])
    if args.spread_db is not None:
        low = 10 * math.log10(snr)
        return UniformDb(low, low + _decibels("--spread-db", args.spread_db, 0))
    return Constant(snr)


def _decibels(name: str, value: float, lowest: float) -> float:
    if not lowest <= checks.finite(name, value) <= _MAX_DECIBELS:
        raise ValueError(f"{name} must be from {lowest} to {_MAX_DECIBELS}, not {value:g}")
    return value
