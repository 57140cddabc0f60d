"""Whole frames through the default receiver, blind and on one thread, on a channel that lasts."""

from __future__ import annotations

import statistics

import numpy as np
from measuring import Figures, baseline_slot_seconds, timed

import massiveura as mu
from massiveura.channel import Channel, random_payloads
from massiveura.metrics import message_errors

# preset, users, antennas, Eb/N0 in dB, fading, frames
CASES = {
    "testbed_easy": ("testbed", 20, 8, 6.0, "frame", 21),
    "testbed_limit": ("testbed", 20, 8, -4.0, "frame", 9),
    "L100_300_easy": ("L100", 300, 50, -9.0, "frame", 3),
    "L100_300_limit": ("L100", 300, 50, -11.7, "frame", 3),
    "L100_800": ("L100", 800, 50, -9.0, "frame", 3),
}
BESIDE_LIST = {
    "testbed_idle": ("testbed", 0, 8, 0.0, "slot", 21),
    "testbed_slot_fading": ("testbed", 20, 8, 2.0, "slot", 21),
    "L100_slot_fading": ("L100", 300, 300, -6.0, "slot", 5),
}


def _decode(case: tuple, quick: bool, **settings: object) -> tuple[float, float]:
    """The median seconds a frame, and the error rate."""
    preset, users, antennas, ebn0_db, fading, frames = case
    scheme, seconds, rates = mu.Scheme.preset(preset), [], []
    for seed in range(1 if quick else frames):
        sent = random_payloads(np.random.default_rng(seed), scheme, users)
        shape = antennas, scheme.slot_length, scheme.slots
        channel = Channel(*shape, gains=scheme.snr(ebn0_db), fading=fading, seed=seed)
        samples = channel.receive(scheme.encode(sent))
        result, took = timed(lambda y=samples: mu.decode(scheme, y, **{"threads": 1, **settings}))
        seconds.append(took)
        rates.append(message_errors(sent, result.payloads).rate)
    return statistics.median(seconds), statistics.mean(rates)


def measure(quick: bool) -> Figures:
    """Time in baseline slots, the gain of a second thread, and the cost over the list receiver."""
    unit = baseline_slot_seconds()
    figures = {"baseline_slot_s": unit}
    for name, case in list(CASES.items())[: 2 if quick else None]:
        seconds, figures[f"{name}_pe"] = _decode(case, quick)
        figures |= {f"{name}_s": seconds, f"{name}_baseline_slots": seconds / unit}
    if not quick:
        seconds = _decode(CASES["L100_300_limit"], quick, threads=2)[0]
        figures["two_threads_speed_up"] = figures["L100_300_limit_s"] / seconds
    for name, case in BESIDE_LIST.items():
        auto, listed = (_decode(case, quick, receiver=which)[0] for which in ("auto", "list"))
        figures |= {f"{name}_s": auto, f"{name}_over_list": auto / listed}
    return figures
