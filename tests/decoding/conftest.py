"""Short captures, and the command to decode them with."""

import functools
import json
from types import SimpleNamespace

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import Channel, PacketChannel, Traffic, random_payloads
from massiveura.cli.main import main
from massiveura.radio import PulseShaper, Waveform

SPS = 4
LEAD = 700  # samples before the first frame


@functools.cache
def _capture(preset, antennas, frames, payloads=None):
    rng = np.random.default_rng(7)
    scheme = mu.Scheme.preset(preset)
    users = 1 if antennas == 1 else 3
    payloads = list(payloads or random_payloads(rng, scheme, users * frames))
    gains = scheme.snr(24 if antennas == 1 else 14)
    if scheme.preamble_length:
        starts = LEAD / SPS + np.arange(len(payloads)) * (scheme.frame_length + 99) / users
        channel = PacketChannel(scheme, antennas, SPS, gains=gains, crystal_ppm=2)
        samples = channel.receive(Traffic(payloads, starts))
    else:
        channel = Channel(
            antennas, scheme.slot_length, scheme.slots, 0.0, gains=gains, fading="frame"
        )
        sent = [payloads[first : first + users] for first in range(0, len(payloads), users)]
        symbols = np.vstack(
            [channel.receive(scheme.encode(each), n) for n, each in enumerate(sent)]
        )
        shaper = PulseShaper(Waveform(SPS))
        samples = np.pad(np.vstack([shaper.shape(symbols), shaper.flush()]), [(LEAD, LEAD), (0, 0)])
        samples = samples + rng.normal(size=(*samples.shape, 2)) @ [1, 1j] * np.sqrt(SPS / 2)
    samples = (0.05 * samples / samples.std()).astype(np.complex64)
    samples.flags.writeable = False
    return SimpleNamespace(
        samples=samples,
        sent={payload.hex() for payload in payloads},
        lead=LEAD,
        frame_samples=SPS * scheme.frame_length,
    )


@pytest.fixture
def capture():
    """Return 4 samples a symbol of an easy channel, with the payloads that were sent."""
    return lambda preset="aloha", antennas=4, frames=3, payloads=None: _capture(
        preset, antennas, frames, payloads
    )


@pytest.fixture
def decode(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def decode(line):
        capsys.readouterr()
        status = main(["decode", *line.split()])
        output, notes = capsys.readouterr()
        lines = [json.loads(line) for line in output.splitlines()]
        payloads = {line["payload"] for line in lines}
        return SimpleNamespace(status=status, lines=lines, payloads=payloads, notes=notes)

    return decode
