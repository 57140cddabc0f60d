"""What is live at which size: each mode from a file, and behind a source that is paced.

The rate is that of the command on all cores, with acquisition and any diagnosis, and without the
start-up. The paced source feeds a live `radio_receiver` in a fresh process.
"""

from __future__ import annotations

import contextlib
import io
import json
import math
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measuring import Figures, in_own_process, matrix_product_rate, peak_megabytes, timed
from streams import MAX_CARRIER_OFFSET, PILOTS, SYMBOL_RATE, Mode, numbered

from massiveura import backend
from massiveura.cli.main import main as command
from massiveura.metrics import message_errors
from massiveura.radio.frontend.decimator import OUTPUT_RATE, Decimator
from massiveura.radio.waveform import PULSE_SPAN


class Row(NamedTuple):
    mode: Mode
    lengths: int


FRAMES, PACKETS = Mode("testbed", 20, 8, 6), Mode("aloha", 20, 8, 6)
ROWS = {
    "frames": Row(FRAMES, 100),
    "frames, large array": Row(Mode("testbed", 100, 32, 0, 4), 40),
    "frames, largest array": Row(Mode("L100", 100, 64, -3, 4), 20),
    "frames, wide stream": Row(Mode("testbed", 5, 4, 10, 96), 40),
    "frames, lone bursts": Row(replace(FRAMES, silence=18), 95),
    "frames, idle": Row(replace(FRAMES, load=0), 100),
    "frames, a short crowd": Row(Mode("testbed", 2, 1, 30, 2, crowd=45), 200),
    "packets": Row(PACKETS, 100),
    "packets, powers over 30 dB": Row(replace(PACKETS, spread_db=30), 100),
    "packets, FSK chips": Row(replace(PACKETS, preset="aloha-fsk"), 100),
    "packets, a crowd": Row(Mode("aloha", 100, 8, 6, 4), 30),
    "packets, large array": Row(Mode("aloha", 20, 32, 0, 4), 40),
    "packets, one antenna": Row(Mode("aloha", 5, 1, 20, 19.2), 100),
    "packets, idle": Row(replace(PACKETS, load=0), 100),
    "packets, a short crowd": Row(Mode("aloha", 2, 1, 30, 2, crowd=45), 200),
    "pilots": Row(Mode("pilots", 20, 8, -8, 4), 2000),
    **{
        name.format(branch, kind): Row(replace(mode, load=load, foreign=kind), 100)
        for branch, mode in (("frames", FRAMES), ("packets", PACKETS))
        for kind in ("system", "seed")
        for name, load in (("{}, beside another {}", mode.load), ("{}, only another {}", 0))
    },
}
QUICK_LENGTHS = 4
MOST_RUNS, ENOUGH_SECONDS = 3, 3.0  # of the command, whose median counts
RADIO_BUFFER = 1 << 18  # samples, as the examples give their radio's source
TRANSFER = 128  # symbols that the paced source hands over at once


def run_command(mode: Mode, path: Path) -> tuple[list[bytes], float]:
    """The payloads that the command prints, and its seconds."""
    words = f"decode --scheme {mode.preset}"
    if mode.preset == "pilots":
        words = "detect --pilots {}x{}".format(*PILOTS)
    words += f" --quiet --antennas {mode.antennas} --sps {mode.samples_per_symbol}"
    words += f" --max-carrier-offset {MAX_CARRIER_OFFSET}"
    output, notes = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(notes):
        status, seconds = timed(lambda: command([*words.split(), str(path)]))
    if status:
        raise RuntimeError(notes.getvalue())
    lines = map(json.loads, output.getvalue().splitlines())
    if mode.preset == "pilots":
        return [user for line in lines for user in numbered(line["slot"], line["users"])], seconds
    return [bytes.fromhex(line["payload"]) for line in lines], seconds


def operations(mode: Mode, symbols: float, messages: int) -> float:
    """The real operations that any receiver of this design must do, however it goes about it.

    At each antenna, those are the two filters of the front end, at 4 a tap; one FFT over the N
    columns for each slot length, at 5 N log2 N; and one correlation and one subtraction of each
    message, at 8 a symbol. Searches and repeats are not counted, so they lower the share.
    """
    scheme, size = mode.scheme, mode.scheme.codebook.size
    decimator = Decimator(mode.waveform, mode.antennas, 0, MAX_CARRIER_OFFSET, "auto")
    filters = 4 * OUTPUT_RATE * (decimator.taps + 2 * PULSE_SPAN)
    columns = 5 * size * math.log2(size) / scheme.slot_length
    return mode.antennas * (symbols * (filters + columns) + 16 * messages * scheme.frame_length)


