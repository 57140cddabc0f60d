"""The sensitivity of acquisition: Pe of a stream from a random start and carrier.

Beside it stands the Pe of `mu.decode` on frames that are aligned for it. The fading lasts for a
frame, and the carrier is off by up to 10 % of the symbol rate.
"""

from __future__ import annotations

import argparse

import numpy as np
from streams import Mode

import massiveura as mu
from massiveura.channel import Channel, random_payloads
from massiveura.metrics import message_errors
from massiveura.radio import Frame, StreamReceiver


def stream_error_rate(mode: Mode, frames: int, seed: int) -> float:
    samples, sent = mode.record(frames, seed)
    receiver = StreamReceiver(mode.scheme, mode.antennas, mode.waveform)
    events = receiver.push(samples) + receiver.flush()
    found = [p for event in events if isinstance(event, Frame) for p in event.result.payloads]
    return message_errors(sent, found).rate


def aligned_error_rate(mode: Mode, frames: int, seed: int) -> float:
    scheme, rng = mode.scheme, np.random.default_rng(seed)
    shape, power = (mode.antennas, scheme.slot_length, scheme.slots), scheme.snr(mode.ebn0_db)
    channel = Channel(*shape, gains=power, fading="frame", seed=seed)
    sent, found = [], []
    for frame in range(frames):
        payloads = random_payloads(rng, scheme, mode.load)
        sent += payloads
        found += mu.decode(scheme, channel.receive(scheme.encode(payloads), frame)).payloads
    return message_errors(sent, found).rate


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("users", type=int)
    parser.add_argument("antennas", type=int)
    parser.add_argument("ebn0", type=float, nargs="+", help="in dB")
    parser.add_argument("--scheme", default="testbed")
    parser.add_argument("--frames", type=int, default=4, help="of each stream")
    parser.add_argument("--streams", type=int, default=10)
    args = parser.parse_args()
    for ebn0_db in args.ebn0:
        point = Mode(args.scheme, args.users, args.antennas, ebn0_db, samples_per_symbol=4)
        stream, aligned = (
            np.mean([rate(point, args.frames, seed) for seed in range(args.streams)])
            for rate in (stream_error_rate, aligned_error_rate)
        )
        print(f"{ebn0_db:6.1f} dB: Pe {stream:.3f} in the stream, {aligned:.3f} aligned")
