import pickle

import numpy as np
import pytest
from scipy import optimize

import massiveura as mu
from massiveura import backend as backends
from massiveura.detectors.references import coordinate_descent

on_both_backends = pytest.mark.parametrize("backend", ["native", "numpy"])


def slot(book, snrs, antennas, seed=0):
    """The true powers and the sample covariance of a slot with unit noise."""
    rng = np.random.default_rng(seed)
    powers = np.zeros(book.size)
    powers[rng.choice(book.size, len(snrs), replace=False)] = snrs
    fading, noise = (
        rng.normal(size=(n, antennas, 2)) @ [1, 1j] / 2**0.5 for n in (book.size, book.length)
    )
    return powers, mu.sample_covariance(book.matrix() * np.sqrt(powers) @ fading + noise)


def model(book, powers):
    return book.matrix() * powers @ book.matrix().conj().T + np.eye(book.length)


def ml_cost(book, covariance, powers):
    fitted = model(book, powers)
    return np.linalg.slogdet(fitted)[1] + np.linalg.solve(fitted, covariance).trace().real


@pytest.mark.parametrize("kind", ["dft", "sphere"])
@pytest.mark.parametrize(
    ("users", "antennas", "top_db"), [(60, 100, 0), (30, 8, 0), (8, 24, 50), (3, 4, 20), (0, 16, 0)]
)
def test_ml_does_as_well_as_algorithm_1(kind, users, antennas, top_db):
    book = mu.Codebook.generate(kind, 36, 300)
    _, covariance = slot(book, np.logspace(0, top_db / 10, users), antennas)
    reference = ml_cost(book, covariance, coordinate_descent(book, covariance, 1.0))
    native, fallback = (
        mu.estimate_powers(book, covariance, 1, backend=b) for b in ("native", "numpy")
    )
    for estimate in (native, fallback):
        assert estimate.converged
        assert ml_cost(book, covariance, estimate.powers) < reference + 0.03
    assert ((native.powers > 0.25) == (fallback.powers > 0.25)).all()


@on_both_backends
@pytest.mark.parametrize("bound", [np.inf, 0.7])
@pytest.mark.parametrize(("kind", "size"), [("dft", 61), ("dft", 9), ("sphere", 60)])
def test_nnls_agrees_with_scipy(backend, bound, kind, size):
    book = mu.Codebook.generate(kind, 14, size)
    _, covariance = slot(book, np.ones(6), 30)
    design = np.einsum("ik,jk->kij", book.matrix(), book.matrix().conj()).reshape(size, -1).copy()
    target = (covariance - np.eye(14)).ravel()
    truth = optimize.lsq_linear(design.view(float).T, target.view(float), (0, bound), "bvls").x
    bounds = None if bound == np.inf else bound
    estimate = mu.estimate_powers(book, covariance, 1, "nnls", bounds, backend)
    assert estimate.converged
    assert estimate.powers == pytest.approx(truth, abs=1e-4)


@on_both_backends
def test_boxed_ml_agrees_with_a_general_optimiser(backend):
    book = mu.Codebook.generate("sphere", 8, 20)
    _, covariance = slot(book, np.full(5, 2), 50)
    bounds = np.linspace(0, 2, 20)
    truth = optimize.minimize(
        lambda x: ml_cost(book, covariance, x), bounds / 2, bounds=[(0, b) for b in bounds]
    )
    estimate = mu.estimate_powers(book, covariance, 1, "ml", bounds, backend, tolerance=1e-9)
    assert estimate.powers == pytest.approx(truth.x, abs=2e-3)
    assert (estimate.powers <= bounds).all()


@on_both_backends
@pytest.mark.parametrize("method", ["ml", "nnls"])
def test_the_true_covariance_gives_the_true_powers_of_more_users_than_symbols(backend, method):
    rng = np.random.default_rng(1)
    pilots = mu.Codebook.generate("sphere", 16, 300).matrix() * np.logspace(-2, 2, 300)
    book = mu.Codebook.from_matrix(pilots)
    powers = (rng.permutation(300) < 60) / book.column_powers
    estimate = mu.estimate_powers(book, model(book, powers), 1, method, backend=backend)
    assert abs((estimate.powers - powers) * book.column_powers).max() < 1e-3


