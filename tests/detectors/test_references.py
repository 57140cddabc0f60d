import itertools

import numpy as np
import pytest
from scipy import optimize

import massiveura as mu
from massiveura.detectors.references import SCHEDULES, coordinate_descent, exhaustive_ml

NOISE = 0.7


def slot(length, size, users, antennas, seed=0):
    rng = np.random.default_rng(seed)

    def gaussian(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    pilots = gaussian(length, size)
    received = pilots[:, :users] @ gaussian(users, antennas)
    received += np.sqrt(NOISE) * gaussian(length, antennas)
    return mu.Codebook.from_matrix(pilots), received @ received.conj().T / antennas


def cost(book, covariance, powers):
    model = (book.matrix() * powers) @ book.matrix().conj().T + NOISE * np.eye(book.length)
    return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, covariance)).real


def least_cost(book, covariance, bounds):
    start = np.minimum(0.1, bounds)
    limits = optimize.Bounds(np.zeros(book.size), bounds)
    return optimize.minimize(lambda x: cost(book, covariance, x), start, bounds=limits).fun


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("bound", [None, 0.8])
def test_ml_reaches_the_minimum_that_scipy_finds(schedule, bound):
    book, covariance = slot(8, 24, 6, 60)
    powers = coordinate_descent(book, covariance, NOISE, "ml", bound, 100, schedule)
    bounds = np.full(book.size, bound or np.inf)
    assert ((powers >= 0) & (powers <= bounds + 1e-12)).all()
    assert cost(book, covariance, powers) == pytest.approx(least_cost(book, covariance, bounds))


@pytest.mark.parametrize("bound", [None, 0.8])
def test_nnls_agrees_with_scipy(bound):
    book, covariance = slot(8, 40, 10, 60)
    lifted = np.einsum("ik,jk->ijk", book.matrix(), book.matrix().conj()).reshape(-1, book.size)
    target = (covariance - NOISE * np.eye(book.length)).ravel()
    expected = optimize.lsq_linear(
        np.vstack([lifted.real, lifted.imag]),
        np.concatenate([target.real, target.imag]),
        bounds=(0, bound or np.inf),
        method="bvls",
    ).x
    powers = coordinate_descent(book, covariance, NOISE, "nnls", bound, sweeps=500)
    assert powers == pytest.approx(expected, abs=1e-5)


def test_schedules_take_different_ways():
    book, covariance = slot(8, 24, 6, 60)
    ways = {
        (schedule, seed): tuple(
            coordinate_descent(book, covariance, NOISE, sweeps=1, schedule=schedule, seed=seed)
        )
        for schedule in SCHEDULES
        for seed in (0, 1)
    }
    assert ways["cyclic", 0] == ways["cyclic", 1]
    assert len(set(ways.values())) == 5


@pytest.mark.parametrize("seed", range(3))
def test_exhaustive_search_with_known_gains_matches_brute_force(seed):
    book, covariance = slot(4, 9, 3, 3, seed)
    gains = np.linspace(0.5, 2, 9)
    patterns = [gains * np.isin(range(9), some) for some in itertools.combinations(range(9), 3)]
    best = min(patterns, key=lambda powers: cost(book, covariance, powers))
    assert exhaustive_ml(book, covariance, NOISE, 3, gains) == pytest.approx(best)


def test_exhaustive_search_fits_unknown_gains():
    book, covariance = slot(4, 7, 3, 20)
    best = min(
        least_cost(book, covariance, np.where(np.isin(range(7), some), np.inf, 0))
        for some in itertools.combinations(range(7), 2)
    )
    powers = exhaustive_ml(book, covariance, NOISE, 2)
    assert np.count_nonzero(powers) == 2
    assert cost(book, covariance, powers) == pytest.approx(best)


def test_a_hopeless_search_is_refused():
    book = mu.Codebook.generate("dft", 8, 1 << 22)
    with pytest.raises(ValueError, match="limit of 1,000,000"):
        exhaustive_ml(book, np.eye(8), 1.0, 1 << 21)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariance": np.eye(3)}, "shape"),
        ({"covariance": np.full((4, 4), np.nan)}, "NaN"),
        ({"noise_variance": 0}, "noise_variance"),
        ({"schedule": "greedy"}, "shuffled"),
        ({"upper_bounds": [1, 2]}, "upper_bounds"),
    ],
)
def test_bad_input_is_named(change, cause):
    book, covariance = slot(4, 7, 3, 20)
    with pytest.raises(ValueError, match=cause):
        coordinate_descent(book, **{"covariance": covariance, "noise_variance": 1.0, **change})
