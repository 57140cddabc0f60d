from unittest import mock

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import Channel
from massiveura.detectors.covariance_fit import CovarianceFitter


@pytest.mark.parametrize("seed", range(3))
def test_a_tolerance_saves_passes_and_finds_the_same_users_on_both_back_ends(seed):
    book = mu.Codebook.generate("dft", 100, 2000)
    active = np.random.default_rng(seed).choice(book.size, 20, replace=False)
    samples = Channel(16, book.length, gains=0.3, seed=seed).receive(book.columns(active).T)

    def detect(backend, tolerance):
        detector = mu.Detector(book, 16, backend=backend, tolerance=tolerance)
        measure = CovarianceFitter.measure
        with mock.patch.object(CovarianceFitter, "measure", autospec=True) as measured:
            measured.side_effect = measure
            return detector.detect(mu.sample_covariance(samples)), measured.call_count

    (settled, passes), (early, fewer) = detect("numpy", 0), detect("numpy", 10)
    assert fewer < passes
    assert early.converged
    assert set(mu.active_largest(early.powers, 20)) == set(active)
    native = detect("native", 10)[0].interference
    assert abs(native - early.interference).max() < abs(native - settled.interference).max() / 3


@pytest.mark.parametrize("antennas", [1, 8, 40])
@pytest.mark.parametrize("kind", ["dft", "sphere"])
def test_the_samples_of_a_run_give_what_their_covariances_do(kind, antennas):
    book = mu.Codebook.generate(kind, 32, 200)
    channel = Channel(antennas, book.length, gains=30.0, seed=0)
    slots = np.array([channel.receive(book.columns([3, 50 + n]).T, n) for n in range(3)], "F")
    slots[1] = 0
    detector = mu.Detector(book, antennas, tolerance=10)
    wanted = detector.detect_all(mu.sample_covariance(slots))
    for found, other in zip(detector.detect_run(slots), wanted, strict=True):
        assert found.noise_variance == pytest.approx(other.noise_variance, rel=0.01)
        np.testing.assert_allclose(found.powers, other.powers, rtol=0.01, atol=0.01)