def from_file(mode: Mode, path: Path, sent: list[bytes]) -> Figures:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
        command(["decode", "--help"])  # which loads the command
    seconds: list[float] = []
    while len(seconds) < MOST_RUNS and sum(seconds) < ENOUGH_SECONDS:
        decoded, took = run_command(mode, path)
        seconds.append(took)
    symbols = path.stat().st_size / 8 / mode.antennas / mode.samples_per_symbol
    return {
        "rate": symbols / statistics.median(seconds),
        "flops": operations(mode, symbols, len(decoded)) / statistics.median(seconds),
        "pe": message_errors(sent, decoded).rate,
    }


def paced(mode: Mode, path: Path, sent: list[bytes]) -> Figures:
    """Latency runs from a message's last sample to its PDU, in frame lengths."""
    from gnuradio import blocks, gr, massiveura
    from gnuradio.massiveura.pdus import frame_entries, pdu_field

    from massiveura.flowgraphs.listener import Listener

    gr.logging().set_default_level(gr.log_levels.err)
    top, item = gr.top_block(), gr.sizeof_gr_complex * mode.antennas
    rate = SYMBOL_RATE * mode.samples_per_symbol
    receiver = massiveura.radio_receiver(
        mode.scheme,
        mode.antennas,
        rate,
        mode.samples_per_symbol,
        max_carrier_offset=MAX_CARRIER_OFFSET,
        live=True,
        separate_streams=False,
    )
    throttle = blocks.throttle(item, rate)
    throttle.set_max_noutput_items(round(TRANSFER * mode.samples_per_symbol))
    throttle.set_min_output_buffer(RADIO_BUFFER)
    top.connect(blocks.file_source(item, str(path)), throttle, receiver)
    arrivals: list[tuple[float, Any]] = []
    listener = Listener(lambda pdu: arrivals.append((time.perf_counter(), pdu)))
    top.msg_connect(receiver, "frames", listener, "in")
    started = time.perf_counter()
    massiveura.run(top)
    period = mode.scheme.frame_length / SYMBOL_RATE
    late = {
        payload: (arrived - started - pdu_field(pdu, "time")) / period - 1
        for arrived, pdu in arrivals
        for payload in frame_entries(pdu)
    }
    figures = {
        "hurried": receiver.status.hurried_frames,
        "dropped": receiver.status.dropped_frames,
        "memory": peak_megabytes(),
    }
    if waits := [late[payload] for payload in sent if payload in late]:
        figures["median"], figures["99 %"] = np.quantile(waits, [0.5, 0.99]).tolist()
    return {**figures, "lost": 1 - len(waits) / len(sent)} if sent else figures


def measure_row(mode: Mode, path: Path, sent: list[bytes]) -> Figures:
    """Pilots have no block that gives PDUs, and a short crowd is a test of a live receiver."""
    figures = {} if mode.preset == "pilots" else paced(mode, path, sent)
    return figures if mode.crowd else figures | from_file(mode, path, sent)


def measure(quick: bool) -> Figures:
    peak = matrix_product_rate() * backend.thread_count(None)
    figures = {"matrix_product_gflops": peak / 1e9}
    for name, (mode, lengths) in ROWS.items():
        samples, sent = mode.record(QUICK_LENGTHS if quick else lengths, seed=0)
        with tempfile.TemporaryDirectory() as folder:
            samples.tofile(path := Path(folder, "stream.cf32"))
            own = in_own_process(measure_row, mode, path, sent)
        if "flops" in own:
            own["share"] = own.pop("flops") / peak
        figures |= {f"{name}: {figure}": value for figure, value in own.items()}
    return figures


# The heading and the format of each figure.
COLUMNS = {
    "rate": ("symbols a second", ",.0f"),
    "share": ("share of the matrix-product rate", ".1%"),
    "pe": ("Pe", ".3f"),
    "lost": ("paced: lost", ".3f"),
    "hurried": ("hurried", ".0f"),
    "dropped": ("dropped", ".0f"),
    "median": ("latency: median", ".1f"),
    "99 %": ("99 %", ".1f"),
    "memory": ("peak MB", ".0f"),
}


def table(figures: Figures) -> str:
    """What `measure` returns, as Markdown."""
    headings = ["mode", "scheme", "users at once", "antennas", "dB", "samples a symbol"]
    headings += [heading for heading, _ in COLUMNS.values()]
    rows = [headings, ["---"] * len(headings)]
    for name, (mode, _) in ROWS.items():
        sizes = mode.load, mode.antennas, mode.ebn0_db, mode.samples_per_symbol
        rows.append([name, f"`{mode.preset}`", *(f"{size:g}" for size in sizes)])
        for figure, (_, style) in COLUMNS.items():
            value = figures.get(f"{name}: {figure}")
            rounded = round(value, -3) if value and figure == "rate" else value
            rows[-1].append("" if rounded is None else format(rounded, style))
    lines = [f"| {' | '.join(row)} |" for row in rows]
    peak = (
        f"The matrix-product rate of all cores was {figures['matrix_product_gflops']:.0f} GFLOP/s."
    )
    return "\n".join([*lines, "", peak])
