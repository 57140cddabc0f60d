"""Each impairment, against its closed form."""

import numpy as np
import pytest
from scipy import special, stats

from massiveura.channel import Channel


def coefficients(antennas, slot_length=1, slots=1, frames=1, **settings):
    """The (frames, symbols, antennas) channel of one user."""
    channel = Channel(antennas, slot_length, slots, noise_variance=0, **settings)
    ones = np.ones((1, slot_length * slots))
    return np.array([channel.receive(ones, frame) for frame in range(frames)])


@pytest.mark.parametrize("factor", [0.5, 10])
def test_rician_envelope(factor):
    envelope = np.abs(coefficients(500, frames=8, rician_factor=factor)).ravel()
    law = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(0.5 / (1 + factor)))
    assert stats.kstest(envelope, law.cdf).pvalue > 1e-3


def test_line_of_sight_is_one_plane_wave_for_the_frame():
    frame = coefficients(8, slots=3, rician_factor=1e12)[0]
    steps = frame[:, 1:] / frame[:, :-1]
    assert np.allclose(np.abs(frame), 1, atol=1e-4)
    assert np.allclose(steps, steps[0, 0], atol=1e-4)


def test_antenna_correlation_is_exponential():
    rows = coefficients(5, slots=100, frames=50, correlation=0.8).reshape(-1, 5)
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    assert np.allclose(rows.T @ rows.conj() / len(rows), 0.8**lags, atol=0.05)


def test_doppler_has_clarkes_autocorrelation():
    frames = coefficients(2000, 10, 6, frames=4, fading="frame", doppler=0.5)
    measured = np.mean(frames * frames[:, :1].conj(), axis=(0, 2))
    assert np.allclose(measured, special.j0(2 * np.pi * 0.05 * np.arange(60)), atol=0.04)


def test_doppler_leaves_redrawn_slots_independent():
    frames = coefficients(2000, 10, 2, frames=4, doppler=0.3)
    measured = np.mean(frames * frames[:, :1].conj(), axis=(0, 2))
    assert np.allclose(measured[:10], special.j0(2 * np.pi * 0.03 * np.arange(10)), atol=0.04)
    assert np.allclose(measured[10:], 0, atol=0.04)


def test_slow_fading_forgets_geometrically():
    frames = coefficients(4000, slots=12, frames=2, fading=0.8)
    assert np.allclose(
        np.mean(frames * frames[:, :1].conj(), (0, 2)), 0.8 ** np.arange(12), atol=0.04
    )
    assert np.allclose(np.mean(abs(frames) ** 2, (0, 2)), 1, atol=0.05)


def test_slow_fading_and_doppler_multiply():
    frames = coefficients(2000, 10, 3, frames=4, fading=0.9, doppler=0.2)
    lags = np.arange(30)
    expected = 0.9 ** (lags // 10) * special.j0(2 * np.pi * 0.02 * lags)
    assert np.allclose(np.mean(frames * frames[:, :1].conj(), (0, 2)), expected, atol=0.04)


def test_users_take_a_list_of_fadings_in_turn():
    channel = Channel(4000, 1, 2, fading=["frame", 0.5, 0])
    first, second = channel.realise(np.ones((4, 2))).coefficients[:, 0].transpose(1, 0, 2)
    assert np.allclose(np.mean(second * first.conj(), axis=1), [1, 0.5, 0, 1], atol=0.06)


def test_phase_wander_is_a_random_walk():
    rows = through_separate_antennas(np.ones((600, 100)), 100, phase_wander=0.4)
    assert np.allclose(np.var(np.angle(rows), axis=0)[[24, 99]], [0.04, 0.16], rtol=0.15)


def test_echoes_share_the_power_and_fade_apart():
    channel = Channel(200, 4, echo_delay=2.0, echoes=3, echo_decay_db=10, fading="frame")
    drawn = channel.realise(np.ones((200, 4)))
    paths = drawn.coefficients[:, :, 0].transpose(1, 0, 2).reshape(4, -1)
    powers = np.array([1000, 100, 10, 1]) / 1111
    assert np.allclose(
        paths @ paths.conj().T / 40000 / np.sqrt(np.outer(powers, powers)), np.eye(4), atol=0.03
    )
    assert stats.kstest(drawn.delays[:, 1:].ravel(), stats.uniform(0, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("fading", ["slot", "frame", 0.7])
@pytest.mark.parametrize("doppler", [0, 0.3])
def test_what_was_drawn_explains_the_samples(fading, doppler):
    """Each slot's middle symbol, rebuilt from the textbook raised cosine."""
    impairments = {"carrier_offset": 0.4, "timing_offset": 0.4, "echo_delay": 2, "doppler": doppler}
    impairments |= {"rician_factor": 1, "correlation": 0.5, "phase_wander": 0.5}
    channel = Channel(3, 20, 3, 0, fading, [1, 4, 9, 2], **impairments)
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 60)))
    drawn, middles = channel.realise(sent, 5), np.array([10, 30, 50])
    time = middles[:, None] - np.arange(60) - drawn.delays[:, :, None, None]
    pulses = np.sinc(time) * np.cos(0.35 * np.pi * time) / (1 - (0.7 * time) ** 2)
    rebuilt = np.einsum("upsn,un,upsa->sa", pulses, sent, drawn.coefficients)
    assert np.allclose(drawn.samples[middles], rebuilt, atol=2e-3)
    assert np.array_equal(drawn.samples, channel.receive(sent, 5))
    assert np.array_equal(drawn.channels, drawn.coefficients[:, 0, 1])


