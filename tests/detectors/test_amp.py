import numpy as np
import pytest
from scipy import special

import massiveura as mu
from massiveura import metrics
from massiveura.detectors import amp


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def slot(users, antennas, spread_db=0, seed=0, length=100, size=2000):
    """Return the pilots, every user's gain, the channels and the samples, in unit noise."""
    rng = np.random.default_rng(seed)
    book = mu.Codebook.generate("sphere", length, size, seed)
    gains = 10 ** (rng.uniform(0, spread_db, size) / 10)
    channels = np.zeros((size, antennas), complex)
    channels[:users] = np.sqrt(gains[:users, None]) * gaussian(rng, users, antennas)
    samples = book.columns(range(users)) @ channels[:users] + gaussian(rng, length, antennas)
    return book, gains, channels, samples


def errors_by_iteration(detector, samples, channels):
    return [np.mean(abs(state.channels - channels) ** 2) for state in detector.iterate(samples)]


@pytest.mark.parametrize("derivative", ["full", "diagonal"])
def test_ends_on_its_state_evolution_with_four_antennas(derivative):
    ratios = []
    for seed in range(9):
        book, gains, channels, samples = slot(20, 4, 20, seed)
        detector = mu.AmpDetector(book, 1.0, 0.01, gains, derivative=derivative, iterations=15)
        ratios.append(
            errors_by_iteration(detector, samples, channels)[-1] / detector.state_evolution(4)[-1]
        )
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("prior", ["gains", "gain_distribution"])
@pytest.mark.parametrize("variance", amp.VARIANCES)
def test_follows_its_state_evolution_at_every_step_in_a_large_system(prior, variance):
    book, gains, channels, samples = slot(400, 2, 6, length=400, size=2000)
    gains, channels = gains / 400, channels / 20  # a noisy slot, where no single user matters
    samples = book.matrix() @ channels + gaussian(np.random.default_rng(1), 400, 2)
    detector = mu.AmpDetector(book, 1.0, 0.2, variance=variance, iterations=6, **{prior: gains})
    measured = errors_by_iteration(detector, samples, channels)
    assert measured == pytest.approx(detector.state_evolution(2), rel=0.1)


def test_state_evolution_settles_at_the_error_of_a_known_support():
    # With the 20 users known, least squares leaves noise / (L - 20) on each of their entries.
    detector = mu.AmpDetector(mu.Codebook.generate("dft", 100, 2000), 1.0, 0.01, gains=100.0)
    assert detector.state_evolution(8)[-1] == pytest.approx(0.01 / 80, rel=0.01)


@pytest.mark.parametrize("levels", [np.array([[0.5, 2.0, 4.0]]), np.linspace(1, 3, 6)[:, None]])
def test_denoiser_is_the_posterior_mean_and_has_its_jacobian(levels):
    rng = np.random.default_rng(0)
    observed, direction = 1.5 * gaussian(rng, 6, 3), gaussian(rng, 1, 3)
    variances = np.array([0.5, 1.0, 2.0])

    def mean(rows):
        gains = np.pad(np.broadcast_to(levels, (6, levels.shape[1])), ((0, 0), (1, 0)))[:, :, None]
        prior = np.array([0.7] + [0.3 / levels.shape[1]] * levels.shape[1])
        total = gains + variances
        weights = prior * np.prod(np.exp(-(abs(rows[:, None]) ** 2) / total) / total, axis=2)
        return np.einsum("kg,kgm->km", weights / weights.sum(1)[:, None], gains / total) * rows

    def derivative(step):
        """Wirtinger's derivative of the summed rows, along `step`."""
        along = [(mean(observed + h * step) - mean(observed - h * step)) / (2 * h) for h in hs]
        return sum(along).sum(axis=0) / 2

    hs = (1e-6, 1e-6j)
    posterior = amp._Denoised(observed, variances, levels, 0.3)
    diagonal = np.array([derivative(unit)[index] for index, unit in enumerate(np.eye(3))])
    assert posterior.mean == pytest.approx(mean(observed), abs=1e-5)
    for kind, expected in (("full", derivative(direction)), ("diagonal", diagonal * direction[0])):
        product = posterior.times_summed_jacobian(direction, kind)[0]
        assert product == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("prior", ["gains", "gain_distribution"])
def test_finds_the_users_and_their_gains_at_any_scale_and_column_norms(prior):
    book, gains, channels, _ = slot(10, 32, 6, length=60, size=200)
    rng = np.random.default_rng(1)
    pilots = book.matrix() * rng.uniform(0.7, 1.4, 200)
    samples = 1e-9 * (pilots @ channels + gaussian(rng, 60, 32))
    book = mu.Codebook.from_matrix(pilots)
    estimate = mu.AmpDetector(book, 1e-18, 0.05, **{prior: 1e-18 * gains}).detect(samples)
    assert estimate.converged and not estimate.diverged
    assert list(np.flatnonzero(estimate.probabilities > 0.5)) == list(range(10))
    assert estimate.probabilities == pytest.approx(special.expit(estimate.log_odds))
    assert metrics.relative_l1_error(1e18 * estimate.powers, np.mean(abs(channels) ** 2, 1)) < 0.1


@pytest.mark.parametrize("variance", amp.VARIANCES)
def test_divergence_is_reported_exactly_when_the_error_runs_away(variance):
    outcomes = []
    for seed in range(8):
        book, gains, channels, samples = slot(20, 10, 20, seed)
        detector = mu.AmpDetector(book, 1.0, 0.01, gains, None, "diagonal", variance, 30)
        estimate = detector.detect(samples)
        assert np.isfinite(estimate.powers).all() and np.isfinite(estimate.log_odds).all()
        assert estimate.diverged == (errors_by_iteration(detector, samples, channels)[-1] > 1e-2)
        outcomes.append(estimate.diverged)
    assert any(outcomes)


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_silence_and_noise_hold_no_user(level):
    book, *_ = slot(1, 8, length=40, size=100)
    noise = level * gaussian(np.random.default_rng(0), 40, 8)
    estimate = mu.AmpDetector(book, 1.0, 0.05, gains=1.0).detect(noise)
    assert estimate.probabilities.max() < 0.01 and not estimate.diverged


@pytest.mark.parametrize(
    ("change", "samples", "cause"),
    [
        ({"gains": None}, np.ones((8, 2)), "either gains or"),
        ({"activity": 1}, np.ones((8, 2)), "activity"),
        ({"gains": [1, 2]}, np.ones((8, 2)), "gains"),
        ({"derivative": "half"}, np.ones((8, 2)), "diagonal"),
        ({}, np.ones((2, 8)), r"shape \(8, antennas\)"),
        ({}, np.full((8, 2), np.inf), "infinite"),
        ({}, np.full((8, 2), 1e30), "noise_variance"),
    ],
)
def test_bad_input_is_named(change, samples, cause):
    book = mu.Codebook.generate("dft", 8, 32)
    with pytest.raises(ValueError, match=cause):
        mu.AmpDetector(book, 1.0, **{"activity": 0.1, "gains": 1.0, **change}).detect(samples)
