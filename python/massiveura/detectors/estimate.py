"""ML and NNLS estimates of the power of every column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook
from massiveura.detectors import rules
from massiveura.detectors.covariance import check_shape, normalise
from massiveura.detectors.descent import Descent
from massiveura.detectors.objectives import LeastSquares, Likelihood
from massiveura.detectors.operators import operator_for

METHODS = ("ml", "nnls")


@dataclass(frozen=True, eq=False)
class PowerEstimate:
    """`converged` is true only if the optimality check over all columns holds."""

    powers: np.ndarray
    converged: bool
    passes: int
    backend: str


def estimate_powers(
    book: Codebook,
    covariance: ArrayLike,
    noise_variance: float,
    method: str = "ml",
    upper_bounds: ArrayLike | None = None,
    backend: str = "auto",
    threads: int | None = None,
    *,
    tolerance: float | None = None,
    max_passes: int = rules.MAX_PASSES,
) -> PowerEstimate:
    """Fit `A diag(powers) A^H + noise_variance I` to the sample covariance `Y Y^H / M`.

    `method` is "ml" or "nnls". `upper_bounds` (one, or one a column) is the box constraint.
    `tolerance` tightens the solver's bound on the cost that is left to gain. One slot is solved on
    one thread, whatever `threads` allows; `Detector.detect_all` solves many in parallel.
    """
    matrix = check_shape(covariance, check_codebook(book).length)
    noise = checks.power("noise_variance", noise_variance)
    method = checks.choice("method", method, METHODS)
    bounds = check_bounds(book, upper_bounds)
    gap = checks.optional_positive("tolerance", tolerance) or math.inf
    max_passes = checks.integer("max_passes", max_passes, 1, 10**9)
    backends.thread_count(threads)
    solve = backends.kernels(backend).pick(_solve)
    return solve(book, matrix, noise, method, bounds, gap, max_passes)


def _solve(book: Codebook, covariance: np.ndarray, *problem: Any) -> PowerEstimate:
    with backends.single_threaded_blas():
        return estimate_in_numpy(book, *normalise(covariance), *problem)


@backends.native_twin(_solve)
def _solve_natively(book: Codebook, covariance: np.ndarray, *problem: Any) -> PowerEstimate:
    solve = backends.native_core().estimate_powers
    powers, converged, passes = solve(book.native(), covariance, *problem)
    return PowerEstimate(powers, converged, passes, "native")


def check_bounds(book: Codebook, upper_bounds: ArrayLike | None) -> np.ndarray | None:
    if upper_bounds is None:
        return None
    return checks.one_or_each("upper_bounds", upper_bounds, book.size, "column")


def estimate_in_numpy(
    book: Codebook,
    covariance: np.ndarray,
    power: float,
    noise_variance: float,
    method: str,
    bounds: np.ndarray | None,
    tolerance: float = math.inf,
    max_passes: int = rules.MAX_PASSES,
) -> PowerEstimate:
    """The estimate for `power * covariance`, where `covariance` has unit mean power."""
    # Once the noise alone exceeds every eigenvalue, no column can lower either cost.
    if noise_variance >= power * float(np.linalg.norm(covariance)):
        return PowerEstimate(np.zeros(book.size), True, 0, "numpy")
    limits = np.full(book.size, math.inf) if bounds is None else bounds
    scale = power / book.column_powers
    objective = (Likelihood if method == "ml" else LeastSquares)(operator_for(book), covariance)
    descent = Descent(objective, max(noise_variance / power, rules.LEAST_NOISE), limits / scale)
    converged = descent.run(tolerance, max_passes)
    return PowerEstimate(
        np.minimum(descent.powers * scale, limits), converged, descent.passes, "numpy"
    )