@on_both_backends
def test_an_unfinished_solve_says_so(backend):
    book = mu.Codebook.generate("dft", 36, 300)
    _, covariance = slot(book, np.ones(40), 50)
    assert not mu.estimate_powers(book, covariance, 1, backend=backend, max_passes=2).converged


@on_both_backends
@pytest.mark.parametrize("scale", [1e-100, 1e-9, 1e40])
def test_scale_and_memory_layout_do_not_matter(backend, scale):
    book = mu.Codebook.generate("dft", 20, 128)
    _, covariance = slot(book, np.ones(10), 12)
    expected = mu.estimate_powers(book, covariance, 1, backend=backend).powers
    strided = np.asfortranarray(np.repeat(covariance * scale, 2, axis=1))[:, ::2]
    strided.flags.writeable = False
    scaled = mu.estimate_powers(book, strided, scale, backend=backend).powers / scale
    single = mu.estimate_powers(book, covariance.astype(np.complex64), 1, backend=backend).powers
    assert scaled == pytest.approx(expected, abs=1e-3)
    assert single == pytest.approx(expected, abs=1e-3)


@on_both_backends
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariance": np.eye(5)}, r"shape \(4, 4\)"),
        ({"covariance": np.diag([1, np.inf, 1, 1])}, "NaN or infinite"),
        ({"covariance": np.eye(4) + np.eye(4, k=1)}, "not Hermitian"),
        ({"covariance": np.diag([1, 1, 1, -1])}, "positive semidefinite"),
        ({"noise_variance": 0}, "noise_variance must be positive .linear, not dB"),
        ({"noise_variance": float("nan")}, "noise_variance must be a finite"),
        ({"method": "amp"}, "method must be one of ml, nnls"),
        ({"upper_bounds": [1, 2]}, "upper_bounds must be one number or 8"),
        ({"upper_bounds": -1}, "negative"),
        ({"threads": 0}, "threads"),
        ({"book": np.eye(4)}, "from_matrix"),
    ],
)
def test_bad_input_names_its_cause(backend, change, cause):
    good = {"book": mu.Codebook.generate("dft", 4, 8), "covariance": np.eye(4), "noise_variance": 1}
    with pytest.raises(ValueError, match=cause):
        mu.estimate_powers(**{**good, **change}, backend=backend)


def test_without_the_core_auto_warns_once_and_native_fails(monkeypatch):
    monkeypatch.setattr(backends, "_load", lambda: (None, "not built"))
    backends._warn_of_fallback.cache_clear()
    book = mu.Codebook.generate("dft", 4, 8)
    with pytest.warns(RuntimeWarning, match="not built") as warnings:
        used = [mu.estimate_powers(book, np.eye(4), 1).backend for _ in range(2)]
    assert (used, len(warnings)) == (["numpy", "numpy"], 1)
    with pytest.raises(ValueError, match="not built"):
        mu.estimate_powers(book, np.eye(4), 1, backend="native")


@on_both_backends
@pytest.mark.parametrize("soft", [True, False])
@pytest.mark.parametrize("scale", [1e-12, 1e6])
def test_a_blind_detector_finds_users_noise_and_power(backend, soft, scale):
    book = mu.Codebook.generate("dft", 64, 1024)
    powers, covariance = slot(book, np.full(40, 0.1), 100)
    detection = mu.Detector(book, 100, soft, backend=backend).detect(covariance * scale)
    assert detection.converged
    assert detection.noise_variance == pytest.approx(scale, rel=0.1)
    assert detection.user_power == pytest.approx(0.1 * scale, rel=0.1)
    assert (mu.active_above(detection.powers, 0.04 * scale) == np.flatnonzero(powers)).all()


@pytest.mark.parametrize("known_gains", [True, False])
def test_the_posterior_step_is_alike_on_both_backends_and_beats_ml(known_gains):
    book = mu.Codebook.generate("dft", 40, 400)
    slots = [slot(book, np.full(40, 0.08), 32, seed) for seed in range(12)]
    truths, covariances = zip(*slots, strict=True)

    def powers(soft, backend):
        bounds = 0.08 if known_gains else None
        detector = mu.Detector(book, 32, soft, "ml", 1, upper_bounds=bounds, backend=backend)
        return np.array([detection.powers for detection in detector.detect_all(covariances)])

    soft = powers(True, "native")
    assert abs(soft - powers(True, "numpy")).max() < 0.004
    assert np.sum((soft - truths) ** 2) < 0.9 * np.sum((powers(False, "native") - truths) ** 2)


