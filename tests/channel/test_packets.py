"""The packet emulator, against the formula of its docstring and the laws that it draws from."""

import numpy as np
import pytest
from scipy import special, stats

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic, UniformDb, poisson_traffic

SCHEME = mu.Scheme(16, 6, (0, 3, 3, 3, 3, 6))
LENGTH = SCHEME.frame_length


def traffic(load, lengths, seed=0):
    return poisson_traffic(np.random.default_rng(seed), SCHEME, load, lengths)


def root_raised_cosine(t, b=0.35):
    top = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
    return np.where(abs(t) <= 8, top / (np.pi * t * (1 - (4 * b * t) ** 2)), 0)


def test_arrivals_are_poisson():
    starts = traffic(2.5, 2000).starts / LENGTH
    assert stats.kstest(np.diff(starts), stats.expon(scale=1 / 2.5).cdf).pvalue > 1e-3
    counts = [len(traffic(2.5, 4, seed).payloads) for seed in range(400)]
    assert (np.mean(counts), np.var(counts)) == pytest.approx((10, 10), rel=0.2)


@pytest.mark.parametrize("ratio", [2, 19.2])
def test_what_was_drawn_explains_the_samples(ratio):
    crystals = {"crystal_ppm": 1000, "carrier_frequency": 2e6, "symbol_rate": 1e4}
    channel = PacketChannel(SCHEME, 3, ratio, 0, UniformDb(0, 6), echo_delay=3, **crystals)
    sent = traffic(3, 3, seed=1)
    samples = channel.receive(sent)
    rebuilt, times = np.zeros_like(samples), np.arange(len(samples)) / ratio
    for number, (payload, start) in enumerate(zip(sent.payloads, sent.starts, strict=True)):
        drawn = channel.drawn(number)
        assert drawn.carrier_offset == pytest.approx(200e-6 * drawn.crystal_ppm)
        own = (times - start) * (1 + 1e-6 * drawn.crystal_ppm) - 8
        middle = (np.ceil(start * ratio) + round(LENGTH * ratio / 2 + 8 * ratio)) / ratio
        carrier = np.exp(2j * np.pi * drawn.carrier_offset * (times - middle))
        for delay, gains in zip(drawn.delays, drawn.channels, strict=True):
            pulses = root_raised_cosine(own[:, None] - delay - np.arange(LENGTH))
            rebuilt += np.outer(carrier * (pulses @ SCHEME.encode([payload])[0]), gains)
    assert len(sent.payloads) > 5
    assert np.linalg.norm(samples - rebuilt) < 2e-3 * np.linalg.norm(samples)


def test_power_and_noise_give_the_stated_snr_in_the_band():
    noise = PacketChannel(SCHEME, 50, 4, noise_variance=2).receive(Traffic([], [], 500))
    assert noise.shape == (2000, 50) and np.mean(abs(noise) ** 2) == pytest.approx(8, rel=0.02)
    one = Traffic([bytes(SCHEME.payload_bytes)], [3.3])
    signal = PacketChannel(SCHEME, 3000, 4, 0, gains=5.0, echo_delay=1).receive(one)
    assert np.sum(abs(signal) ** 2) / (3000 * 4 * LENGTH) == pytest.approx(5, rel=0.06)


def test_crystals_are_uniform_and_gains_are_taken_in_turn():
    channel = PacketChannel(SCHEME, 1, crystal_ppm=25, gains=[1, 2, 3])
    drawn = [channel.drawn(number) for number in range(300)]
    law = stats.uniform(-25, 50)
    assert stats.kstest([each.crystal_ppm for each in drawn], law.cdf).pvalue > 1e-3
    assert [each.power for each in drawn[:4]] == [1, 2, 3, 1]
    assert channel.max_carrier_offset == pytest.approx(0.183)


def test_doppler_is_in_cycles_a_packet():
    one = Traffic([bytes(SCHEME.payload_bytes)], [0])
    samples = PacketChannel(SCHEME, 4000, 2, 0, doppler=0.5).receive(one)
    first, later = samples[16], samples[16 + LENGTH]  # half a packet apart
    likeness = abs(np.vdot(first, later)) / np.linalg.norm(first) / np.linalg.norm(later)
    assert likeness == pytest.approx(special.j0(np.pi / 2), abs=0.04)


