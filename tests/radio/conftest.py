"""A testbed that shares no code with the transmitter or the channel emulator."""

import runpy
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np
import pytest
from scipy import interpolate, signal

import massiveura as mu
from massiveura.radio import Frame, Report

SPAN = 10  # not the product's 8, as another transmitter would choose its own

_BLOCK_FIXTURES = runpy.run_path(Path(__file__).parents[1] / "blocks" / "conftest.py")
bench, make_bench = _BLOCK_FIXTURES["bench"], _BLOCK_FIXTURES["make_bench"]


def root_raised_cosine(sps, rolloff=0.35, span=SPAN):
    t = np.arange(-span * sps, span * sps + 1) / sps + 1e-7
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


@dataclass
class Capture:
    """What an array heard, the payloads of each frame, and where its first symbol peaks."""

    samples: np.ndarray
    sent: list
    peaks: np.ndarray


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2), np.float32) * 0.5**0.5).view(np.complex64)[..., 0]


def record(
    scheme,
    loads,
    antennas=8,
    ebn0=9.0,
    sps=4,
    start=0.0,
    offset=0.0,
    ppm=0.0,
    fading="slot",
    hardware=False,
    seed=0,
    extra=(),
    tail=20,
):
    """Send frames of `loads` users, `start` symbols into the capture (negative cuts them off).

    `hardware` adds DC, gains of +-3 dB and 16-bit rounding. `extra` payloads join every frame.
    """
    rng = np.random.default_rng(seed)
    sent, frames = [], []
    static = gaussian(rng, 1, max(loads) + len(extra), antennas)
    for users in loads:
        bits = rng.integers(0, 2, (users, scheme.payload_bits), np.uint8)
        sent.append([row.tobytes() for row in np.packbits(bits, axis=1)])
        symbols = scheme.encode([*sent[-1], *extra]).T
        draws = scheme.slots if fading == "slot" else 1
        gains = gaussian(rng, draws, symbols.shape[1], antennas)
        gains = static[:, : symbols.shape[1]] if fading == "static" else gains
        by_slot = symbols.reshape(scheme.slots, scheme.slot_length, -1)
        frames.append((by_slot @ gains).reshape(-1, antennas))
    symbols = np.concatenate(frames) * np.float32(np.sqrt(scheme.snr(ebn0)))
    spacing = sps * (1 + ppm * 1e-6)
    count = int((start + len(symbols) + tail) * spacing)
    if sps == 1:
        samples = np.zeros((count, antennas), np.complex64)
        samples[max(int(start), 0) :][: len(symbols) + min(int(start), 0)] = symbols[
            max(-int(start), 0) :
        ]
    else:
        fine = signal.upfirdn(root_raised_cosine(8), symbols, 8, axis=0)
        places = (np.arange(count) / spacing - start + SPAN) * 8
        spline = interpolate.CubicSpline(np.arange(len(fine)), fine, extrapolate=False)
        samples = np.nan_to_num(spline(places))
    samples = samples * np.exp(2j * np.pi * offset / sps * np.arange(count))[:, None]
    samples += np.sqrt(sps) * gaussian(rng, count, antennas)
    if hardware:
        samples *= 10 ** (rng.uniform(-3, 3, antennas) / 20)
        samples += samples.std() * gaussian(rng, antennas)
        samples = np.round(samples * (2000 / samples.std())) / 32768
    peaks = (start + scheme.frame_length * np.arange(len(loads))) * spacing
    return Capture(samples.astype(np.complex64), sent, peaks)


class Outcome:
    """The events of a receiver, sorted by kind. `decoded` holds the confident payloads."""

    def __init__(self, events):
        self.events = events
        self.frames = [event for event in events if isinstance(event, Frame)]
        sure = {
            frame.number: set(compress(frame.result.payloads, frame.result.confidences > 0.9))
            for frame in self.frames
        }
        self.decoded = {number: payloads for number, payloads in sure.items() if payloads}

    def reports(self, kind):
        return [event for event in self.events if isinstance(event, Report) and event.kind == kind]

    def error_rate(self, sent):
        """The missed share plus the false share, whatever the frames' numbers."""
        truth = {payload for frame in sent for payload in frame}
        found = [payload for frame in self.frames for payload in frame.result.payloads]
        right = len(truth & set(found))
        return 1 - right / len(truth) + (len(found) - right) / max(len(found), 1)


def receive(receiver, *parts, chunk=5000):
    """Push arrays in chunks, and take a number between them as a gap."""
    events = []
    for part in parts:
        if isinstance(part, int):
            receiver.gap(part)
            continue
        for start in range(0, len(part), chunk):
            events += receiver.push(part[start : start + chunk])
    return Outcome(events + receiver.flush())


@pytest.fixture(scope="session")
def small():
    """A scheme of short frames, which keeps the tests quick."""
    return mu.Scheme(48, 9, (0, *[5] * 9, 9, 9))


@pytest.fixture(name="record", scope="session")
def record_fixture():
    return record


@pytest.fixture(name="receive", scope="session")
def receive_fixture():
    return receive


@pytest.fixture(name="root_raised_cosine", scope="session")
def root_raised_cosine_fixture():
    return root_raised_cosine
