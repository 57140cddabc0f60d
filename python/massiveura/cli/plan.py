"""Propose a scheme for a payload size, a load and an array, or give a packet scheme's figures.

It chooses the section size and the parity profile, simulates a few frames, and can write the
scheme file. The exit status is 1 if the request is infeasible or the simulation misses --target.
For packets, and for a given --scheme, it also gives airtime, bandwidth, sensitivity, charge,
devices a gateway, and the settings of an FSK chip.

examples:
  massiveura plan --payload-bytes 12 --users 300 --antennas 300 --slot-length 100
  massiveura plan --payload-bytes 12 --users 100 --antennas 8 --fading frame
  massiveura plan --payload-bytes 8 --users 10 --antennas 4 --ebn0 6 --packets
  massiveura plan --scheme aloha-fsk --chip SX1262 --antennas 5 --carrier-frequency 868.3M
"""

import argparse
import dataclasses
import itertools
from typing import Any

from massiveura import checks, files
from massiveura.air.codebook import KINDS
from massiveura.air.scheme import Scheme
from massiveura.cli import channel_options, options
from massiveura.cli.channel_options import given
from massiveura.cli.options import add_count
from massiveura.cli.signal_options import hertz
from massiveura.planning import ChipSettings, Deployment, LinkBudget, Plan, link_budget, plan
from massiveura.planning.link import OCCUPIED_SHARE, USUAL_MARGIN_DB

_OF_DESIGN = (
    *("users", "slot_length", "fading", "max_slots", "max_paths", "max_memory"),
    *("codebook", "frames"),
)
_NAMESAKES = (  # options that are arguments of `plan` as they stand
    *(*_OF_DESIGN, "antennas", "packets", "crystal_ppm", "symbol_rate", "carrier_frequency"),
    *("ebn0_db", "target", "receiver", "seed", "backend", "threads"),
)
# Each is a field of `Deployment`: its type, its value's name in the help, and its meaning.
_OF_LINK = {
    "symbol_rate": (hertz, "HZ", "a chip's bit rate"),
    "carrier_frequency": (hertz, "HZ", "turns ppm into hertz"),
    "noise_figure_db": (float, "DB", "of the gateway"),
    "tx_current_ma": (float, "MA", "of a device while it sends"),
    "duty_cycle_percent": (float, "PERCENT", "the most that a device may send"),
    "interval": (float, "SECONDS", "between one device's messages"),
}
_MC_A_MAH = 3600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subject = parser.add_mutually_exclusive_group(required=True)
    add_count(subject, "--payload-bits")
    add_count(subject, "--payload-bytes")
    subject.add_argument(
        "--scheme", metavar="NAME_OR_FILE", help="design nothing: take aloha, aloha-fsk or a file"
    )
    add_count(parser, "--users", "in one frame, or on the air at once")
    add_count(parser, "--antennas", "(default with --scheme: 1)")
    add_count(parser, "--slot-length", "in symbols (default: 100 under slot fading, else chosen)")
    situation = parser.add_mutually_exclusive_group()
    channel_options.add_fading(situation)
    situation.add_argument(
        "--packets", action="store_true", help="devices have their own clocks: add a preamble"
    )
    meaning = f"default: 0, or with --scheme {USUAL_MARGIN_DB:g} above the sensitivity"
    parser.add_argument("--ebn0", dest="ebn0_db", type=float, metavar="DB", help=meaning)
    options.add_number(parser, "--target", "PE", "default: 0.05", 0.05)
    add_count(parser, "--max-slots", f"the longest frame (default: {checks.MAX_SLOTS})")
    add_count(parser, "--max-paths", "expected paths (default: about 6 a user)")
    add_count(parser, "--max-memory", "default: half of it", metavar="MIB")
    options.add_choice(parser, "--codebook", KINDS, "default: dft")
    parser.add_argument(
        "--frames", type=int, metavar="N", help="to simulate; 0 skips it (default: 4 to 30)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the scheme and the simulation")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the scheme file")
    options.add_receiver(parser)
    options.add_force(parser)
    options.add_json(parser)

    link = parser.add_argument_group("packets")
    link.add_argument(
        "--chip",
        metavar="PART",
        help="such as SX1262, SX1276, RFM95, RFM69 or CC1101; a design is then gmsk, in packets",
    )
    channel_options.add_crystal(link)
    for name, (kind, metavar, meaning) in _OF_LINK.items():
        meaning += f" (default: {getattr(Deployment, name):g})"
        link.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=meaning)
    parser.set_defaults(misuse=parser.error)


def run(args: argparse.Namespace) -> int:
    _settle(args)
    deployment = Deployment(**given(args, vars(Deployment()))) if args.packets else None
    if args.output:
        files.refuse_overwrite(args.output, args.force)
    proposal = _propose(args) if args.scheme is None else None
    scheme = proposal.scheme if proposal else Scheme.resolve(args.scheme)

    table: dict[str, Any] = {"scheme": scheme.to_dict()}
    lines = {"frame": _frame(scheme)}
    if proposal:
        table = vars(proposal) | table | {"pe": proposal.pe and proposal.pe._asdict()}
        lines |= _design_report(proposal, args)
    if deployment:
        budget = link_budget(scheme, deployment)
        table |= {"deployment": vars(deployment), "link": dataclasses.asdict(budget)}
        lines |= _link_report(budget, deployment)
        for warning in budget.warnings:
            options.note(f"massiveura: warning: {args.as_flags(warning)}")
    if args.json:
        options.print_json(table)
    else:
        for name, value in lines.items():
            print(f"{name:20} {value}")
    if args.output:
        scheme.save(args.output, overwrite=args.force)
        options.note(f"wrote {args.output}")
    if proposal and proposal.shortfall:
        raise ValueError(proposal.shortfall)
    return 0


