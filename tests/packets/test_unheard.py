"""What was on the air and gave no message is named for what it is."""

import numpy as np
import pytest

import massiveura as mu

ALOHA = mu.Scheme.preset("aloha")


def spaced(air, ebn0, carriers):
    for number, carrier in enumerate(carriers):
        air.add(ebn0, start=4100.3 * number + 77, carrier=carrier)
    return air


@pytest.mark.parametrize("antennas, ebn0", [(1, 10), (1, 50), (8, 3), (8, 12)])
def test_the_packets_of_another_network_are_counted_and_are_no_interference(band, antennas, ebn0):
    air = spaced(band(antennas, 21, scheme=mu.Scheme.preset("aloha", seed=3)), ebn0, [None] * 10)
    air.scheme = ALOHA
    heard = air.receive()
    assert (heard.kinds, heard.receiver.status.undecoded) == (["undecoded"], 10)


@pytest.mark.parametrize("antennas, ebn0", [(1, 25), (8, 10), (8, 50)])
def test_devices_out_of_the_carrier_range_are_named_while_others_decode(band, antennas, ebn0):
    heard = spaced(
        band(antennas, 21), ebn0, [0.05, 0.22, -0.08, -0.3, 0, 0.34, 0.1, -0.2]
    ).receive()
    status = heard.receiver.status
    assert (status.messages, status.out_of_range, status.undecoded) == (4, 4, 0)
    assert heard.kinds == ["range"]
    (report,) = (event for event in heard.events if hasattr(event, "kind"))
    assert "carrier of +22." in report.message and "max_carrier_offset" in report.message


@pytest.mark.parametrize(
    "antennas, level_db, chips, width",
    [(1, 20, 256, 1), (4, 0, 256, 1), (1, 40, 512, 1), (4, 20, 1024, 2), (1, 10, 200, 0.75)],
)
def test_another_systems_chirps_are_not_our_preambles(band, antennas, level_db, chips, width):
    air = band(antennas, 24, carriers=0.25)
    count = round(2 * chips / width) if width != 0.75 else 2 * chips
    sweep = (np.arange(count) / count - 0.5) * min(width, 1.3)
    data = [np.roll(sweep, shift) for shift in air.rng.integers(count, size=16)]
    start = [sweep] * 8 + [np.roll(sweep, -16), np.roll(sweep, -32), -sweep, -sweep]
    frequency = np.concatenate([*start, -sweep[: count // 4], *data]) + 0.03
    wave = 10 ** (level_db / 20) * np.exp(1j * np.pi * np.cumsum(frequency))
    for first in (3000, 50_001):
        air.samples[first : first + len(wave)] += np.outer(wave, air.gaussian(antennas))
    heard = air.receive(max_paths=16)
    assert not heard.payloads and set(heard.kinds) <= {"interference"}
    assert not heard.receiver.status.undecoded


@pytest.mark.parametrize("first, later", [(1e-25, 1), (1, 1e15), (1e20, 1e-10)])
def test_the_gain_follows_the_stream(band, first, later):
    air = spaced(band(2, 9), 15, [None] * 4)
    air.samples[:14_000] *= np.float32(first)
    air.samples[14_000:] *= np.float32(later)
    heard = air.receive()
    assert air.errors(heard) == (0, 0)
    powers = [frame.result.powers[0] / ALOHA.snr(15) for frame in heard.frames]
    assert powers == pytest.approx([first**2] * 2 + [later**2] * 2, rel=0.2)
    assert "dead" not in heard.kinds
