"""The fading, the noise and the large-scale models, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import massiveura as mu
from massiveura.channel import Channel, Given, PathLoss, UniformDb, random_payloads


def symbols(users, length, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random((users, length)))


def test_noise_is_white_circular_gaussian():
    noise = Channel(64, 100, 8, noise_variance=4.0).receive(np.zeros((0, 800)))
    assert noise.shape == (800, 64)
    assert noise.dtype == np.complex64
    for part in (noise.real, noise.imag):
        assert stats.kstest(part.ravel(), stats.norm(scale=np.sqrt(2)).cdf).pvalue > 1e-3
    assert abs(np.mean(noise**2)) < 0.1
    assert abs(np.mean(noise[100:] * noise[:-100].conj())) < 0.1


@pytest.mark.parametrize("users", [3, 8, 40])
def test_antennas_have_the_model_covariance(users):
    """40 users are drawn from the covariance, fewer through explicit fading."""
    sent, gains = symbols(users, 16), np.linspace(0.5, 2, users)
    channel = Channel(2000, 8, 2, noise_variance=3.0, gains=gains)
    received = np.hstack([channel.receive(sent, frame) for frame in range(10)])
    expected = (sent.T * gains) @ sent.conj() + 3 * np.eye(16)
    expected[:8, 8:] = expected[8:, :8] = 0
    error = received @ received.conj().T / received.shape[1] - expected
    assert np.abs(error).max() < 4 * expected[0, 0].real / np.sqrt(received.shape[1])


def test_noise_stays_right_far_below_a_crowd():
    sent = np.tile(symbols(1, 8), (20, 1))
    received = Channel(2000, 8, gains=1e7).receive(sent).astype(complex)
    eigenvalues = np.linalg.eigvalsh(received @ received.conj().T / 2000)
    assert eigenvalues[:-1] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("fading", "draws"), [("slot", 4), ("frame", 1)])
def test_fading_is_rayleigh_and_redrawn_as_asked(fading, draws):
    channel = Channel(1000, 5, 4, noise_variance=0, fading=fading, gains=2.0)
    received = channel.receive(np.ones((1, 20)))
    assert len(np.unique(received, axis=0)) == draws
    assert stats.kstest(np.abs(received[0]), stats.rayleigh().cdf).pvalue > 1e-3
    assert abs(np.vdot(received[0], channel.receive(np.ones((1, 20)), 1)[0])) < 300


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 12), st.integers(0, 2**40), st.sampled_from(["slot", "frame"]), st.booleans())
def test_a_frame_depends_on_seed_frame_and_symbols_alone(users, frame, fading, impaired):
    impairments = {"doppler": 0.2, "timing_offset": 0.3, "rician_factor": 1} if impaired else {}

    def channel(seed):
        return Channel(6, 4, 3, 1.0, fading, PathLoss(), seed, **impairments)

    sent, used = symbols(users, 12), channel(1)
    used.receive(sent, frame + 1)
    padded = np.asfortranarray(np.vstack([sent, np.zeros((5, 12))]))
    assert np.array_equal(used.receive(padded, frame), channel(1).receive(sent, frame))
    assert not np.allclose(used.receive(sent, frame), channel(2).receive(sent, frame))


IMPAIRED = {"doppler": 0.3, "rician_factor": 2, "correlation": 0.5}
IMPAIRED |= {"carrier_offset": 0.2, "timing_offset": 0.3}


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ({}, -4.2089 + 2.1678j),
        ({"fading": "frame"}, -4.9872 - 3.4411j),
        (IMPAIRED, -4.4031 - 0.8331j),
    ],
)
def test_a_seed_draws_what_it_did_in_version_1_0(options, stored):
    """Stored sweeps are resumed, so their remaining trials must meet the same channels."""
    channel = Channel(10, 6, 4, gains=UniformDb(0, 9), seed=3, **options)
    assert channel.receive(symbols(9, 24), 7)[-1, -1] == pytest.approx(stored, abs=1e-3)


def test_reported_gains_are_the_ones_applied():
    channel = Channel(4000, 4, noise_variance=0, gains=UniformDb(0, 20))
    powers = np.mean(np.abs(channel.receive(np.eye(4), frame=7)) ** 2, axis=1)
    assert powers == pytest.approx(channel.user_gains(10, frame=7)[:4], rel=0.07)


def decibels(model):
    return 10 * np.log10(model.draw(np.random.default_rng(0), 5000))


def test_uniform_db():
    assert stats.kstest(decibels(UniformDb(-5, 15)), stats.uniform(-5, 20).cdf).pvalue > 1e-3


def test_path_loss_spreads_users_evenly_over_the_ring():
    model = PathLoss(10.0, exponent=4, shadowing_db=0, cell_radius=500, min_distance=50)
    distance = 500 * 10 ** (-(decibels(model) - 10) / 40)
    assert stats.kstest(distance**2, stats.uniform(50**2, 500**2 - 50**2).cdf).pvalue > 1e-3


def test_shadowing_is_log_normal():
    model = PathLoss(shadowing_db=6, cell_radius=100, min_distance=100)
    assert stats.kstest(decibels(model), stats.norm(0, 6).cdf).pvalue > 1e-3


def test_random_payloads_fill_exactly_the_payload_bits():
    scheme = mu.Scheme(16, 7, [0, 3])
    values = [int.from_bytes(p) for p in random_payloads(np.random.default_rng(0), scheme, 200)]
    assert np.bitwise_or.reduce(values) == 0b1111_1111_1110_0000
    assert np.bitwise_and.reduce(values) == 0
    assert random_payloads(np.random.default_rng(0), scheme, 0) == []


@pytest.mark.parametrize(
    "bad",
    [
        {"antennas": 0},
        {"antennas": 10**9},
        {"noise_variance": -1},
        {"noise_variance": np.nan},
        {"fading": "fast"},
        {"fading": 1.5},
        {"fading": []},
        {"echo_delay": -1},
        {"echoes": 0},
        {"gains": -3.0},
        {"gains": [1, -1]},
        {"seed": -1},
        {"correlation": 1},
        {"doppler": 100},
        {"adc_bits": 0},
        {"rolloff": 0},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Channel(**{"antennas": 4, "slot_length": 8, **bad})


@pytest.mark.parametrize("sent", [np.ones(8), np.ones((2, 9)), np.full((1, 8), np.nan)])
def test_bad_symbols_are_refused(sent):
    with pytest.raises(ValueError, match="sent"):
        Channel(4, 8).receive(sent)


def test_too_few_given_gains_are_refused():
    with pytest.raises(ValueError, match="2 powers but there are 3 users"):
        Channel(4, 8, gains=Given([1, 2])).receive(np.ones((3, 8)))