def test_phase_wander_is_in_radians_a_packet():
    sent = Traffic([bytes(SCHEME.payload_bytes)] * 300, 2 * LENGTH * np.arange(300))
    steady, wandering = (
        PacketChannel(SCHEME, 1, 2, 0, phase_wander=wander).receive(sent)[:, 0]
        for wander in (0, 0.3)
    )
    at = 4 * LENGTH * np.arange(300) + 2 * (LENGTH + 8) - 1
    assert np.std(np.angle(wandering[at] / steady[at])) == pytest.approx(0.3, rel=0.15)


def test_packets_take_the_measured_rows_in_turn():
    channel = PacketChannel(SCHEME, 3, measured=np.eye(3))
    assert [np.argmax(abs(channel.drawn(number).channels)) for number in range(4)] == [0, 1, 2, 0]


@pytest.mark.parametrize(
    "bad",
    [{"samples_per_symbol": 1}, {"crystal_ppm": -1}, {"crystal_ppm": 500}, {"symbol_rate": 0}],
    ids=str,
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        PacketChannel(SCHEME, 2, **bad)


def test_too_much_traffic_is_refused():
    with pytest.raises(ValueError, match="2,000,000 packets"):
        traffic(1e4, 10**6)


def test_a_carrier_drifts_about_its_middle_by_what_was_drawn():
    sent = Traffic(traffic(3, 3).payloads[:1], [0])
    still, drifting = (PacketChannel(SCHEME, 1, 2, 0, carrier_drift=drift) for drift in (0, 2))
    turned = (drifting.receive(sent) * still.receive(sent).conj())[16 : 16 + 2 * LENGTH, 0]
    lengths = np.arange(2 * LENGTH) / (2 * LENGTH) - 0.5
    drift = drifting.drawn(0).carrier_drift
    assert 0.1 < abs(drift) < 2
    assert np.angle(turned) == pytest.approx(np.pi * drift * lengths**2, abs=1e-4)


def test_chips_draw_their_index_and_filter_and_leave_other_draws_alone():
    ideal = PacketChannel("aloha-fsk", 1, 2)
    real = PacketChannel("aloha-fsk", 1, 2, index_error=0.02, bt=[0.5, 1])
    drawn = [real.drawn(number) for number in range(100)]
    indices = [each.modulation_index for each in drawn]
    assert stats.kstest(indices, stats.uniform(0.49, 0.02).cdf).pvalue > 1e-3
    assert {each.bt for each in drawn} == {0.5, 1}
    assert (ideal.drawn(7).modulation_index, ideal.drawn(7).bt) == (0.5, 0.5)
    assert ideal.drawn(7).channels == drawn[7].channels
    assert np.isnan(PacketChannel(SCHEME, 1).drawn(0).modulation_index)


def test_a_ramp_may_begin_before_the_stream():
    channel = PacketChannel("aloha-fsk", 1, 2, 0, ramp_bits=30, forced_preamble_bits=8)
    early, late = (channel.receive(Traffic([bytes(12)], [start])) for start in (0, 50))
    assert abs(early[0]) > 0 and early == pytest.approx(late[100:], abs=1e-5)


@pytest.mark.parametrize(
    "scheme, chip, cause",
    [
        ("aloha", {"bt": 1}, "`bt` is for FSK chips"),
        ("aloha-fsk", {"bt": [0.5, 0.1]}, "bt must be from 0.3"),
        ("aloha-fsk", {"bt": []}, "bt must be"),
        ("aloha-fsk", {"index_error": 2}, "a share"),
    ],
)
def test_impossible_chips_are_refused(scheme, chip, cause):
    with pytest.raises(ValueError, match=cause):
        PacketChannel(scheme, 1, **chip)


@pytest.mark.parametrize("more", [{}, {"echo_delay": 3, "rician_factor": 1, "crystal_ppm": 0}])
def test_the_stream_is_the_same_in_two_steps(more):
    scheme = mu.Scheme.preset("aloha")
    traffic = poisson_traffic(np.random.default_rng(1), scheme, 2, 2)
    channel = PacketChannel(scheme, 3, gains=100.0, **more)
    whole, in_steps = channel.receive(traffic), channel.carry(channel.transmitted(traffic))
    assert np.linalg.norm(whole - in_steps) < 0.01 * np.linalg.norm(whole)
