"""MMV-AMP: the Bayesian detector that the paper compares its own with.

The recursion holds for unit-norm columns, so each column's squared norm moves into its gain.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook

DERIVATIVES = ("full", "diagonal", "transposed")
VARIANCES = ("empirical", "state-evolution")
MAX_ITERATIONS = 10_000  # a limit on input, not tuned

# Resolutions, tuned for accuracy against time.
_DISTRIBUTION_LEVELS = 24  # gains that stand for a law of gains
_EVOLUTION_LEVELS = 64  # kinds of user in the state evolution
_QUADRATURE_NODES = 256
_NEGLIGIBLE = 1e-12  # derived: its cube is still a normal single-precision number
_WORKING_ARRAYS = 8  # derived: the (columns, antennas) arrays of an iteration, for the memory check

# Tuned on the runs of the amp-evolution study.
_BLOWN_UP = 1e4  # residual power over that of the samples, which no run comes back from
_LOST_GROUND = 2.0  # final residual power over the lowest one seen


@dataclass(frozen=True)
class AmpEstimate:
    """What MMV-AMP makes of one slot. If it diverged, this is its iterate of least residual."""

    energy: np.ndarray  # a column's mean power in the decoupled model: gain plus `interference`
    interference: np.ndarray  # the effective noise on each column
    log_odds: np.ndarray  # of each column being active
    iterations: int
    converged: bool  # the estimate had stopped moving
    diverged: bool  # the residual blew up, or ended at over twice its lowest power

    @property
    def powers(self) -> np.ndarray:
        """Each column's estimated gain."""
        return np.maximum(self.energy - self.interference, 0)

    @property
    def probabilities(self) -> np.ndarray:
        """Each column's posterior probability of being active."""
        return special.expit(self.log_odds)


class AmpIterate(NamedTuple):
    """The state after one iteration."""

    channels: np.ndarray  # (columns, antennas): the estimate of sqrt(gain) times the fading
    energy: np.ndarray
    interference: np.ndarray
    log_odds: np.ndarray
    residual_power: float  # as a share of the power of the samples


