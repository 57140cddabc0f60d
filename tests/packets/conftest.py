"""A field of devices that shares no pulse shaping with the receiver or the emulator."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import massiveura as mu
from massiveura.radio import Frame, StreamReceiver, Waveform

ALOHA = mu.Scheme.preset("aloha")
SPAN = 8  # symbols from a packet's start to its first peak
STEPS = 1024
CHIP_LEAD = 40  # bits of a rising carrier and a preamble, before a chip's first byte


def _pulse_table(rolloff=0.35):
    t = np.arange(-SPAN * STEPS, SPAN * STEPS + 1) / STEPS + 1e-9
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return (top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))).astype(np.float32)


PULSE = _pulse_table()


def _shaped(symbols, t):
    whole = np.floor(t).astype(int)
    steps = np.rint((t - whole) * STEPS).astype(int)
    symbols = np.pad(symbols, 3 * SPAN)
    return sum(
        symbols[whole + k + 3 * SPAN] * PULSE[steps + (SPAN - k) * STEPS]
        for k in range(1 - SPAN, SPAN + 1)
    )


def _keyed(fifo, t, index=0.5, bt=0.5, forced=b"\x55\x55", fine=16):
    """What a chip sends `t` bits after its first byte begins: its filtered frequency, summed."""
    bits = 2.0 * np.unpackbits(np.frombuffer(forced + fifo, np.uint8)) - 1
    frequency = np.repeat(np.pad(bits, CHIP_LEAD), fine)
    frequency = gaussian_filter1d(frequency, fine * np.sqrt(np.log(2)) / (2 * np.pi * bt))
    times = np.arange(1, len(frequency) + 1) / fine - CHIP_LEAD - 8 * len(forced)
    turns = np.interp(t, times, frequency.cumsum() / fine)
    envelope = np.clip((t + CHIP_LEAD) / 12, 0, 1) * np.clip((8 * len(fifo) + 7 - t) / 5, 0, 1)
    return envelope * np.exp(1j * np.pi * index * turns)


@dataclass
class Sent:
    """`start` is in symbols. `channel` is that in the packet's middle."""

    payload: bytes
    start: float
    carrier: float
    channel: np.ndarray


@dataclass
class Heard:
    events: list
    receiver: StreamReceiver

    @property
    def frames(self):
        return [event for event in self.events if isinstance(event, Frame)]

    @property
    def payloads(self):
        return [payload for frame in self.frames for payload in frame.result.payloads]

    @property
    def kinds(self):
        return [event.kind for event in self.events if not isinstance(event, Frame)]


@dataclass
class Band:
    """Noise of unit power in the band of the symbol rate, to which packets are added."""

    antennas: int
    lengths: float
    seed: int = 0
    sps: float = 2
    noise: float = 1.0
    carriers: float = 0.1
    scheme: mu.Scheme = ALOHA
    sent: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        count = int((self.lengths * self.scheme.frame_length + 100) * self.sps)
        self.samples = (
            self.gaussian(count, self.antennas) * np.float32(self.noise * self.sps) ** 0.5
        )

    def gaussian(self, *shape):
        parts = self.rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
        return parts.view(np.complex64)[..., 0]

    def add(self, ebn0, start=None, carrier=None, payload=None, ppm=0.0, phase=None, **chip):
        """Add a packet whose Eb/N0, averaged over the antennas, is exactly `ebn0`.

        `phase` is a function of the time in packets, in cycles. `chip` goes to `_keyed`.
        """
        rng, scheme, length = self.rng, self.scheme, self.scheme.frame_length
        start = rng.uniform(0, (self.lengths - 1) * length) if start is None else start
        carrier = rng.uniform(-self.carriers, self.carriers) if carrier is None else carrier
        channel = self.gaussian(self.antennas)
        channel *= np.sqrt(scheme.snr(ebn0) / np.mean(abs(channel) ** 2))
        packet = Sent(payload or rng.bytes(scheme.payload_bytes), start, carrier, channel)
        lead = CHIP_LEAD * (scheme.modulation == "gmsk")
        first = max(0, int((start - lead) * self.sps))
        places = np.arange(first, int((start + length + 2 * SPAN) * self.sps))
        t = (places / self.sps - start) / (1 + 1e-6 * ppm) - SPAN
        if lead:
            wave = _keyed(scheme.fifo_bytes(packet.payload), t, **chip)
        else:
            wave = _shaped(scheme.encode([packet.payload])[0], t)
        cycles = carrier * (t - (length - 1) / 2) + (phase(t / length) if phase else 0)
        wave *= np.exp(2j * np.pi * cycles).astype(np.complex64)
        self.samples[places[0] : places[-1] + 1] += np.outer(wave, channel)
        self.sent.append(packet)
        return packet

    def crowd(self, count, ebn0, spread_db=0.0, **flaws):
        for _ in range(count):
            self.add(ebn0 + self.rng.uniform(0, spread_db), **flaws)
        return self

    def receiver(self, **settings):
        settings = {"max_carrier_offset": self.carriers, "threads": 1, **settings}
        return StreamReceiver(self.scheme, self.antennas, Waveform(self.sps), **settings)

    def receive(self, chunk=1 << 30, **settings):
        receiver, events = self.receiver(**settings), []
        for start in range(0, len(self.samples), chunk):
            events += receiver.push(self.samples[start : start + chunk])
        return Heard(events + receiver.flush(), receiver)

    def errors(self, heard):
        """The numbers of missed messages, and of false or repeated ones."""
        sent = {packet.payload for packet in self.sent}
        right = len(sent & set(heard.payloads))
        return len(sent) - right, len(heard.payloads) - right


@pytest.fixture(scope="session")
def band():
    return Band


@pytest.fixture(scope="session")
def heard_of():
    return Heard
