"""Each SIMD kernel against its reference, on every instruction set that this processor has."""

import numpy as np
import pytest
from scipy import linalg, stats

import massiveura as mu
from massiveura import _core
from massiveura.detectors.mixture import Evidence, Mixture, weigh

PRECISIONS = [("complex64", 1e-4), ("complex128", 1e-12)]
CUTS = {"full": np.asarray, "lower": np.tril, "upper": np.triu}


@pytest.fixture(autouse=True, params=range(4))
def instruction_set(request):
    _core.kernels.skip_instruction_sets(request.param)
    yield
    _core.kernels.skip_instruction_sets(0)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(("precision", "error"), PRECISIONS)
@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (37, 5, 21), (64, 64, 64)])
def test_multiply(precision, error, rows, inner, columns):
    multiply = getattr(_core.kernels, precision).multiply
    for left_shape, cut_left in CUTS.items():
        for right_shape, cut_right in CUTS.items():
            left = cut_left(gaussian(0, rows, inner))
            right = cut_right(gaussian(1, inner, columns))
            plain = multiply(left, right, False, left_shape, right_shape, False)
            upper = multiply(left.conj().T, right, True, left_shape, right_shape, True)
            assert abs(plain - left @ right).max() < error
            assert abs(np.triu(upper - left @ right)).max() < error


@pytest.mark.parametrize(("precision", "error"), PRECISIONS)
@pytest.mark.parametrize("size", [1, 3, 16, 50, 100])
def test_cholesky_and_its_inverse(precision, error, size):
    kernel = getattr(_core.kernels, precision).cholesky_and_inverse
    samples = gaussian(2, size, 3 * size)
    matrix = samples @ samples.conj().T / size
    upper, inverse = kernel(np.triu(matrix))
    assert abs(upper - linalg.cholesky(matrix)).max() < error
    assert abs(inverse - linalg.inv(linalg.cholesky(matrix, lower=True))).max() < error
    with pytest.raises(ValueError, match="positive definite"):
        kernel(-matrix)


@pytest.mark.parametrize(("length", "antennas"), [(1, 1), (21, 7), (100, 150)])
def test_sample_covariances(length, antennas):
    slots = gaussian(4, 3, length, antennas)
    truth = np.einsum("sim,sjm->sij", slots, slots.conj()) / antennas
    assert abs(_core.sample_covariances(slots, 2) - truth).max() < 1e-5


@pytest.mark.parametrize("pilots", [gaussian(5, 37, 90), np.hstack([np.eye(9), np.ones((9, 1))])])
def test_the_sixteen_bit_forms_give_each_columns_matched_energy(pilots):
    # Told far too much noise, the detector's model is white and its energies are a^H R a / |a|^4.
    covariance = mu.sample_covariance(gaussian(6, len(pilots), 5))
    detector = mu.Detector(mu.Codebook.from_matrix(pilots), 5, False, "ml", 30, 1)
    forms = np.einsum("ik,ij,jk->k", pilots.conj(), covariance, pilots).real
    truth = forms / np.linalg.norm(pilots, axis=0) ** 4
    error = 1e-4 * 30 * np.sqrt(len(pilots)) / np.linalg.norm(pilots, axis=0).min() ** 2
    assert detector.detect(covariance).energy == pytest.approx(truth, abs=error)


def test_weigh_is_bayes_rule():
    rng = np.random.default_rng(3)
    count, prior = 101, Mixture(2.0 ** np.arange(-2, 5, 1 / 3), np.full(21, 0.005))
    interference, antennas = rng.uniform(0.5, 2, count), rng.choice([1, 8, 300], count)
    held = rng.choice([0, 3], count)
    means = interference + held + rng.choice([0, 1, 5], count)
    evidence = Evidence(
        rng.gamma(antennas, means / antennas).clip(max=16),
        interference,
        held,
        (0.1 * held) ** 2,
        antennas,
    )
    extra, activity, counts, log_marginal = _core.kernels.weigh(
        evidence, prior.levels, prior.shares
    )

    reference = weigh(evidence, prior)
    assert extra == pytest.approx(reference.extra, rel=2e-3, abs=2e-3)
    assert activity == pytest.approx(reference.activity, abs=1e-3)
    assert counts == pytest.approx(reference.counts, abs=0.01)
    assert log_marginal == pytest.approx(reference.log_marginal, abs=2e-3)

    powers = np.array([0, *prior.levels])[:, None]
    totals = interference + held + powers
    shapes = 1 / (1 / antennas + ((0.1 * held) ** 2 + (0.08 * powers) ** 2) / totals**2)
    joint = stats.gamma.pdf(evidence.energy, shapes, scale=totals / shapes)
    joint *= np.array([1 - prior.shares.sum(), *prior.shares])[:, None]
    assert activity == pytest.approx(1 - joint[0] / joint.sum(axis=0), abs=2e-3)
