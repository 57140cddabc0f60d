"""Run many users through a GNU Radio flowgraph, and count the errors. No radio is needed.

  paper     300 users, 400 antennas, 0 dB. The fading changes each slot. The chain is codeword
            mapper, Rayleigh channel, covariance accumulator, activity detector and tree stitcher.
  testbed   100 users, 8 antennas, 0 dB. They share clocks, and each one's channel lasts for the
            frame. The radio receiver finds the frames in a stream of samples.
  packets   20 packets on the air at once, 8 antennas, 0 dB. Each device sends when it likes, with
            a crystal that is up to 25 ppm off. With --scheme aloha-fsk they are FSK chips.

The receiver is told neither the noise, nor the users' power, nor their number.
"""

import argparse
import itertools
import os
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from massiveura import backend as backends
from massiveura import checks, memory, metrics
from massiveura.air.scheme import Scheme
from massiveura.channel import PacketChannel, Traffic, poisson_traffic, random_payloads
from massiveura.channel.traffic import MAX_PACKETS
from massiveura.cli import options
from massiveura.packet_count import refuse_frame_receiver
from massiveura.receivers.settings import DEFAULT_RECEIVER
from massiveura.receivers.table import receiver_names


class _Situation(NamedTuple):
    """The defaults of the options."""

    scheme: str
    users: int
    antennas: int


_SITUATIONS = {
    "paper": _Situation("L100", 300, 400),
    "testbed": _Situation("testbed", 100, 8),
    "packets": _Situation("aloha", 20, 8),
}
_CRYSTAL_PPM = 25.0  # an ADALM-Pluto's