class AmpDetector:
    """MMV-AMP for one codebook and prior. docs/api.md explains the arguments."""

    def __init__(
        self,
        book: Codebook,
        noise_variance: float,
        activity: float,
        gains: ArrayLike | None = None,
        gain_distribution: ArrayLike | None = None,
        derivative: str = "full",
        variance: str = "empirical",
        iterations: int = 50,
        tolerance: float = 1e-3,
    ) -> None:
        check_codebook(book)
        self.noise_variance = checks.power("noise_variance", noise_variance)
        self._activity = checks.finite("activity", activity)
        if not 0 < self._activity < 1:
            raise ValueError(f"activity must lie between 0 and 1 (users / columns), not {activity}")
        self._derivative = checks.choice("derivative", derivative, DERIVATIVES)
        self._predicted = checks.choice("variance", variance, VARIANCES) == "state-evolution"
        self._iterations = checks.integer("iterations", iterations, 1, MAX_ITERATIONS)
        self._tolerance = checks.positive("tolerance", tolerance)

        levels = _gain_levels(gains, gain_distribution, book.size)
        self.weakest_gain = float(levels[levels > 0].min())
        checks.fits_in_memory("MMV-AMP", 24 * book.length * book.size, "use fewer columns")
        self._pilots = book.unit_columns.T / np.float32(np.sqrt(book.length))
        self._adjoint = self._pilots.conj().T
        # From a user's gain to the recursion's, which is also in units of the noise.
        self._scales = book.length * book.column_powers / self.noise_variance
        levels = levels * self._scales[:, None]
        alike = np.allclose(levels, levels[0], rtol=1e-5, atol=0)
        self._levels = levels[:1] if alike else levels

    def detect(self, samples: ArrayLike) -> AmpEstimate:
        """Estimate the activity and the gains from one slot of shape (length, antennas)."""
        nothing = np.zeros(len(self._scales))
        prior = nothing + special.logit(self._activity)
        best = last = AmpIterate(nothing[:, None], nothing, nothing, prior, np.inf)
        count, converged = 0, False
        for count, state in enumerate(self.iterate(samples), 1):  # noqa: B007
            change = np.linalg.norm(state.channels - last.channels)
            converged = bool(change <= self._tolerance * np.linalg.norm(state.channels))
            last = state
            best = min(best, state, key=lambda each: each.residual_power)
            if converged:
                break
        blew_up = count < self._iterations and not converged
        diverged = blew_up or last.residual_power > _LOST_GROUND * best.residual_power
        kept = best if diverged else last
        return AmpEstimate(
            kept.energy,
            kept.interference,
            kept.log_odds,
            count,
            converged and not diverged,
            diverged,
        )

    def iterate(self, samples: ArrayLike) -> Iterator[AmpIterate]:
        """Yield the state after each iteration, and end early if the residual blows up."""
        received = self._in_noise_units(samples)
        length, antennas = received.shape
        amplitudes = (self._scales**-0.5).astype(np.float32)[:, None]
        predicted = (variance for variance, _ in self._evolution(antennas))
        residual, channels = received, np.zeros((len(self._scales), antennas), np.complex64)
        start = max(float(_power(received).mean(dtype=float)), _NEGLIGIBLE)

        for _ in range(self._iterations):
            if self._predicted:
                variances = np.full(antennas, next(predicted), np.float32)
            else:
                variances = np.maximum(_power(residual).mean(axis=0), np.float32(_NEGLIGIBLE))
            with np.errstate(all="ignore"):  # an overflow shows in the residual
                posterior = _Denoised(
                    self._adjoint @ residual + channels, variances, self._levels, self._activity
                )
                channels = posterior.mean
                onsager = posterior.times_summed_jacobian(residual, self._derivative) / length
                residual = received - self._pilots @ channels + onsager
                power = float(_power(residual).mean(dtype=float)) / start
            if not power < _BLOWN_UP:
                return
            energy, interference = posterior.energy / self._scales, variances.mean() / self._scales
            yield AmpIterate(channels * amplitudes, energy, interference, posterior.log_odds, power)

    def state_evolution(self, antennas: int) -> np.ndarray:
        """Predict the mean squared error of an entry of `channels`, after each iteration."""
        antennas = checks.antennas(antennas)
        steps = itertools.islice(self._evolution(antennas), self._iterations)
        return np.array([error for _, error in steps]) / self._scales.mean()

    def _evolution(self, antennas: int) -> Iterator[tuple[float, float]]:
        """Yield each iteration's effective noise variance and the error that it leaves."""
        length, size = self._pilots.shape
        kinds = _equal_shares(self._levels[np.argsort(self._levels[:, 0])], _EVOLUTION_LEVELS)
        error = self._activity * float(self._levels.mean())
        while True:
            variance = 1 + size / length * error
            error = variance * _least_error(kinds / variance, self._activity, antennas)
            yield variance, error

    def _in_noise_units(self, samples: ArrayLike) -> np.ndarray:
        length, size = self._pilots.shape
        received = checks.complex_array("samples", samples, 2)
        if len(received) != length or not received.size:
            raise ValueError(
                f"samples must have shape ({length}, antennas), one row a symbol, "
                f"not {received.shape}"
            )
        values = (_WORKING_ARRAYS * size + self._levels.size) * received.shape[1]
        checks.fits_in_memory("MMV-AMP", 8 * values, "use fewer antennas or columns")
        received = received.astype(complex) / np.sqrt(self.noise_variance)
        if np.abs(received).max() > 1 / _NEGLIGIBLE:
            raise ValueError("samples are over 240 dB above noise_variance: check its scale")
        return received.astype(np.complex64)


