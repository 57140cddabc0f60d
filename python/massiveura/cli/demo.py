"""Run a GNU Radio flowgraph in which 300 users send to 400 antennas at Eb/N0 = 0 dB.

The chain is codeword mapper, Rayleigh channel, covariance accumulator, activity detector and tree
stitcher. The receiver is told neither the noise, nor the users' power, nor their number.
"""

import argparse
import os
import resource
import sys
import time
from dataclasses import asdict
from typing import Any

from massiveura.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count = options.positive_integer
    options.add_scheme(parser)
    parser.add_argument("--users", type=count, default=300, metavar="N", help="default: 300")
    parser.add_argument("--antennas", type=count, default=400, metavar="M", help="default: 400")
    parser.add_argument("--ebn0", type=float, default=0.0, metavar="DB", help="default: 0")
    parser.add_argument("--frames", type=count, default=10, metavar="N", help="default: 10")
    parser.add_argument("--seed", type=int, default=0, help="of traffic and channel (default: 0)")
    parser.add_argument(
        "--feedback",
        action="store_true",
        help="receive with the one receiver block, which feeds decoded messages back",
    )
    options.add_receiver(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    report = _measure(args)
    if args.json:
        options.print_json(report)
    else:
        print(_TEXT.format_map(report))
    return 0


_TEXT = """\
{users} users, {antennas} antennas, Eb/N0 = {ebn0_db:g} dB, {payload_bits}-bit messages
frames      {frames}
sent        {sent}
decoded     {decoded}
missed      {missed}
false       {false}
error rate  {error_rate:.4f}
speed       {frames_per_second:.2f} frames/s, {symbols_per_second:.0f} symbols/s, \
{messages_per_second:.0f} messages/s
memory      {peak_memory_mb:.0f} MB at the peak
back end    {backend} ({detector}), {receiver} receiver"""


def _measure(args: argparse.Namespace) -> dict[str, Any]:
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")  # GNU Radio logs to stdout otherwise
    try:
        from gnuradio import gr
    except ImportError as error:
        raise ImportError(
            f"the demo needs GNU Radio ({error}): `massiveura info` prints the mend, "
            "and `massiveura simulate` works without it"
        ) from error
    from gnuradio import massiveura as blocks
    from gnuradio.massiveura.pdus import pdu_field

    from massiveura.flowgraphs.listener import Listener
    from massiveura.flowgraphs.loopback import Loopback

    scheme = options.scheme_from(args)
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
    progress = Listener(
        lambda pdu: options.note(
            f"frame {pdu_field(pdu, 'frame') + 1} of {args.frames}: "
            f"{pdu_field(pdu, 'count')} messages"
        )
    )
    flowgraph.msg_connect(flowgraph.receive_chain[-1], "frames", progress, "in")
    started = time.perf_counter()
    blocks.run(flowgraph)
    seconds = time.perf_counter() - started

    totals = flowgraph.counter.totals
    has_cxx_block = any(isinstance(block, gr.block) for block in flowgraph.receive_chain)
    detector = "C++ detector block" if has_cxx_block else "Python detector block"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "users": args.users,
        "antennas": args.antennas,
        "ebn0_db": args.ebn0,
        "payload_bits": scheme.payload_bits,
        **asdict(totals),
        "seconds": seconds,
        "frames_per_second": totals.frames / seconds,
        "symbols_per_second": totals.frames * scheme.frame_length / seconds,
        "messages_per_second": totals.decoded / seconds,
        "peak_memory_mb": peak / 1e6 * (1 if sys.platform == "darwin" else 1024),
        "backend": flowgraph.backend,
        "detector": "receiver block" if args.feedback else detector,
        "receiver": args.receiver,
    }
