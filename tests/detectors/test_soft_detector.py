"""The soft detector near its limits, in both back ends."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.detectors.beliefs import PowerPrior, learn
from massiveura.detectors.covariance_fit import CovarianceFitter
from massiveura.detectors.held import HeldUsers

BOOK = mu.Codebook.generate("dft", 40, 400)
on_both_backends = pytest.mark.parametrize("backend", ["native", "numpy"])


def slots(count, users, snr, antennas, book=BOOK):
    """The true powers and the sample covariances of slots with unit noise."""
    rng = np.random.default_rng(0)
    powers = rng.permuted(np.tile(snr * (np.arange(book.size) < users), (count, 1)), axis=1)
    fading, noise = (
        rng.normal(0, 0.5**0.5, (count, rows, 2 * antennas)).view(complex)
        for rows in (users, book.length)
    )
    columns = np.array([book.columns(np.flatnonzero(row)) for row in powers])
    return powers, mu.sample_covariance(snr**0.5 * columns @ fading + noise)


def detect(backend, *point, **options):
    """The detections, and their squared error over that of guessing no user at all."""
    truth, covariances = slots(*point)
    found = mu.Detector(BOOK, point[-1], backend=backend, **options).detect_all(covariances)
    return found, np.sum(([d.powers for d in found] - truth) ** 2) / np.sum(truth**2)


@on_both_backends
@pytest.mark.parametrize(
    ("users", "snr", "antennas", "most_error"),
    [
        (10, 1.12, 2000, 0.0008),
        (100, 0.2, 150, 0.0215),
        (20, 0.2, 8, 0.075),
        (80, 3, 100, 0.009),
        (40, 1, 8, 0.17),
    ],
    ids=["between levels", "heavy load", "few antennas", "little noise", "both"],
)
def test_powers_settle_close_to_the_truth(backend, users, snr, antennas, most_error):
    found, error = detect(backend, 3 if antennas > 1000 else 10, users, snr, antennas)
    assert error < most_error and all(detection.converged for detection in found)


@on_both_backends
def test_one_antenna_still_shows_the_noise_under_strong_users(backend):
    found, _ = detect(backend, 15, 3, 1000, 1)
    assert np.quantile([detection.noise_variance for detection in found], 0.25) > 0.4


@on_both_backends
def test_a_user_far_above_its_known_gain_is_found(backend):
    truth, covariances = slots(1, 5, 1, 200)
    detector = mu.Detector(BOOK, 200, upper_bounds=0.02, backend=backend)
    assert detector.detect(covariances[0]).powers[truth[0] > 0] == pytest.approx(0.02)


@on_both_backends
def test_the_effective_antennas_are_the_independent_ones(backend):
    book = mu.Codebook.generate("dft", 200, 1024)
    # Every column is barred from any power, so the model is the true one: noise alone.
    detector = mu.Detector(book, 8, False, "ml", 1, 1, upper_bounds=0, backend=backend)
    found = detector.detect_all(slots(20, 0, 1, 4, book)[1])
    assert np.mean([detection.antennas for detection in found]) == pytest.approx(4, rel=0.09)


@on_both_backends
def test_a_codebook_may_have_fewer_columns_than_the_prior_has_levels(backend):
    book = mu.Codebook.generate("dft", 16, 4)
    covariance = np.eye(16) + 1000 * book.columns([0]) @ book.columns([0]).conj().T
    detection = mu.Detector(book, 64, backend=backend).detect(covariance)
    assert detection.powers == pytest.approx([1000, 0, 0, 0], abs=5)
    assert detection.noise_variance == pytest.approx(1, rel=0.05)


def test_faint_columns_stay_out_of_the_model():
    fitter = CovarianceFitter(BOOK, slots(1, 10, 1, 32)[1], [1], 32, 1)
    models, prior, nobody = fitter.white(), PowerPrior(None), HeldUsers.nobody(1)
    for _ in range(10):
        beliefs = learn(fitter.measure(models, nobody), nobody, prior, 1)
        models, prior = fitter.move(models, beliefs, nobody), beliefs.prior
    assert 10 <= np.count_nonzero(models.slots[0].powers) < BOOK.size / 2