class _Denoised:
    """The denoiser: each row is noise alone, or noise plus a Gaussian of one of its gain levels.

    `levels` has a row for each row of `observed`, or one for all.
    """

    def __init__(
        self, observed: np.ndarray, variances: np.ndarray, levels: np.ndarray, activity: float
    ) -> None:
        self._observed, self._variances = observed, variances
        ratios = levels.astype(np.float32)[:, :, None] / variances
        self._level_shrinkage = ratios / (1 + ratios)
        energy = _power(observed)
        self.energy = energy.mean(axis=1, dtype=float)

        fit = (self._level_shrinkage @ (energy / variances)[:, :, None])[:, :, 0]
        evidence = fit - np.log1p(ratios).sum(axis=2, dtype=float)
        self.log_odds, self._chances = _weigh(evidence, activity)
        active = self._chances[:, None, 1:].astype(np.float32)
        self._shrinkage = (active @ self._level_shrinkage)[:, 0]
        self.mean = self._shrinkage * observed

    def times_summed_jacobian(self, residual: np.ndarray, derivative: str) -> np.ndarray:
        """Apply the sum of all rows' Jacobians to each row of `residual`."""
        product = residual * self._shrinkage.sum(axis=0)
        for spread in self._spreads():
            if derivative == "full":
                product += (residual / self._variances) @ spread.conj().T @ spread
            elif derivative == "transposed":
                product += residual @ spread.T @ spread.conj() / self._variances
            else:
                product += residual * (_power(spread).sum(axis=0) / self._variances)
        return product

    def _spreads(self) -> Iterator[np.ndarray]:
        """Factors of the covariance of the mean across levels, for the rows still in doubt."""
        size, antennas = self._observed.shape
        for level, chances in enumerate(self._chances.T):
            rows = np.flatnonzero(chances * (1 - chances) > _NEGLIGIBLE)
            deviation = -self._shrinkage[rows]
            if level:
                each = np.broadcast_to(self._level_shrinkage[:, level - 1], (size, antennas))
                deviation += each[rows]
            yield np.sqrt(chances[rows, None], dtype=np.float32) * deviation * self._observed[rows]


def _weigh(evidence: np.ndarray, activity: float) -> tuple[np.ndarray, np.ndarray]:
    """From each level's log likelihood ratio: the log odds, and the chance of silence and each."""
    odds = evidence + special.logit(activity) - np.log(evidence.shape[-1])
    silent = np.zeros((*odds.shape[:-1], 1))
    chances = special.softmax(np.concatenate([silent, odds], axis=-1), axis=-1)
    chances[chances < _NEGLIGIBLE] = 0  # denormal numbers would slow every product
    return special.logsumexp(odds, axis=-1), chances


def _least_error(levels: np.ndarray, activity: float, antennas: int) -> float:
    """The denoiser's mean squared error an entry in unit noise, over kinds of user (rows).

    A row's energy is Gamma distributed, and is all that the posterior depends on.
    """
    ends = special.gammaincinv(antennas, [_NEGLIGIBLE, 1 - _NEGLIGIBLE])
    nodes = np.geomspace(ends[0], ends[1], _QUADRATURE_NODES)
    weights = special.softmax(antennas * np.log(nodes) - nodes)
    count = levels.shape[1]
    truths = np.array([1 - activity] + [activity / count] * count)

    gains = np.pad(levels, ((0, 0), (1, 0)))
    energy = (1 + gains)[:, :, None] * nodes  # by kind, true level and node
    supposed = gains[:, None, None, :]
    shrinkage = supposed / (1 + supposed)
    evidence = energy[..., None] * shrinkage - antennas * np.log1p(supposed)
    _, chances = _weigh(evidence[..., 1:], activity)
    mean = (chances * shrinkage).sum(axis=-1)
    doubt = (chances * (shrinkage - mean[..., None]) ** 2).sum(axis=-1)
    return float(np.mean((mean + doubt * energy / antennas) @ weights @ truths))


def _gain_levels(gains: ArrayLike | None, distribution: ArrayLike | None, size: int) -> np.ndarray:
    """The equally likely gains of an active user: a row a column, or one row for all."""
    if (gains is None) == (distribution is None):
        raise ValueError("give either gains or gain_distribution: MMV-AMP needs exactly one")
    if gains is not None:
        known = checks.one_or_each("gains", gains, size, "column")
        checks.power("the largest of gains", known.max())
        return known[:, None]
    draws = np.sort(checks.real_array("gain_distribution", distribution), axis=None)
    if not draws.size or draws[0] <= 0:
        raise ValueError("gain_distribution must hold one or more positive gains (linear, not dB)")
    return _equal_shares(draws[:, None], _DISTRIBUTION_LEVELS).T


def _equal_shares(ascending: np.ndarray, most: int) -> np.ndarray:
    """Stand at most `most` equally likely rows in for many, keeping their mean."""
    if (ascending == ascending[0]).all():
        return ascending[:1]
    if len(ascending) <= most:
        return ascending
    edges = np.linspace(0, len(ascending), most + 1)
    sums = np.pad(np.cumsum(ascending, axis=0), ((1, 0), (0, 0)))
    at_edges = np.stack([np.interp(edges, np.arange(len(sums)), each) for each in sums.T], axis=1)
    return np.diff(at_edges, axis=0) / edges[1]


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
