"""The live path in each mode: the command's rate, the block's share of it, latency and drops.

Rates are in symbols a second, from a file that is in memory, acquisition included. Latency is
from a message's last sample to its PDU, in frame lengths, with a source paced at 125,000 symbols
a second.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import io
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr, massiveura
from gnuradio.massiveura.pdus import pdu_field
from measuring import Figures, timed
from streams import SYMBOL_RATE, Mode

from massiveura.cli.main import main as command
from massiveura.flowgraphs.listener import Listener
from massiveura.metrics import message_errors

MODES = {
    "frames": Mode("testbed", 20, 8, 6),
    "frames_idle": Mode("testbed", 0, 8, 6),
    "frames_bursts": Mode("testbed", 20, 8, 6, silence=18),
    "frames_wide": Mode("testbed", 5, 4, 10, samples_per_symbol=96),
    "packets": Mode("aloha", 20, 8, 6),
    "packets_idle": Mode("aloha", 0, 8, 6),
    "packets_one_antenna": Mode("aloha", 5, 1, 20, 19.2, max_carrier_offset=0.2),
}
REPEATS = 3
RADIO_BUFFER = 1 << 18  # samples, as the examples give their radio's source
TRANSFER = 128  # symbols that the paced source hands over at once


def run_command(mode: Mode, path: Path) -> tuple[list[bytes], float]:
    """The payloads that `massiveura decode` prints, and its seconds without the start-up."""
    words = f"--quiet --scheme {mode.preset} --antennas {mode.antennas}"
    words += f" --sps {mode.samples_per_symbol} --max-carrier-offset {mode.max_carrier_offset}"
    lines, notes = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(lines), contextlib.redirect_stderr(notes):
        status, seconds = timed(lambda: command(["decode", str(path), *words.split()]))
    if status:
        raise RuntimeError(notes.getvalue())
    messages = map(json.loads, lines.getvalue().splitlines())
    return [bytes.fromhex(message["payload"]) for message in messages], seconds


def flowgraph(mode: Mode, path: Path, is_paced: bool) -> tuple[gr.top_block, Any]:
    top, item = gr.top_block(), gr.sizeof_gr_complex * mode.antennas
    receiver = massiveura.radio_receiver(
        mode.scheme,
        mode.antennas,
        mode.sample_rate,
        mode.samples_per_symbol,
        max_carrier_offset=mode.max_carrier_offset,
        live=is_paced,
        separate_streams=False,
    )
    pacing = [blocks.throttle(item, mode.sample_rate)] if is_paced else []
    for throttle in pacing:
        throttle.set_max_noutput_items(round(TRANSFER * mode.samples_per_symbol))
        throttle.set_min_output_buffer(RADIO_BUFFER)
    top.connect(blocks.file_source(item, str(path)), *pacing, receiver)
    return top, receiver


def block_seconds(mode: Mode, path: Path) -> float:
    top, receiver = flowgraph(mode, path, is_paced=False)
    top.msg_connect(receiver, "payloads", blocks.message_debug(), "store")
    return timed(lambda: massiveura.run(top))[1]


def paced(mode: Mode, path: Path) -> Figures:
    top, receiver = flowgraph(mode, path, is_paced=True)
    arrivals: list[tuple[float, Any]] = []
    listener = Listener(lambda pdu: arrivals.append((time.perf_counter(), pdu)))
    top.msg_connect(receiver, "frames", listener, "in")
    started = time.perf_counter()
    massiveura.run(top)
    period = mode.waveform.frame_samples(mode.scheme) / mode.sample_rate
    late = [
        (arrived - started - pdu_field(pdu, "time")) / period - 1
        for arrived, pdu in arrivals
        if pdu_field(pdu, "count")
    ]
    figures = {"paced_dropped_frames": float(receiver.status.dropped_frames)}
    if late:
        figures |= {"latency_median": float(np.median(late)), "latency_worst": max(late)}
        figures["latency_worst_settled"] = max(late[len(late) // 5 :])  # past the first lock
    return figures


def measure_mode(mode: Mode, quick: bool) -> Figures:
    samples, sent = mode.record(lengths=6 if quick else 100, seed=0)
    symbols, repeats = len(samples) / mode.samples_per_symbol, 1 if quick else REPEATS
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stream.cf32"
        samples.tofile(path)
        del samples
        decoded = run_command(mode, path)[0]  # which also loads all that the command needs
        pairs = [(run_command(mode, path)[1], block_seconds(mode, path)) for _ in range(repeats)]
        return {
            "pe": message_errors(sent, decoded).rate,
            "command_rate": symbols / float(np.median([pair[0] for pair in pairs])),
            "block_share": float(np.median([pair[0] / pair[1] for pair in pairs])),
            **paced(mode, path),
        }


def measure(quick: bool, names: list[str] | None = None, pace: float = SYMBOL_RATE) -> Figures:
    """The figures of each mode, over 100 frame lengths (6 if `quick`)."""
    gr.logging().set_default_level(gr.log_levels.err)
    return {
        f"{name}_{figure}": value
        for name in names or MODES
        for figure, value in measure_mode(
            dataclasses.replace(MODES[name], symbol_rate=pace), quick
        ).items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modes", nargs="*", metavar="MODE", help=f"of {', '.join(MODES)}")
    parser.add_argument("--quick", action="store_true", help="6 frame lengths instead of 100")
    parser.add_argument(
        "--pace", type=float, default=SYMBOL_RATE, help="symbols a second, for the latency"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.modes) - set(MODES):
        parser.error(f"unknown mode {min(unknown)!r}")
    for key, value in measure(arguments.quick, arguments.modes, arguments.pace).items():
        print(f"{key:45} {value:.6g}")