def test_the_drawn_carrier_offsets_are_the_ones_applied():
    drawn = Channel(1, 10, 2, 0, "frame", carrier_offset=0.3).realise(np.ones((1, 20)))
    turn = np.angle(drawn.samples[1, 0] / drawn.samples[0, 0]) / (2 * np.pi)
    assert turn == pytest.approx(drawn.carrier_offsets[0], abs=1e-6) and abs(turn) > 1e-3


def through_separate_antennas(sent, slot_length, frame=0, **settings):
    """Antenna k hears user k alone."""
    users, symbols = sent.shape
    slots = symbols // slot_length
    channel = Channel(users, slot_length, slots, 0, measured=np.eye(users), **settings)
    return channel.receive(sent, frame).T / np.sqrt(users)


def test_each_user_has_its_own_uniform_carrier_offset():
    rows = through_separate_antennas(np.ones((300, 40)), 20, carrier_offset=0.5)
    cycles_a_slot = 20 * np.angle(rows[:, 1:] / rows[:, :-1]) / (2 * np.pi)
    assert np.allclose(cycles_a_slot, cycles_a_slot[:, :1], atol=1e-4)
    assert stats.kstest(cycles_a_slot[:, 0], stats.uniform(-0.5, 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("rolloff", [0.2, 1.0])
def test_timing_offset_samples_a_raised_cosine(rolloff):
    impulses = np.zeros((200, 41))
    impulses[:, 20] = 1
    rows = through_separate_antennas(impulses, 41, timing_offset=0.4, rolloff=rolloff)
    delays = np.linspace(-0.45, 0.45, 2000)
    time = np.arange(-20, 21) - delays[:, None]
    pulses = np.sinc(time) * np.cos(np.pi * rolloff * time) / (1 - (2 * rolloff * time) ** 2)
    misfit = np.array([np.abs(row - pulses).max(axis=1) for row in rows])
    assert misfit.min(axis=1).max() < 1e-3
    assert stats.kstest(delays[misfit.argmin(axis=1)], stats.uniform(-0.4, 0.8).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("bits", "distortion"), [(1, 1 - 2 / np.pi), (2, 0.1188), (3, 0.03744), (4, 0.01154)]
)
def test_adc_reaches_the_least_distortion_of_a_uniform_quantiser(bits, distortion):
    """The figures are Max's, "Quantizing for minimum distortion" (1960)."""
    silence = np.zeros((0, 20000))
    exact = Channel(4, 20000, noise_variance=9).receive(silence)
    rounded = Channel(4, 20000, noise_variance=9, adc_bits=bits).receive(silence)
    assert len(np.unique(rounded[:, 0].real)) == 2**bits
    assert np.mean(np.abs(rounded - exact) ** 2) / 9 == pytest.approx(distortion, rel=0.04)


def test_adc_passes_silence():
    assert not Channel(2, 8, noise_variance=0, adc_bits=8).receive(np.zeros((1, 8))).any()
