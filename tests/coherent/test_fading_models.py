"""The Kalman filter and smoother, against the Gaussian densities that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from massiveura.gaussians import complex_gaussian
from massiveura.receivers.coherent import fading, user_fit

GAINS = np.resize([1.0, 0.5, 2.0, 0.0, 1.5], 30)


def covariance(variance, memory):
    return variance * linalg.toeplitz(memory ** np.arange(len(GAINS)))


def heard(rng, variance, memory, antennas=32):
    values, vectors = np.linalg.eigh(covariance(variance, memory))
    channel = vectors * np.sqrt(values.clip(0)) @ complex_gaussian(rng, len(GAINS), antennas)
    return GAINS[:, None] * channel + complex_gaussian(rng, *channel.shape)


@pytest.mark.parametrize("memory", [1, 0.95, 0.6, 0])
def test_the_variance_and_the_memory_are_found(memory):
    outputs = heard(np.random.default_rng(0), 2.0, memory, antennas=256)
    model = fading.select(outputs, GAINS)
    assert model.memory == pytest.approx(memory, abs=1e-3)
    assert model.variance == pytest.approx(2.0, rel=0.2)


def test_the_smoother_gives_the_posterior():
    outputs = heard(np.random.default_rng(1), 2.0, 0.85)
    posterior = np.linalg.inv(np.linalg.inv(covariance(2.0, 0.85)) + np.diag(GAINS**2))
    means, variances = fading.smooth(outputs, GAINS, 2.0, 0.85)
    assert_allclose(means, posterior * GAINS @ outputs, atol=1e-6)
    assert_allclose(variances, np.diag(posterior))


@pytest.mark.parametrize(
    ("variance", "memory", "least", "most"), [(0, 1, 0, 5), (0.04, 1, 95, 100), (0.15, 0, 90, 100)]
)
def test_a_weak_ray_is_promising_and_noise_is_not(variance, memory, least, most):
    rng = np.random.default_rng(2)
    passed = sum(fading.is_promising(heard(rng, variance, memory), GAINS) for _ in range(100))
    assert least <= passed <= most


@pytest.mark.parametrize("turn", [-0.41, -0.13, 0.004, 0.27])
def test_a_channels_turn_from_slot_to_slot_is_found_between_the_bins(turn):
    channel = complex_gaussian(np.random.default_rng(0), 1, 4)
    outputs = channel * np.exp(2j * np.pi * turn * np.c_[:16])
    assert user_fit._periodogram_peak(outputs, anywhere=True) == pytest.approx(turn, abs=1e-3)
