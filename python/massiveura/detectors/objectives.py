"""What the estimators minimise, in NumPy. C is the model covariance and R the sample one."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from massiveura.detectors import rules
from massiveura.detectors.operators import Operator


def _log_determinant(cholesky: np.ndarray) -> float:
    return 2 * float(np.log(cholesky.diagonal().real).sum())


def _invert(matrix: np.ndarray) -> tuple[np.ndarray | None, float]:
    """The inverse and the log determinant, or None if `matrix` is not positive definite."""
    # The lower triangle: in the upper one, OpenBLAS 0.3.21 reads past the end of the array.
    cholesky, singular = lapack.zpotrf(matrix, lower=True)
    if singular:
        return None, math.nan
    lower = lapack.zpotri(cholesky, lower=True)[0]
    return lower + np.tril(lower, -1).conj().T, _log_determinant(cholesky)


class Likelihood:
    """The ML cost `log det C + tr(C^-1 R)`, in nats an antenna."""

    def __init__(self, operator: Operator, covariance: np.ndarray) -> None:
        self.operator = operator
        self.covariance = covariance
        cholesky, singular = lapack.zpotrf(covariance)
        self._least_cost = -math.inf if singular else _log_determinant(cholesky) + operator.length

    def evaluate(self, powers: np.ndarray, noise: float) -> float:
        """Move to this model and return its cost."""
        model = self.operator.synthesize(powers) + noise * np.eye(self.operator.length)
        inverse, log_determinant = _invert(model)
        if inverse is None:
            return math.inf
        self.inverse, self.inverse_trace = inverse, float(inverse.trace().real)
        self._whitened = self.inverse @ self.covariance
        return log_determinant + float(self._whitened.trace().real)

    def isolated_powers(self, noise: float) -> np.ndarray | None:
        """Capon's estimate, if a few users stand far above the noise; it has no leakage.

        That is `1 / a^H (R + noise I)^-1 a`, less twice what an idle column would show.
        """
        length = self.operator.length
        if np.linalg.norm(self.covariance) < rules.WIDE_RANGE * noise:
            return None
        inverse, _ = _invert(self.covariance + noise * np.eye(length))
        if inverse is None or inverse.trace().real * noise < rules.QUIET_SHARE * length:
            return None
        precisions = self.operator.quadratic_forms(inverse, np.arange(self.operator.size))
        # No column's precision is below that of the strongest direction, whatever the rounding.
        precisions = np.maximum(precisions, 1 / (1 + noise))
        return np.maximum(1 / precisions - 2 / inverse.trace().real, 0)

    def noise_derivatives(self) -> tuple[float, float]:
        """The slope and the expected curvature with respect to the noise.

        They are `tr(C^-1 R C^-1 - C^-1)` and `tr(C^-2)`.
        """
        slope = np.vdot(self.inverse, self._whitened).real - self.inverse_trace
        return float(slope), float(np.vdot(self.inverse, self.inverse).real)

    def slopes(self, columns: np.ndarray) -> np.ndarray:
        """Minus the gradient: `a^H (C^-1 R C^-1 - C^-1) a`."""
        return self.operator.quadratic_forms(self._whitened @ self.inverse - self.inverse, columns)

    def precisions(self, columns: np.ndarray) -> np.ndarray:
        """`a^H C^-1 a`, whose square is the expected curvature."""
        return self.operator.quadratic_forms(self.inverse, columns)

    def typical_precisions(self, powers: np.ndarray) -> np.ndarray:
        """What `precisions` would be for columns in random directions, at no cost."""
        return 1 / (powers + 1 / self.inverse_trace)

    def allowed_gap(self, cost: float) -> float:
        """Far below the sampling noise, which the misfit reveals: an exact R is solved exactly."""
        share, least, most = rules.ML_GAP
        return min(max(share * (cost - self._least_cost) ** 2, least), most)


class LeastSquares:
    """The NNLS cost `|C - R|^2 / 2`, with the methods of `Likelihood`."""

    def __init__(self, operator: Operator, covariance: np.ndarray) -> None:
        self.operator = operator
        self.covariance = covariance

    def evaluate(self, powers: np.ndarray, noise: float) -> float:
        model = self.operator.synthesize(powers) + noise * np.eye(self.operator.length)
        self._residual = self.covariance - model
        return float(np.vdot(self._residual, self._residual).real) / 2

    def slopes(self, columns: np.ndarray) -> np.ndarray:
        return self.operator.quadratic_forms(self._residual, columns)

    def precisions(self, columns: np.ndarray) -> np.ndarray:
        return np.full(len(columns), float(self.operator.length))

    typical_precisions = precisions

    def isolated_powers(self, noise: float) -> np.ndarray | None:
        return None  # this cost has no trouble with a wide range

    def allowed_gap(self, cost: float) -> float:
        return max(rules.NNLS_GAP[0] * cost, rules.NNLS_GAP[1])