@on_both_backends
def test_soft_output_is_the_likelihood_of_each_power(backend):
    book = mu.Codebook.generate("sphere", 12, 40)
    _, covariance = slot(book, np.ones(5), 30)
    detection = mu.Detector(book, 30, False, "ml", 1, 1, backend=backend).detect(covariance)
    for column in (0, int(detection.powers.argmax())):
        powers = detection.powers.astype(float)
        powers[column] = 0
        others, pilot = model(book, powers), book.columns([column])[:, 0]
        filtered = np.linalg.solve(others, pilot)
        filtered /= np.vdot(filtered, pilot).conj()
        assert detection.energy[column] == pytest.approx(
            np.vdot(filtered, covariance @ filtered).real, rel=1e-3
        )
        assert detection.interference[column] == pytest.approx(
            np.vdot(filtered, others @ filtered).real, rel=0.15
        )


def test_activity_is_detected_among_100_000_users():
    rng = np.random.default_rng(0)
    book = mu.Codebook.generate("dft", 100, 100_000)
    active = np.sort(rng.choice(100_000, 80, replace=False))
    fading, noise = (rng.normal(size=(n, 128, 2)) @ [1, 1j] for n in (80, 100))
    covariance = mu.sample_covariance(book.columns(active) @ fading + noise)
    assert (mu.active_above(mu.estimate_powers(book, covariance, 2).powers, 1) == active).all()
    assert (mu.active_above(mu.Detector(book, 128).detect(covariance).powers, 1) == active).all()


def test_a_detector_survives_pickling():
    book = mu.Codebook.generate("sphere", 12, 40)
    _, covariance = slot(book, np.ones(5), 30)
    detector = mu.Detector(book, 30, False, "nnls", 1, upper_bounds=0.9)
    copy = pickle.loads(pickle.dumps(detector))
    assert (copy.detect(covariance).powers == detector.detect(covariance).powers).all()


def test_decisions():
    powers = [0.0, 3.0, 0.4, 1.0]
    assert list(mu.active_above(powers, 0.5)) == [1, 3]
    assert list(mu.active_relative(powers, [1, 10, 0.5, 1], 0.5)) == [2, 3]
    assert list(mu.active_largest(powers, 1, margin=1)) == [1, 3]
    assert list(mu.active_largest(powers, 9)) == [1, 2, 3]


@on_both_backends
def test_copies_of_a_pilot_share_the_power_of_one(backend):
    for seed in range(20):
        single = mu.Codebook.generate("sphere", 24, 10, seed)
        _, covariance = slot(single, np.ones(5), 1 + seed % 2, seed)
        copies = mu.Codebook.from_matrix(np.tile(single.matrix(), 15))
        estimate = mu.estimate_powers(copies, covariance, 1, "nnls", 1, backend)
        truth = mu.estimate_powers(single, covariance, 1, "nnls", 15, backend).powers
        assert estimate.converged
        assert estimate.powers.reshape(15, 10).sum(axis=0) == pytest.approx(truth, abs=1e-3)


@on_both_backends
@pytest.mark.parametrize("method", ["ml", "nnls"])
def test_a_bound_of_zero_is_the_same_as_no_such_column(backend, method):
    for seed in range(12):
        book = mu.Codebook.generate("sphere", 8, 400, seed)
        _, covariance = slot(book, [1, 1, 10, 10, 100, 100], 50, seed)
        bounds = np.where(np.arange(400) < 12, 1e4, 0)
        estimate = mu.estimate_powers(book, covariance, 1, method, bounds, backend)
        assert estimate.converged
        few = mu.Codebook.from_matrix(book.columns(range(12)))
        truth = mu.estimate_powers(few, covariance, 1, method, backend=backend).powers
        assert estimate.powers[:12] == pytest.approx(truth, abs=0.05 * truth.max())


def test_samples_whose_power_overflows_are_refused():
    with pytest.raises(ValueError, match="does not fit complex64"):
        mu.sample_covariance(np.full((2, 2), 1e25, np.complex64))


@on_both_backends
def test_a_subnormal_covariance_is_silence(backend):
    book = mu.Codebook.generate("dft", 8, 20)
    assert not mu.estimate_powers(book, 1e-310 * np.eye(8), 1e-311, backend=backend).powers.any()
