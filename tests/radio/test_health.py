"""Frames and packets judge the antennas alike."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic, random_payloads
from massiveura.radio import StreamReceiver, Waveform
from massiveura.radio.health import deaf_antennas


@pytest.fixture(params=["frames", "packets"])
def heard(request, record, receive):
    """`heard(spoil)` is the receiver and its outcome, after `spoil(samples, noise)`."""

    def run(spoil, ebn0=10):
        rng = np.random.default_rng(1)
        if request.param == "frames":
            scheme = mu.Scheme.preset("testbed")
            capture = record(scheme, [6] * 4, 8, ebn0, 4, 100, fading="frame")
            samples, sent = capture.samples, capture.sent
        else:
            scheme = mu.Scheme.preset("aloha")
            sent = [random_payloads(rng, scheme, 24)]
            traffic = Traffic(sent[0], rng.uniform(0, 5 * scheme.frame_length, 24))
            samples = PacketChannel(scheme, antennas=8, gains=scheme.snr(ebn0)).receive(traffic)
        spoil(samples, 2**0.5 * rng.normal(size=(len(samples), 2)).view(complex)[:, 0])
        receiver = StreamReceiver(scheme, 8, Waveform(4), threads=1)
        outcome = receive(receiver, samples)
        assert outcome.error_rate(sent) == 0
        return receiver.status.antenna_states, outcome.reports("dead")

    return run


def test_a_deaf_antenna_and_one_40_db_down_are_both_named(heard):
    def spoil(samples, noise):
        samples[:, 2] = noise
        samples[:, 5] *= 0.01

    states, reports = heard(spoil)
    assert states == ("ok", "ok", "deaf", "ok", "ok", "silent", "ok", "ok")
    assert [report.message.split(":")[0] for report in reports] == [
        "antenna 5 is silent",
        "antenna 2 hears only noise",
    ]


@pytest.mark.parametrize("ebn0", [1, 30])
def test_sound_antennas_of_unequal_gains_are_not_blamed(heard, ebn0):
    def spoil(samples, noise):
        samples *= np.array([1, 0.05, 1, 5, 1, 0.3, 1, 1], np.float32)

    assert heard(spoil, ebn0) == (("ok",) * 8, [])


@pytest.mark.parametrize("users", [1, 2, 3, 5, 20])
def test_fading_alone_hardly_ever_passes_for_deafness(users):
    rng, blamed = np.random.default_rng(users), 0
    for snr in np.geomspace(3, 3000, 500):
        snrs = (1 + snr) * rng.gamma(users, 1 / users, 8) - 1
        blamed += len(deaf_antennas(snrs, users, 1, frozenset()))
    assert blamed <= 2  # of 4000