_TEXT = """\
{users} {who}, {antennas} antennas, Eb/N0 = {ebn0_db:g} dB, {payload_bits}-bit messages
{unit:11} {frames}
sent        {sent}
decoded     {decoded}
missed      {missed}
false       {false}
error rate  {error_rate:.4f}
speed       {frames_per_second:.2f} {unit}/s, {symbols_per_second:.0f} symbols/s, \
{messages_per_second:.0f} messages/s
memory      {peak_memory_mb:.0f} MB at the peak
back end    {backend} ({detector}), {receiver} receiver"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "situation", nargs="?", type=str.lower, choices=_SITUATIONS, help="default: paper"
    )
    options.add_scheme(parser, None)
    options.add_count(parser, "--users", "in a frame, or on the air at once")
    options.add_count(parser, "--antennas")
    options.add_number(parser, "--ebn0", "DB", "default: 0", 0.0)
    options.add_count(parser, "--frames", "or packet lengths (default: 10)", default=10)
    parser.add_argument("--seed", type=int, default=0, help="of traffic and channel (default: 0)")
    parser.add_argument(
        "--feedback",
        action="store_true",
        help="for paper: receive with the one receiver block, which feeds decoded messages back",
    )
    meaning = f"of frames (default: list in the chain of five blocks, else {DEFAULT_RECEIVER})"
    options.add_choice(parser, "--receiver", receiver_names(), meaning)
    options.add_backend(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    scheme = _settle(args)
    _require_gnuradio()
    report = _report(args, scheme)
    if args.json:
        options.print_json(report)
    elif args.situation == "packets":
        print(_TEXT.format(who="packets on the air", unit="lengths", **report))
    else:
        print(_TEXT.format(who="users", unit="frames", **report))
    return 0


def _settle(args: argparse.Namespace) -> Scheme:
    """Fill in what the situation decides, and return the scheme."""
    args.scheme = args.scheme or _SITUATIONS[args.situation or "paper"].scheme
    scheme = options.scheme_from(args)
    args.situation = args.situation or ("packets" if scheme.has_packets else "paper")
    if scheme.has_packets != (args.situation == "packets"):
        has = "has a" if scheme.has_packets else "has no"
        raise ValueError(f"{args.scheme} {has} preamble, so it does not suit {args.situation}")
    if args.feedback and args.situation != "paper":
        raise ValueError("--feedback is for paper: the radio receiver always feeds messages back")
    defaults = _SITUATIONS[args.situation]
    args.users, args.antennas = args.users or defaults.users, args.antennas or defaults.antennas
    is_chain = args.situation == "paper" and not args.feedback
    args.receiver = args.receiver or ("list" if is_chain else DEFAULT_RECEIVER)
    if args.situation == "packets":
        refuse_frame_receiver(args.receiver)
    return scheme


def _require_gnuradio() -> None:
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")  # GNU Radio logs to stdout otherwise
    try:
        from gnuradio import gr  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"the demo needs GNU Radio ({error}): `massiveura info` prints the mend, "
            "and `massiveura simulate` works without it"
        ) from error


def _report(args: argparse.Namespace, scheme: Scheme) -> dict[str, Any]:
    found = (_paper if args.situation == "paper" else _over_the_air)(args, scheme)
    return {
        "situation": args.situation,
        "users": args.users,
        "antennas": args.antennas,
        "ebn0_db": args.ebn0,
        "payload_bits": scheme.payload_bits,
        "receiver": "packet" if args.situation == "packets" else args.receiver,
        "backend": backends.resolve(args.backend),
        **found,
        "frames_per_second": found["frames"] / found["seconds"],
        "symbols_per_second": found["frames"] * scheme.frame_length / found["seconds"],
        "messages_per_second": found["decoded"] / found["seconds"],
        "peak_memory_mb": memory.peak_bytes() / 1e6,
    }


def _paper(args: argparse.Namespace, scheme: Scheme) -> dict[str, Any]:
    from gnuradio import gr
    from gnuradio.massiveura.pdus import pdu_field

    from massiveura.flowgraphs.loopback import Loopback

    flowgraph = Loopback(
        scheme,
        args.users,
        args.antennas,
        args.ebn0,
        args.frames,
        seed=args.seed,
        receiver=args.receiver,
        feedback=args.feedback,
        backend=args.backend,
        threads=args.threads,
    )

    def progress(pdu: Any) -> None:
        frame, count = pdu_field(pdu, "frame"), pdu_field(pdu, "count")
        options.note(f"frame {frame + 1} of {args.frames}: {count} messages")

    chain = flowgraph.receive_chain
    seconds = _timed_run(flowgraph, chain[-1], "frames", progress)
    language = "C++" if any(isinstance(block, gr.block) for block in chain) else "Python"
    detector = f"{language} detector block" if len(chain) > 1 else "receiver block"
    return asdict(flowgraph.counter.totals) | {"seconds": seconds, "detector": detector}


def _over_the_air(args: argparse.Namespace, scheme: Scheme) -> dict[str, Any]:
    from massiveura.flowgraphs.over_the_air import OverTheAir

    rng = np.random.default_rng(checks.integer("--seed", args.seed, 0))
    checks.integer("--users times --frames", args.users * args.frames, 1, MAX_PACKETS)
    if args.situation == "packets":
        traffic, ppm = poisson_traffic(rng, scheme, args.users, args.frames), _CRYSTAL_PPM
    else:
        traffic, ppm = _shared_frames(rng, scheme, args.users, args.frames), 0.0
    gain = scheme.snr(args.ebn0)
    channel = PacketChannel(scheme, args.antennas, gains=gain, seed=args.seed, crystal_ppm=ppm)
    flowgraph = OverTheAir(
        channel, traffic, receiver=args.receiver, backend=args.backend, threads=args.threads
    )
    heard = itertools.count(1)

    def progress(_pdu: Any) -> None:
        if (count := next(heard)) % args.users == 0:
            options.note(f"{count} of {len(traffic.payloads)} messages")

    seconds = _timed_run(flowgraph, flowgraph.receiver, "payloads", progress)
    errors = flowgraph.count.errors()
    total = metrics.total(errors)
    totals = {"frames": len(errors), **asdict(total), "error_rate": total.rate}
    return totals | {"seconds": seconds, "detector": "radio receiver block"}


def _shared_frames(rng: np.random.Generator, scheme: Scheme, users: int, frames: int) -> Traffic:
    """All users start together, and the stream begins at a time that the receiver must find."""
    starts = (rng.uniform(0.1, 0.9) + np.arange(frames)) * scheme.frame_length
    payloads = random_payloads(rng, scheme, users * frames)
    return Traffic(payloads, np.repeat(starts, users), frames * scheme.frame_length)


def _timed_run(flowgraph: Any, block: Any, port: str, progress: Callable[[Any], None]) -> float:
    from gnuradio import massiveura as blocks

    from massiveura.flowgraphs.listener import Listener

    listener = Listener(progress)
    flowgraph.msg_connect(block, port, listener, "in")
    started = time.perf_counter()
    blocks.run(flowgraph)
    return time.perf_counter() - started
