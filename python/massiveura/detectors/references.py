"""The paper's estimators as it states them: slow, plain, and there to compare others with."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import zgerc

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook
from massiveura.detectors.covariance import check_shape

SCHEDULES = ("shuffled", "random", "cyclic")
MAX_SUPPORTS = 10**6  # a limit on input, not tuned

_BATCH_VALUES = 1 << 19  # tuned: bounds the memory
_MAX_SUPPORT_SWEEPS = 500  # a guard, not tuned
_SETTLED_NATS = 1e-10  # derived: far below any sampling noise, and above rounding


def coordinate_descent(
    book: Codebook,
    covariance: ArrayLike,
    noise_variance: float,
    method: str = "ml",
    upper_bounds: ArrayLike | None = None,
    sweeps: int = 10,
    schedule: str = "shuffled",
    seed: int = 0,
) -> np.ndarray:
    """Estimate the powers with Algorithm 1: an exact step along one column at a time.

    A sweep is as many steps as there are columns. `schedule` picks them in a new order each
    sweep ("shuffled"), independently ("random"), or first to last ("cyclic").
    """
    columns, sample, noise_variance = _problem(book, covariance, noise_variance)
    descend = {"ml": _descend_ml, "nnls": _descend_nnls}
    method = checks.choice("method", method, descend)
    bounds = np.full(book.size, np.inf)
    if upper_bounds is not None:
        bounds = checks.one_or_each("upper_bounds", upper_bounds, book.size, "column")
    order = _order(
        checks.choice("schedule", schedule, SCHEDULES),
        book.size,
        checks.integer("sweeps", sweeps, 1),
        np.random.default_rng(checks.integer("seed", seed)),
    )
    return noise_variance * descend[method](columns, sample, bounds / noise_variance, order)


def exhaustive_ml(
    book: Codebook,
    covariance: ArrayLike,
    noise_variance: float,
    users: int,
    gains: ArrayLike | None = None,
) -> np.ndarray:
    """Try every set of `users` columns, and return the powers of the likeliest.

    With `gains`, a column of the set has exactly its gain. Without, each set's powers are fitted.
    """
    users = checks.integer("users", users, 1, check_codebook(book).size)
    check_supports(book.size, users)
    columns, sample, noise_variance = _problem(book, covariance, noise_variance)
    known = None
    if gains is not None:
        known = checks.one_or_each("gains", gains, book.size, "column") / noise_variance

    best_cost, powers = np.inf, np.zeros(book.size)
    for supports in _supports(book.size, users, _BATCH_VALUES // (users * max(users, book.length))):
        fit = _SupportFit(columns[supports], sample)
        if known is None:
            fit.optimise()
        else:
            for position in range(users):
                fit.step(position, known[supports[:, position]])
        winner = np.argmin(fit.costs)
        if fit.costs[winner] < best_cost:
            best_cost, powers = fit.costs[winner], np.zeros(book.size)
            powers[supports[winner]] = fit.powers[winner]
    return noise_variance * powers


def check_supports(size: int, users: int) -> None:
    """Refuse an exhaustive search that would not end in reasonable time."""
    # The count only grows up to size / 2, and is far past the limit by 64.
    if math.comb(size, min(users, size - users, 64)) > MAX_SUPPORTS:
        raise ValueError(
            f"exhaustive ML of {users} users among {size} passes the limit of {MAX_SUPPORTS:,} "
            "sets: use fewer users or columns, or the relaxed ML detector"
        )


def _problem(
    book: Codebook, covariance: ArrayLike, noise_variance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The columns as rows, and the covariance in units of the noise."""
    noise_variance = checks.power("noise_variance", noise_variance)
    sample = check_shape(covariance, check_codebook(book).length).astype(complex)
    columns = np.ascontiguousarray(book.matrix().T, dtype=complex)
    return columns, sample / noise_variance, noise_variance


def _order(schedule: str, size: int, sweeps: int, rng: np.random.Generator) -> Iterator[int]:
    for _ in range(sweeps):
        if schedule == "shuffled":
            yield from map(int, rng.permutation(size))
        elif schedule == "random":
            yield from map(int, rng.integers(size, size=size))
        else:
            yield from range(size)


def _descend_ml(
    columns: np.ndarray, sample: np.ndarray, bounds: np.ndarray, order: Iterable[int]
) -> np.ndarray:
    powers = np.zeros(len(columns))
    inverse = np.eye(len(sample), dtype=complex, order="F")  # BLAS updates this order in place
    for k in order:
        whitened = inverse @ columns[k]
        expected = np.vdot(columns[k], whitened).real
        observed = np.vdot(whitened, sample @ whitened).real
        step = min(max((observed - expected) / expected**2, -powers[k]), bounds[k] - powers[k])
        if step:
            powers[k] += step
            weight = -step / (1 + step * expected)
            inverse = zgerc(weight, whitened, whitened, a=inverse, overwrite_a=True)
    return powers


def _descend_nnls(
    columns: np.ndarray, sample: np.ndarray, bounds: np.ndarray, order: Iterable[int]
) -> np.ndarray:
    # The paper's listing updates only the inverse, but this step needs the covariance itself.
    powers = np.zeros(len(columns))
    misfit = np.asfortranarray(sample - np.eye(len(sample)))
    curvatures = np.linalg.norm(columns, axis=1) ** 4
    for k in order:
        slope = np.vdot(columns[k], misfit @ columns[k]).real
        step = min(max(slope / curvatures[k], -powers[k]), bounds[k] - powers[k])
        if step:
            powers[k] += step
            misfit = zgerc(-step, columns[k], columns[k], a=misfit, overwrite_a=True)
    return powers


def _supports(size: int, users: int, batch: int) -> Iterator[np.ndarray]:
    every = itertools.combinations(range(size), users)
    while some := list(itertools.islice(every, max(batch, 1))):
        yield np.array(some)


class _SupportFit:
    """The likelihood of many sets of columns at once, from matrices of the sets' own size."""

    def __init__(self, columns: np.ndarray, sample: np.ndarray) -> None:
        # With model covariance C, these are A^H C^-1 A and A^H C^-1 R C^-1 A of each set.
        self._expected = columns.conj() @ columns.swapaxes(1, 2)
        self._observed = columns.conj() @ sample @ columns.swapaxes(1, 2)
        self.powers = np.zeros(columns.shape[:2])
        self.costs = np.zeros(len(columns))

    def optimise(self) -> None:
        for _ in range(_MAX_SUPPORT_SWEEPS):
            before = self.costs.copy()
            for position in range(self.powers.shape[1]):
                expected, observed = self._statistics(position)
                best = (observed - expected) / expected**2
                self.step(position, np.maximum(best, -self.powers[:, position]))
            if (before - self.costs).max() < _SETTLED_NATS:
                return

    def step(self, position: int, steps: np.ndarray) -> None:
        """Add `steps` to the power of each set's column at `position`."""
        expected, observed = self._statistics(position)
        weight = steps / (1 + steps * expected)
        self.powers[:, position] += steps
        self.costs += np.log1p(steps * expected) - weight * observed

        row = weight[:, None, None] * self._expected[:, None, position]
        self._expected = self._expected - self._expected[:, :, position, None] * row
        half = self._observed - self._observed[:, :, position, None] * row
        self._observed = half - row.conj().swapaxes(1, 2) * half[:, None, position]

    def _statistics(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        diagonal = (slice(None), position, position)
        return self._expected[diagonal].real, self._observed[diagonal].real
