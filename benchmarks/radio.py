"""The receive flowgraph of a testbed: its sustained rate, and its errors with every impairment.

20 users, 8 antennas, Eb/N0 = 6 dB, 8 samples a symbol, an unknown start, a carrier offset of 5 %
of the symbol rate, 20 ppm of drift, DC, gains of +-3 dB and 16-bit samples. No radio is used.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

import massiveura as mu
from massiveura.channel import Channel, random_payloads
from massiveura.metrics import message_errors
from massiveura.radio import Frame, PulseShaper, StreamReceiver, Waveform

USERS, ANTENNAS, EBN0_DB = 20, 8, 6.0
SAMPLES_PER_SYMBOL, SAMPLE_RATE = 8, 200e3
CARRIER_OFFSET, DRIFT = 0.05, 20e-6


def record(
    scheme: mu.Scheme, users: int, frames: int, seed: int
) -> tuple[np.ndarray, list[list[bytes]]]:
    """Return the (time, antennas) samples of the array, and the payloads of each frame."""
    rng = np.random.default_rng(seed)
    sent = [random_payloads(rng, scheme, users) for _ in range(frames)]
    power = scheme.snr(EBN0_DB)
    channel = Channel(ANTENNAS, scheme.slot_length, scheme.slots, 0, gains=power, seed=seed)
    symbols = np.concatenate([channel.receive(scheme.encode(p), n) for n, p in enumerate(sent)])
    lead = rng.uniform(0, 0.95) * scheme.frame_length * SAMPLES_PER_SYMBOL
    count = int(lead + (len(symbols) + 50) * SAMPLES_PER_SYMBOL * (1 + DRIFT))
    places = np.arange(count) / (1 + DRIFT) - lead
    carrier = np.exp(2j * np.pi * CARRIER_OFFSET / SAMPLES_PER_SYMBOL * np.arange(count))
    samples = np.empty((count, ANTENNAS), np.complex64)
    for antenna in range(ANTENNAS):
        shaper = PulseShaper(Waveform(SAMPLES_PER_SYMBOL))
        shaped = np.concatenate([shaper.shape(symbols[:, antenna]), shaper.flush()])
        noise = rng.normal(0, np.sqrt(SAMPLES_PER_SYMBOL / 2), 2 * count).view(complex)
        heard = ndimage.map_coordinates(shaped, [places]) * carrier + noise
        heard = heard * 10 ** (rng.uniform(-3, 3) / 20) + rng.normal(0, 2, 2).view(complex)
        samples[:, antenna] = np.round(500 * heard) / 32768
    return samples, sent


def flowgraph_rate(scheme: mu.Scheme, samples: np.ndarray) -> tuple[float, int]:
    """Samples a second on each channel from file sources, acquisition included; and messages."""
    from gnuradio import blocks, gr, massiveura

    top = gr.top_block()
    receiver = massiveura.radio_receiver(scheme, ANTENNAS, SAMPLE_RATE, SAMPLES_PER_SYMBOL)
    top.msg_connect(receiver, "payloads", blocks.message_debug(), "store")
    with tempfile.TemporaryDirectory() as folder:
        for antenna in range(ANTENNAS):
            path = Path(folder) / f"antenna{antenna}.cf32"
            np.ascontiguousarray(samples[:, antenna]).tofile(path)
            top.connect(blocks.file_source(gr.sizeof_gr_complex, str(path)), (receiver, antenna))
        started = time.perf_counter()
        massiveura.run(top)
        return len(samples) / (time.perf_counter() - started), receiver.status.messages


def errors(
    scheme: mu.Scheme, samples: np.ndarray, sent: list[list[bytes]], overflow: slice | None
) -> tuple[float, int]:
    """The mean Pe of a frame, and how many frames gave no message."""
    receiver = StreamReceiver(scheme, ANTENNAS, Waveform(SAMPLES_PER_SYMBOL))
    lost = overflow or slice(0, 0)
    events = receiver.push(samples[: lost.start])
    receiver.gap(lost.stop - lost.start)
    events += receiver.push(samples[lost.stop :]) + receiver.flush()
    found = {event.number: event.result.payloads for event in events if isinstance(event, Frame)}
    decoded = [found.get(number, []) for number in range(len(sent))]
    rates = [message_errors(*pair).rate for pair in zip(sent, decoded, strict=True)]
    return float(np.mean(rates)), decoded.count([])


def measure(quick: bool, seed: int = 0) -> dict[str, float]:
    """Figures for the L100 and testbed presets, over 50 frames (4 if `quick`)."""
    frames = 4 if quick else 50
    figures: dict[str, float] = {}
    for name in ("L100", "testbed"):
        scheme = mu.Scheme.preset(name)
        samples, sent = record(scheme, USERS, frames, seed)
        rate, messages = flowgraph_rate(scheme, samples)
        middle, length = len(samples) // 2, scheme.frame_length * SAMPLES_PER_SYMBOL
        pe, empty = errors(scheme, samples, sent, None)
        _, empty_after = errors(scheme, samples, sent, slice(middle, middle + length // 2))
        idle_rate, false = flowgraph_rate(scheme, record(scheme, 0, frames // 2, seed)[0])
        figures |= {
            f"{name}_samples_per_second": rate,
            f"{name}_share_of_messages_delivered": messages / (USERS * frames),
            f"{name}_pe": pe,
            f"{name}_frames_lost_to_an_overflow": empty_after - empty,
            f"{name}_idle_samples_per_second": idle_rate,
            f"{name}_idle_false_messages": false,
        }
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="4 frames instead of 50")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for key, value in measure(arguments.quick, arguments.seed).items():
        print(f"{key:45} {value:.6g}")
