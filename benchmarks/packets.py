"""The packet branch by itself: its rates, its latency in the stream, and a soak.

`radio.py` measures the same modes through the command and the block.
"""

from __future__ import annotations

import argparse
import statistics
import time

import numpy as np
from measuring import Figures, timed
from soak import WARM_UP, resident_mb
from streams import Mode

from massiveura.metrics import message_errors
from massiveura.radio import Frame, StreamReceiver

MODES = {
    "busy": Mode("aloha", 20, 8, 6),
    "idle": Mode("aloha", 0, 8, 6),
    "one_antenna": Mode("aloha", 5, 1, 20, 19.2, max_carrier_offset=0.2),
    "near_limit": Mode("aloha", 20, 8, -2),
}
CHUNKS_A_LENGTH = 4  # which is how finely latency is measured
SOAK_PACKETS = 100_000


def receiver_for(mode: Mode) -> StreamReceiver:
    return StreamReceiver(
        mode.scheme, mode.antennas, mode.waveform, max_carrier_offset=mode.max_carrier_offset
    )


def receive(mode: Mode, samples: np.ndarray) -> tuple[list[bytes], list[float]]:
    """The payloads, and the packet lengths of stream that passed between each one's end and it."""
    receiver, length = receiver_for(mode), mode.waveform.frame_samples(mode.scheme)
    chunk = int(length / CHUNKS_A_LENGTH)
    payloads, waits = [], []
    for start in range(0, len(samples), chunk):
        for event in receiver.push(samples[start : start + chunk]):
            if isinstance(event, Frame):
                payloads += event.result.payloads
                waits.append((start + chunk - event.sample) / length - 1)
    last = [event.result.payloads[0] for event in receiver.flush() if isinstance(event, Frame)]
    return payloads + last, waits


def measure_mode(mode: Mode, quick: bool) -> Figures:
    samples, sent = mode.record(lengths=6 if quick else 100, seed=0)
    symbols = len(samples) / mode.samples_per_symbol
    started = time.process_time()
    payloads, waits = receive(mode, samples)
    cpu_seconds = time.process_time() - started
    seconds = [timed(lambda: receive(mode, samples))[1] for _ in range(1 if quick else 3)]
    return {
        "pe": message_errors(sent, payloads).rate,
        "symbols_a_second": symbols / statistics.median(seconds),
        "symbols_a_cpu_second": symbols / cpu_seconds,
        "worst_wait_lengths": max(waits, default=0.0),
    }


def measure(quick: bool) -> Figures:
    return {
        f"{name}_{figure}": value
        for name, mode in MODES.items()
        for figure, value in measure_mode(mode, quick).items()
    }


def soak(quick: bool) -> Figures:
    """One recording, again and again through one receiver: memory must stay flat."""
    mode = MODES["busy"]
    samples, sent = mode.record(lengths=5 if quick else 25, seed=1)
    repeats = 10 if quick else -(-SOAK_PACKETS // len(sent))
    receiver, memory = receiver_for(mode), []
    for _ in range(repeats):
        receiver.push(samples)
        memory.append(resident_mb())
    receiver.flush()
    settled = memory[int(WARM_UP * repeats) :]
    return {
        "packets_sent": repeats * len(sent),
        "packets_received": receiver.status.messages,
        "memory_growth_mb": max(settled) - settled[0],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", action="store_true", help=f"{SOAK_PACKETS:,} packets")
    parser.add_argument("--quick", action="store_true", help="small sizes, as a check")
    arguments = parser.parse_args()
    for key, value in (soak if arguments.soak else measure)(arguments.quick).items():
        print(f"{key:45} {value:.6g}")
