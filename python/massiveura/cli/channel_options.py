"""The options that describe an emulated channel."""

import argparse
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.channel import (
    Channel,
    Constant,
    GainModel,
    Given,
    PacketChannel,
    PathLoss,
    Placement,
    SiteMap,
    UniformDb,
    load_measured,
)
from massiveura.channel.emulator import check_fading
from massiveura.channel.site_map import check_layout
from massiveura.cli.options import add_number
from massiveura.pilot_traffic import MAX_DECIBELS, draw_gains_db
from massiveura.radio.waveform import Waveform

# Each is a keyword of the channel: its type, its value's name in the help, and its meaning.
_Options = dict[str, tuple[type, str, str]]
_IMPAIRMENTS: _Options = {
    "rician_factor": (float, "K", "line-of-sight over scattered power, linear"),
    "correlation": (float, "RHO", "of neighbouring antennas, from 0 to below 1"),
    "doppler": (float, "CYCLES", "the largest Doppler shift, in cycles a slot or a packet"),
    "echo_delay": (float, "SYMBOLS", "each user has echoes, up to this late"),
    "echoes": (int, "N", f"how many (default: {Channel.echoes})"),
    "echo_decay_db": (float, "DB", f"from path to path (default: {Channel.echo_decay_db:g})"),
    "phase_wander": (float, "RADIANS", "a random walk's deviation after one frame or packet"),
    "adc_bits": (int, "BITS", "of I and of Q"),
}
_OF_FRAMES: _Options = {
    "carrier_offset": (float, "CYCLES", "of each user, up to +- this many cycles a slot"),
    "timing_offset": (float, "SYMBOLS", "of each user, up to +- this many symbols"),
}
_OF_PACKETS: _Options = {
    "carrier_drift": (float, "CYCLES", "over a packet, up to +- this many cycles a packet"),
    "index_error": (float, "SHARE", "of each chip's modulation index, up to +- this"),
    "ramp_bits": (float, "BITS", f"a chip's power rises (default: {PacketChannel.ramp_bits:g})"),
    "forced_preamble_bits": (int, "BITS", "of ...0101, between its ramp and the first byte"),
}
_OF_MAPS: _Options = {
    "power_control": (float, "SHARE", "of its mean loss that a user makes up (default: 0)"),
    "map_side": (float, "METRES", f"of the users' square (default: {SiteMap.side:g})"),
    "site_height": (float, "METRES", f"above the users (default: {SiteMap.height:g})"),
}
_FRAMES_ONLY = ("fading", *_OF_FRAMES)
_NOT_FOR_PILOTS = (*_OF_PACKETS, "bt")
_PACKETS_ONLY = ("crystal_ppm", "carrier_frequency", *_NOT_FOR_PILOTS)


def add_fading(group: Any) -> None:
    group.add_argument(
        "--fading",
        type=_fading,
        metavar="{slot,frame,RHO}",
        help="how often it is redrawn, or its correlation from slot to slot; users take a list "
        "such as frame,0.9 in turn (default: slot)",
    )


def add_crystal(group: Any) -> None:
    meaning = "each packet's carrier and clock are off by up to +- this much"
    add_number(group, "--crystal-ppm", "PPM", f"{meaning} (default: {PacketChannel.crystal_ppm:g})")


def add_channel(parser: argparse.ArgumentParser) -> None:
    """Add the fading and the impairments; `channel_from` and `packet_channel_from` read them."""
    fading = parser.add_argument_group("fading")
    add_fading(fading)
    powers = fading.add_mutually_exclusive_group()
    add_number(powers, "--spread-db", "DB", "users are up to this far above --ebn0")
    add_number(
        powers, "--path-loss", "EXPONENT", "users spread over a cell, whose edge is at --ebn0"
    )
    powers.add_argument(
        "--gains-db", type=float, nargs="+", metavar="DB", help="each user's power above --ebn0"
    )
    add_number(
        fading,
        "--shadowing-db",
        "DB",
        f"with --path-loss or --sites (default: {PathLoss.shadowing_db:g})",
    )
    fading.add_argument("--measured", metavar="FILE", help="replay matrices from .npy or .mat")
    fading.add_argument("--measured-variable", metavar="NAME", help="their name in a .mat file")
    fading.add_argument(
        "--measured-axes", metavar="AXES", help="their order (default: snapshots,users,antennas)"
    )

    on_a_map = parser.add_argument_group(
        "sites on a map",
        "--ebn0 is a user's at half the map's side from a site, unshadowed; with "
        "--power-control 1, every user's mean over all antennas. "
        f"--path-loss is {SiteMap.exponent} unless given.",
    )
    meaning = "share the antennas out over N sites on a grid, or over sites at X,Y X,Y ... metres"
    on_a_map.add_argument("--sites", nargs="+", metavar="N|X,Y", help=meaning)
    _add_options(on_a_map, _OF_MAPS)

    _add_options(parser.add_argument_group("impairments"), _OF_FRAMES | _IMPAIRMENTS)
    chips = parser.add_argument_group("impairments of packets, and of FSK chips")
    _add_options(chips, _OF_PACKETS)
    meaning = f"each chip has one of these Gaussian filters (default: {PacketChannel.bt})"
    chips.add_argument("--bt", type=float, nargs="+", help=meaning)

    packets = parser.add_argument_group("crystals: of each packet, or one for all pilots")
    add_crystal(packets)
    meaning = f"turns ppm into hertz (default: {PacketChannel.carrier_frequency / 1e6:g}e6)"
    add_number(packets, "--carrier-frequency", "HZ", meaning)


