"""Seeded points within half a decibel of where the packet branch stops working."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import PacketChannel, poisson_traffic
from massiveura.radio import StreamReceiver

ALOHA = mu.Scheme.preset("aloha")


# Each packet has exactly this Eb/N0. Up to 29 are missed, and at 0.5 dB less 39 or more.
@pytest.mark.parametrize(("antennas", "load", "ebn0"), [(1, 2, 1.8), (8, 10, -6), (32, 10, -10.3)])
def test_sensitivity(band, antennas, load, ebn0):
    air = band(antennas, 100 / load + 1).crowd(100, ebn0)
    heard = air.receive()
    missed, false = air.errors(heard)
    assert missed <= 33
    assert false <= 1
    assert all(frame.result.confidences[0] > 0.95 for frame in heard.frames)


def test_a_crowd_peels_off(band):
    air = band(4, 5).crowd(320, 6, spread_db=2)
    missed, false = air.errors(air.receive())
    assert missed <= 5
    assert false <= 1


def test_a_failed_candidate_is_tried_again_once_its_noise_has_fallen(band):
    air = band(1, 16).crowd(330, 6, spread_db=25)
    missed, false = air.errors(air.receive())
    assert missed <= 20  # 36 without such tries
    assert false <= 1


def test_weak_packets_come_out_from_under_strong_ones_with_drifting_clocks(band):
    air = band(2, 5)
    for _ in range(30):
        air.add(42, ppm=air.rng.uniform(-50, 50))
    heard = air.crowd(20, 2).receive()
    assert air.errors(heard) == (0, 0)
    assert heard.kinds == []


def test_echoes_fading_and_phase_wander(heard_of):
    rng = np.random.default_rng(1)
    traffic = poisson_traffic(rng, ALOHA, 15, 5)
    gains = ALOHA.snr(6) * 10 ** rng.uniform(0, 2, len(traffic.payloads))
    channel = PacketChannel(ALOHA, 8, 2, gains=gains, echo_delay=1, doppler=0.3, phase_wander=0.3)
    receiver = StreamReceiver(ALOHA, 8, channel.waveform, threads=1)
    heard = heard_of(receiver.push(channel.receive(traffic)) + receiver.flush(), receiver)
    assert len(set(traffic.payloads) - set(heard.payloads)) <= 1
    assert len(heard.payloads) == len(set(traffic.payloads) & set(heard.payloads))


def jam(air, level_db):
    """Bursts of another system, each from its own direction, on for half of the time."""
    for start in range(1000, len(air.samples) - 2500, 5000):
        tones = np.repeat(air.rng.choice([-0.05, 0.05], 250), 10) + air.rng.uniform(-0.1, 0.1)
        wave = 10 ** (level_db / 20) * np.exp(2j * np.pi * np.cumsum(tones))
        air.samples[start : start + 2500] += np.outer(wave, air.gaussian(air.antennas))
    return air


def test_a_bursty_jammer_is_nulled_and_reported(band):
    air = jam(band(8, 7).crowd(60, 0), 30)
    heard = air.receive()
    assert air.errors(heard) == (0, 0)
    assert heard.kinds == ["interference"]


@pytest.mark.parametrize("antennas", [1, 8])
def test_noise_and_other_systems_give_no_message(band, antennas):
    heard = band(antennas, 40, carriers=0.25).receive()
    assert heard.events == []
    assert heard.receiver.status.undecoded == 0
    heard = jam(band(antennas, 10), 20).receive()
    assert heard.payloads == []
    assert "interference" in heard.kinds


def test_another_network_gives_no_message_but_shows_its_preambles(band):
    air = band(4, 8, scheme=mu.Scheme.preset("aloha", seed=1)).crowd(30, 10)
    air.scheme = ALOHA
    heard = air.receive()
    assert heard.payloads == []
    assert heard.receiver.status.undecoded >= 25


def test_overload_is_reported_without_a_flood_of_false_messages(band):
    air = band(2, 4).crowd(150, 10)
    heard = air.receive()
    missed, false = air.errors(heard)
    assert missed > 50
    assert false == 0
    assert "overload" in heard.kinds


def test_a_packet_under_a_confidence_of_95_percent_is_withheld_and_the_log_says_so(band, caplog):
    with caplog.at_level("DEBUG", "massiveura.radio.packets"):
        frames = band(8, 16).crowd(150, -6).receive().frames
    assert 0.95 < min(frame.result.confidences[0] for frame in frames) < 0.995
    assert "and delivery needs 3.0" in caplog.text


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_log_says_where_and_why_a_preamble_gave_nothing(band, caplog, backend):
    air = band(2, 2, sps=4, scheme=mu.Scheme.preset("aloha", seed=1))
    air.add(10, 500, 0.05)
    air.scheme = ALOHA
    assert not air.receive(backend=backend).frames and not caplog.records
    with caplog.at_level("DEBUG", "massiveura.radio.packets"):
        air.receive(backend=backend)
    reasons = [
        record.args[2]
        for record in caplog.records
        if abs(record.args[0] - 4 * 508) < 3 and abs(record.args[1] - 0.05) < 0.002
    ]
    assert reasons[0].startswith("no message fits")
    assert reasons[-1] == "it is given up"


def test_a_packet_whose_end_is_missing_is_not_delivered(band):
    """The search follows the true start, and must then choose among endings that were not sent."""
    air = band(4, 42, seed=2, noise=0)
    for index in range(40):
        packet = air.add(6, index * (ALOHA.frame_length + 40))
        stop = int(2 * (packet.start + ALOHA.frame_length + 16))
        air.samples[stop - 2 * 64 * (3 + index % 4) - 16 : stop] = 0
    air.samples += air.gaussian(*air.samples.shape) * np.float32(2**0.5)
    assert air.receive().payloads == []
