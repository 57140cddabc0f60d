"""Propose a scheme for a payload size, a load and an array.

It chooses the section size and the parity profile, simulates a few frames, and can write the
scheme file. The exit status is 1 if the request is infeasible or the simulation misses --target.

examples:
  massiveura plan --payload-bytes 12 --users 300 --antennas 300 --slot-length 100
  massiveura plan --payload-bytes 12 --users 100 --antennas 8 --fading frame
  massiveura plan --payload-bytes 8 --users 10 --antennas 4 --ebn0 6 --packets
"""

import argparse
import itertools
from typing import Any

from massiveura import checks, files
from massiveura.air.codebook import KINDS
from massiveura.cli import channel_options, options
from massiveura.cli.options import add_count

_NAMESAKES = (  # options that are arguments of `plan` as they stand
    *("users", "antennas", "slot_length", "fading", "packets", "crystal_ppm", "target"),
    *("max_slots", "max_paths", "codebook", "frames", "receiver", "seed", "backend", "threads"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    size = parser.add_mutually_exclusive_group(required=True)
    add_count(size, "--payload-bits")
    add_count(size, "--payload-bytes")
    add_count(parser, "--users", "in one frame, or on the air at once", required=True)
    add_count(parser, "--antennas", required=True)
    add_count(parser, "--slot-length", "in symbols (default: 100 under slot fading, else chosen)")
    situation = parser.add_mutually_exclusive_group()
    channel_options.add_fading(situation)
    situation.add_argument(
        "--packets", action="store_true", help="devices have their own clocks: add a preamble"
    )
    channel_options.add_crystal(parser)
    options.add_number(parser, "--ebn0", "DB", "default: 0", 0.0)
    options.add_number(parser, "--target", "PE", "default: 0.05", 0.05)
    add_count(parser, "--max-slots", "the longest frame", default=checks.MAX_SLOTS)
    add_count(parser, "--max-paths", "expected paths (default: about 6 a user)")
    add_count(parser, "--max-memory", "default: half of it", metavar="MIB")
    options.add_choice(parser, "--codebook", KINDS, None, "dft")
    parser.add_argument(
        "--frames", type=int, metavar="N", help="to simulate; 0 skips it (default: 4 to 30)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the scheme and the simulation")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the scheme file")
    options.add_receiver(parser)
    options.add_force(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from massiveura.planning import plan

    if args.output:
        files.refuse_overwrite(args.output, args.force)
    proposal = plan(
        args.payload_bits or 8 * args.payload_bytes,
        ebn0_db=args.ebn0,
        max_memory=args.max_memory and args.max_memory << 20,
        **{name: getattr(args, name) for name in _NAMESAKES},
    )
    if args.json:
        pe = proposal.pe and proposal.pe._asdict()
        options.print_json(vars(proposal) | {"scheme": proposal.scheme.to_dict(), "pe": pe})
    else:
        for name, value in _report(proposal, args).items():
            print(f"{name:20} {value}")
    if args.output:
        proposal.scheme.save(args.output, overwrite=args.force)
        options.note(f"wrote {args.output}")
    if proposal.shortfall:
        raise ValueError(proposal.shortfall)
    return 0


def _report(proposal: Any, args: argparse.Namespace) -> dict[str, str]:
    scheme = proposal.scheme
    runs = [(bits, len(list(same))) for bits, same in itertools.groupby(scheme.parity_bits)]
    lines = {
        "frame": f"a preamble of {scheme.preamble_length} symbols and "
        * args.packets
        + f"{scheme.slots} slots of {scheme.slot_length} symbols, "
        f"for {scheme.payload_bits} bits",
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
            f"at {args.ebn0:g} dB, {receiver} receiver"
        )
    return lines
