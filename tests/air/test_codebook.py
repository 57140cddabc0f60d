import pickle

import numpy as np
import pytest
from scipy import stats

import massiveura as mu
from massiveura.detectors.operators import operator_for

KINDS = ["dft", "sphere", "unit-modulus"]
SHAPES = [(12, 64), (9, 101), (16, 5), (8, 8), (1, 3)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("length", "size"), SHAPES)
def test_the_operator_is_the_matrix(kind, length, size):
    rng = np.random.default_rng(0)
    book = mu.Codebook.generate(kind, length, size, seed=4)
    matrix, operator = book.matrix(), operator_for(book)
    powers = rng.exponential(size=size) * (rng.random(size) < 0.7)
    weights = rng.normal(size=(length, length)) + 1j * rng.normal(size=(length, length))
    weights += weights.conj().T

    assert np.linalg.norm(matrix, axis=0) ** 2 == pytest.approx(np.full(size, length))
    assert operator.synthesize(powers) == pytest.approx(matrix * powers @ matrix.conj().T, abs=1e-4)
    forms = np.einsum("ik,ij,jk->k", matrix.conj(), weights, matrix).real
    assert operator.quadratic_forms(weights, np.arange(size)) == pytest.approx(forms, abs=1e-4)


def test_sphere_columns_are_uniform_on_the_sphere():
    entries = mu.Codebook.generate("sphere", 8, 5000).matrix()[3]
    assert stats.kstest(abs(entries) ** 2 / 8, stats.beta(1, 7).cdf).pvalue > 0.01
    assert stats.kstest(np.angle(entries), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


@pytest.mark.parametrize("seed", range(20))
def test_short_dft_columns_are_never_parallel(seed):
    matrix = mu.Codebook.generate("dft", 2, 16, seed).matrix()
    assert np.triu(abs(matrix.conj().T @ matrix), 1).max() < 1.99


def test_a_given_matrix_keeps_its_norms_and_is_copied():
    pilots = np.array([[1, 2j, 0], [1, 0, 3]])
    book = mu.Codebook.from_matrix(pilots)
    original = pilots.copy()
    pilots[:] = 0
    assert (book.matrix() == original).all()
    assert pickle.loads(pickle.dumps(book)) == book


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mu.Codebook.generate("fft", 4, 8), "codebook must be one of"),
        (lambda: mu.Codebook.generate("dft", 0, 8), "length"),
        (lambda: mu.Codebook.generate("dft", 4, 1 << 40), "size"),
        (lambda: mu.Codebook.generate("dft", 4, 8, seed=-1), "seed"),
        (lambda: mu.Codebook.generate("dft", 4, 8).columns([8]), "from 0 to 7"),
        (lambda: mu.Codebook.from_matrix([1, 2]), "2 dimensions"),
        (lambda: mu.Codebook.from_matrix([[1, np.nan]]), "NaN"),
        (lambda: mu.Codebook.from_matrix([[1, 0], [1, 0]]), "column 1"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_codebook_too_large_for_the_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("massiveura.checks.memory_bytes", lambda: 2 << 30)
    with pytest.raises(ValueError, match=r"320 x 524288 sphere codebook needs 1\.9 GiB"):
        mu.Scheme.preset("L320", codebook="sphere")
    assert mu.Scheme.preset("L320").codebook.size == 1 << 19
