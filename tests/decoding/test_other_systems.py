"""What else an SDR hears is not taken for a mistake, or for this scheme. All are stand-ins."""

import re
from pathlib import Path

import numpy as np
import pytest

from massiveura.diagnosis import suspects
from massiveura.recordings.datatypes import Datatype


def _fsk(hertz, rate):
    return np.exp(2j * np.pi * np.cumsum(hertz) / rate)


def _held(values, seconds, rate):
    """Each value for `seconds`, which need not be whole samples."""
    places = np.arange(len(values) * seconds * rate - 1) / (seconds * rate)
    return np.asarray(values)[places.astype(int)]


def meter(rng, rate):
    """Wireless M-Bus in mode T: 100,000 chips a second, 50 kHz to either side."""
    chips = np.append([-1, 1] * 19, rng.choice([-1, 1], 1200))
    return _fsk(50e3 * _held(chips, 1e-5, rate), rate)


def utility_meter(rng, rate):
    """On-off keying in Manchester code, at 32,768 chips a second."""
    bits = rng.integers(2, size=96)
    return _held(np.stack([bits, 1 - bits], 1).ravel(), 1 / 32768, rate)


def weather_sensor(rng, rate):
    """On-off keying with the bits in the pulses' widths, and each row sent twice."""
    row = np.concatenate([[1, bit, 0] for bit in rng.integers(2, size=24)] + [[0] * 6])
    return _held(np.tile(row, 2), 2.5e-4, rate)


def aircraft(rng, rate):
    """ADS-B: replies of 112 bits, in the positions of pulses of 0.5 us, from near and far."""
    replies = []
    for bits in rng.integers(2, size=(20, 112)):
        chips = np.append([int(c) for c in "1010000101000000"], np.stack([bits, 1 - bits], 1))
        reply = _held(chips, 5e-7, rate) * rng.uniform(0.2, 1)
        hertz = np.full(len(reply), rng.uniform(-5e4, 5e4))
        replies += [reply * _fsk(hertz, rate), np.zeros(rng.integers(2000))]
    return np.concatenate(replies)


def lora(rng, rate):
    """A frame of chirps over 125 kHz, with 2^7 to 2^9 chips each."""
    chips = 2 ** rng.integers(7, 10)
    sweep = _held(np.arange(chips + 1) / chips - 0.5, 8e-6, rate) * 125e3
    shifts = [0] * 8 + [8, 16, *rng.integers(chips, size=12)]
    rising = [np.roll(sweep, -shift * len(sweep) // chips) for shift in shifts]
    falling = [-sweep, -sweep, -sweep[: len(sweep) // 4]]
    return _fsk(np.concatenate(rising[:10] + falling + rising[10:]), rate)


SYSTEMS = [meter, utility_meter, weather_sensor, aircraft, lora]


def heard(system, rate, seed):
    """Two bursts within 20 kHz of the centre, 15 to 30 dB above the noise."""
    rng = np.random.default_rng(seed)
    parts = [np.zeros(20_000)]
    for _ in range(2):
        burst = system(rng, rate) * 10 ** (rng.uniform(15, 30) / 20)
        parts += [burst * _fsk(np.full(len(burst), rng.uniform(-2e4, 2e4)), rate), parts[0]]
    samples = np.concatenate(parts)
    return samples + rng.normal(size=(len(samples), 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    ("kind", "rate", "preset"), [("cu8", 2e6, "aloha"), ("cf32", 1e6, "testbed")]
)
def test_another_system_changes_no_right_command(decode, monkeypatch, system, kind, rate, preset):
    monkeypatch.setattr(suspects, "UNTRIED_PRESETS", ["L100", "L200", "L320"])  # for the time
    monkeypatch.setattr(suspects, "KINDS", [])
    data, _ = Datatype.parse(kind, kind).pack(heard(system, rate, 0)[:, None].astype("c8") / 40)
    Path(f"x.{kind}").write_bytes(data)
    rates = f"--sample-rate {rate} --symbol-rate 125e3"
    outcome = decode(f"x.{kind} --antennas 1 --scheme {preset} {rates}")
    assert (outcome.status, outcome.lines) == (0, [])
    assert "another system's" in outcome.notes
    assert not re.search(
        "--|did find|preamble|slots|undecoded|range|more (than|users)", outcome.notes
    )