def channel_from(
    args: argparse.Namespace, scheme: Scheme, rolloff: float, antennas: int
) -> Channel:
    """The channel of `add_channel`, --ebn0 and --seed, with unit noise.

    It has `antennas`, rounded up to fill its sites, unless --antennas or a measurement sets them.
    """
    refuse(args, _PACKETS_ONLY, "is for packets: use a scheme with a preamble, such as aloha")
    shared = _shared(args, scheme.snr(args.ebn0), antennas) | given(args, _FRAMES_ONLY)
    return Channel(slot_length=scheme.slot_length, slots=scheme.slots, rolloff=rolloff, **shared)


def packet_channel_from(
    args: argparse.Namespace, scheme: Scheme, waveform: Waveform, sample_rate: float, antennas: int
) -> PacketChannel:
    """Like `channel_from`, for a scheme with a preamble."""
    refuse(args, _FRAMES_ONLY, "is for shared frames: packets take --crystal-ppm and --doppler")
    return PacketChannel(
        scheme,
        samples_per_symbol=waveform.samples_per_symbol,
        rolloff=waveform.rolloff,
        symbol_rate=sample_rate / waveform.samples_per_symbol,
        **_shared(args, scheme.snr(args.ebn0), antennas) | given(args, _PACKETS_ONLY),
    )


def pilot_channel_from(
    args: argparse.Namespace, pilots: Pilots, rolloff: float, antennas: int
) -> tuple[Channel, Placement]:
    """Like `channel_from`, without noise; and each user's gains, for all slots."""
    refuse(args, ("fading", "adc_bits", *_NOT_FOR_PILOTS), "is not for pilots")
    shared, size = _shared(args, 1.0, antennas) | given(args, _OF_FRAMES), pilots.codebook.size
    model = shared["gains"]
    if isinstance(model, UniformDb):  # as `transmit` and `detect` draw them
        model = Given(10 ** (draw_gains_db(args.seed, size, args.spread_db) / 10))
    channel = Channel(slot_length=pilots.slot_length, noise_variance=0, rolloff=rolloff, **shared)
    return channel, model.place(np.random.default_rng(args.seed), size)


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that have a value."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def refuse(args: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Fail if one of these options was given, since it would have no effect."""
    for name in given(args, names):
        raise ValueError(f"{_flag(name)} {reason}")


def _add_options(group: Any, options: _Options) -> None:
    for name, (kind, metavar, meaning) in options.items():
        group.add_argument(_flag(name), type=kind, metavar=metavar, help=meaning)


def _shared(args: argparse.Namespace, snr: float, antennas: int) -> dict[str, Any]:
    measured = None
    if args.measured is not None:
        measured = load_measured(args.measured, args.measured_variable, args.measured_axes)
    elif args.measured_variable or args.measured_axes:
        raise ValueError("--measured-variable and --measured-axes need --measured")
    if not args.echo_delay:
        refuse(args, ("echoes", "echo_decay_db"), "needs --echo-delay")
    gains = _gains(args, snr)
    antennas += -antennas % gains.site_count
    return given(args, _IMPAIRMENTS) | {
        "antennas": args.antennas or (antennas if measured is None else measured.shape[2]),
        "gains": gains,
        "seed": args.seed,
        "measured": measured,
    }


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _fading(text: str) -> str | float | list[float]:
    def value(word: str) -> str | float:
        try:
            return float(word)
        except ValueError:
            return word

    try:
        return check_fading("it", [value(word) for word in text.split(",")])
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).removeprefix("it ")) from None


def _site_map(args: argparse.Namespace, snr: float) -> SiteMap:
    refuse(args, ("spread_db", "gains_db"), "and --sites are two laws of the gains: choose one")
    sites: Any
    try:
        is_count = len(args.sites) == 1 and "," not in args.sites[0]
        sites = int(*args.sites) if is_count else [[*map(float, s.split(","))] for s in args.sites]
    except ValueError:
        raise ValueError("--sites takes a number, or positions such as 0,500 1000,500") from None
    names = {"path_loss": "exponent", "map_side": "side", "site_height": "height"}
    options = given(args, ("path_loss", "shadowing_db", *_OF_MAPS))
    keywords = {names.get(name, name): value for name, value in options.items()}
    return SiteMap(snr, check_layout("--sites", sites), **keywords)


def _gains(args: argparse.Namespace, snr: float) -> GainModel:
    if args.sites is not None:
        return _site_map(args, snr)
    refuse(args, _OF_MAPS, "needs --sites")
    if args.path_loss is not None:
        return PathLoss(snr, args.path_loss, **given(args, ["shadowing_db"]))
    refuse(args, ["shadowing_db"], "needs --path-loss or --sites")
    if args.gains_db is not None:
        levels = [
            checks.within("--gains-db", db, -MAX_DECIBELS, MAX_DECIBELS) for db in args.gains_db
        ]
        return Given([snr * 10 ** (level / 10) for level in levels])
    if args.spread_db is not None:
        low = 10 * math.log10(snr)
        return UniformDb(low, low + checks.within("--spread-db", args.spread_db, 0, MAX_DECIBELS))
    return Constant(snr)