def _settle(args: argparse.Namespace) -> None:
    """Fill in what depends on other options, and refuse those that would have no effect."""
    args.packets |= args.scheme is not None or args.chip is not None
    if not args.packets:
        channel_options.refuse(args, _OF_LINK, "is for packets: add --packets")
    if args.scheme is not None:
        channel_options.refuse(args, _OF_DESIGN, "is for a design: leave it out with --scheme")
    elif args.users is None or args.antennas is None:
        args.misuse("a design needs --users and --antennas")
    elif args.ebn0_db is None:
        args.ebn0_db = 0.0


def _propose(args: argparse.Namespace) -> Plan:
    request = given(args, _NAMESAKES) | {"max_memory": args.max_memory and args.max_memory << 20}
    modulation = "linear" if args.chip is None else "gmsk"
    return plan(args.payload_bits or 8 * args.payload_bytes, modulation=modulation, **request)


def _frame(scheme: Scheme) -> str:
    text = f"{scheme.slots} slots of {scheme.slot_length} symbols, for {scheme.payload_bits} bits"
    if scheme.has_packets:
        text = f"a preamble of {scheme.preamble_length} symbols and {text}"
    return text + f" in {scheme.frame_length // 8} bytes" * scheme.modem.is_keyed


def _design_report(proposal: Plan, args: argparse.Namespace) -> dict[str, str]:
    scheme = proposal.scheme
    runs = [(bits, len(list(same))) for bits, same in itertools.groupby(scheme.parity_bits)]
    lines = {
        "sections": f"{scheme.section_bits} bits, {scheme.codebook.size} "
        f"{scheme.codebook.kind} columns",
        "parity bits": ", ".join(f"{n} x {bits}" if n > 1 else str(bits) for bits, n in runs),
        "rate": f"{proposal.rate:.4f} bits a symbol for each user",
        "spectral efficiency": f"{proposal.spectral_efficiency:.2f} bits a symbol",
        "outer rate": f"{proposal.outer_rate:.3f}",
        "expected paths": f"{proposal.peak_paths:.0f} at the most",
        "false messages": f"{proposal.false_messages:.2g} expected in a frame",
        "memory": f"about {max(proposal.memory_bytes / 2**20, 1):.0f} MiB to decode a frame",
    }
    if proposal.margin_db is None:  # the bound is that of receivers which see one slot at a time
        lines["outer rate"] += f" (entropy bound {proposal.entropy_bound:.3f})"
    else:
        del lines["false messages"]
        lines["margin"] = f"{proposal.margin_db:+.1f} dB, by the planner's model"
    if proposal.pe:
        value, low, high = proposal.pe
        unit, receiver = ("packet lengths", "packet") if args.packets else ("frames", args.receiver)
        lines["simulated Pe"] = (
            f"{value:.4f} (95 %: {low:.4f} to {high:.4f}) in {proposal.frames} {unit} "
            f"at {args.ebn0_db:g} dB, {receiver} receiver"
        )
    return lines


def _link_report(budget: LinkBudget, deployment: Deployment) -> dict[str, str]:
    lost = f"{100 * deployment.target:g} % lost"
    margin_db = budget.ebn0_db - budget.sensitivity_ebn0_db
    lines = {
        "airtime": f"{1e3 * budget.airtime:.2f} ms, at {budget.symbol_rate:.7g} symbols a second",
        "bandwidth": f"{budget.bandwidth / 1e3:.4g} kHz hold {100 * OCCUPIED_SHARE:g} % of the "
        f"power; {budget.channel_width / 1e3:.4g} kHz with +-{deployment.crystal_ppm:g} ppm at "
        f"{deployment.carrier_frequency / 1e6:g} MHz",
        "gateway": f"{deployment.antennas} antenna{'s' * (deployment.antennas > 1)}, noise figure "
        f"{deployment.noise_figure_db:g} dB, Rayleigh fading, {lost}",
        "sensitivity": f"about {budget.sensitivity_dbm:.1f} dBm at each antenna "
        f"(Eb/N0 {budget.sensitivity_ebn0_db:.1f} dB)",
        "load": f"about {budget.load:.0f} packets at once, {abs(margin_db):.1f} dB "
        f"{'below' if margin_db < 0 else 'above'} the sensitivity",
        "devices": f"about {float(f'{budget.devices:.2g}'):,.0f} a gateway, each with a message "
        f"every {deployment.interval:g} s",
        "charge": f"{budget.charge_mc:.3g} mC ({1e3 * budget.charge_mc / _MC_A_MAH:.3g} uAh) a "
        f"message, at {deployment.tx_current_ma:g} mA",
        "duty cycle": f"{budget.messages_an_hour} messages an hour for each device, at "
        f"{deployment.duty_cycle_percent:g} %",
    }
    return lines | _chip_report(budget.chip) if budget.chip else lines


def _chip_report(chip: ChipSettings) -> dict[str, str]:
    return {
        "chip": f"{chip.family}: {chip.bit_rate:.7g} bits a second, deviation "
        f"{chip.deviation:.7g} Hz, index {chip.index:.4f}",
        "registers": ", ".join(f"{name} = {value}" for name, value in chip.registers.items()),
        "RadioLib": f"setBitRate({chip.radiolib_bit_rate}), "
        f"setFrequencyDeviation({chip.radiolib_deviation})",
    }
