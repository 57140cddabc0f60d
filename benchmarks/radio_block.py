"""The `radio_receiver` block: its rate beside the command's, and its latency behind a paced source.

20 users at once, 8 antennas, Eb/N0 = 6 dB and 8 samples a symbol, as frames and as packets, on a
channel that lasts. No radio is used.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, massiveura
from gnuradio.massiveura.pdus import pdu_field
from measuring import Figures, timed

import massiveura as mu
from massiveura.channel import Channel, PacketChannel, poisson_traffic, random_payloads
from massiveura.flowgraphs.listener import Listener
from massiveura.radio import PulseShaper, Waveform

USERS, ANTENNAS, EBN0_DB = 20, 8, 6.0
WAVEFORM, SAMPLE_RATE = Waveform(8), 1e6
RADIO_BUFFER = 1 << 18  # samples, as the examples give their radio's source
TRANSFER = 1024  # samples that the paced source hands over at once


def record(scheme: mu.Scheme, lengths: int) -> np.ndarray:
    """Return (time, antennas) samples of that many frame lengths."""
    if scheme.preamble_length:
        traffic = poisson_traffic(np.random.default_rng(0), scheme, USERS, lengths)
        ratio = WAVEFORM.samples_per_symbol
        return PacketChannel(scheme, ANTENNAS, ratio, gains=scheme.snr(EBN0_DB)).receive(traffic)
    shaper = PulseShaper(WAVEFORM)
    rng, power = np.random.default_rng(0), scheme.snr(EBN0_DB)
    channel = Channel(ANTENNAS, scheme.slot_length, scheme.slots, fading="frame", gains=power)
    sent = (scheme.encode(random_payloads(rng, scheme, USERS)) for _ in range(lengths))
    frames = (channel.receive(symbols, number) for number, symbols in enumerate(sent))
    return np.concatenate([*map(shaper.shape, frames), shaper.flush()])


def command_seconds(name: str, path: Path) -> float:
    command = [sys.executable, "-m", "massiveura", "decode", str(path), "--quiet", "--scheme", name]
    command += ["--antennas", str(ANTENNAS), "--sps", str(WAVEFORM.samples_per_symbol)]
    return timed(lambda: subprocess.run(command, capture_output=True, check=True))[1]


def block_seconds(name: str, path: Path) -> float:
    top, store = gr.top_block(), blocks.message_debug()
    receiver = massiveura.radio_receiver(name, ANTENNAS, SAMPLE_RATE, separate_streams=False)
    top.connect(blocks.file_source(ANTENNAS * gr.sizeof_gr_complex, str(path)), receiver)
    top.msg_connect(receiver, "payloads", store, "store")
    return timed(top.run)[1]


def paced(name: str, path: Path) -> Figures:
    """Latencies run from a message's last sample, in frame lengths."""
    length = WAVEFORM.frame_samples(mu.Scheme.preset(name))
    arrivals: list[tuple[float, float]] = []
    listener = Listener(
        lambda pdu: arrivals.append((time.perf_counter(), pdu_field(pdu, "sample")))
    )
    receiver = massiveura.radio_receiver(
        name, ANTENNAS, SAMPLE_RATE, live=True, separate_streams=False
    )
    item = ANTENNAS * gr.sizeof_gr_complex
    top, throttle = gr.top_block(), blocks.throttle(item, SAMPLE_RATE)
    throttle.set_max_noutput_items(TRANSFER)
    throttle.set_min_output_buffer(RADIO_BUFFER)
    top.connect(blocks.file_source(item, str(path)), throttle, receiver)
    top.msg_connect(receiver, "payloads", listener, "in")
    started = time.perf_counter()
    top.run()
    times, starts = np.transpose(arrivals)
    latencies = ((times - started) * SAMPLE_RATE - starts - 2 * WAVEFORM.delay) / length - 1
    return {
        "paced_messages": len(arrivals),
        "paced_dropped_frames": receiver.status.dropped_frames,
        "median_latency_frames": float(np.median(latencies)),
        "99th_percentile_latency_frames": float(np.quantile(latencies, 0.99)),
        "longest_latency_frames": float(latencies.max()),
    }


def measure(quick: bool) -> Figures:
    """Figures over 200 frame lengths (20 if `quick`). Both rates leave out the time to start."""
    lengths = 20 if quick else 200
    figures: Figures = {}
    for name in ("testbed", "aloha"):
        scheme = mu.Scheme.preset(name)
        samples = record(scheme, lengths)
        short = int(1.1 * WAVEFORM.frame_samples(scheme))
        symbols = (len(samples) - short) / WAVEFORM.samples_per_symbol
        with tempfile.TemporaryDirectory() as folder:
            whole, start = Path(folder, "whole.cf32"), Path(folder, "start.cf32")
            samples.astype(np.complex64).tofile(whole)
            samples[:short].astype(np.complex64).tofile(start)
            block_seconds(name, start)  # this process, unlike the command, loads its tables once
            command, block = (
                symbols / (seconds(name, whole) - seconds(name, start))
                for seconds in (command_seconds, block_seconds)
            )
            found = {
                "command_symbols_per_second": command,
                "block_symbols_per_second": block,
                "block_share_of_command": block / command,
                **paced(name, whole),
            }
        figures |= {f"{name}_{key}": value for key, value in found.items()}
    return figures
