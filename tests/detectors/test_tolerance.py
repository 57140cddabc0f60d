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
