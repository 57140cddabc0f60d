"""The activity detector: one slot's covariance in, powers and soft output out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook
from massiveura.detectors import estimate, rules
from massiveura.detectors.beliefs import Beliefs, PowerPrior, learn, with_known_gains
from massiveura.detectors.covariance import check_shape, normalise, sample_covariance
from massiveura.detectors.covariance_fit import CovarianceFitter, CovarianceModels
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.soft_output import bounded_evidence

_NOBODY = HeldUsers.nobody(1)
_MOST_TOLERANCE = 1000  # a limit on input: about the first pass's change


@dataclass(frozen=True, eq=False)
class Detection:
    """What a detector found in one slot.

    `energy` and `interference` are the soft output: a column's energy is Gamma distributed with
    shape `antennas` (the effective number), and its mean is the column's true power plus its
    interference. Both are zero in a silent slot. `noise_variance` and `user_power` are as they
    were given, or else estimated.
    """

    powers: np.ndarray
    noise_variance: float
    user_power: float
    converged: bool
    antennas: float
    energy: np.ndarray
    interference: np.ndarray


def check_detection(name: str, detection: Detection, size: int) -> None:
    if not isinstance(detection, Detection):
        raise ValueError(f"{name} must be a Detection, not {type(detection).__name__}")
    for field in ("powers", "energy", "interference"):
        values = getattr(detection, field)
        real = isinstance(values, np.ndarray) and values.dtype.kind in "iuf"
        if not real or values.shape != (size,) or not 0 <= values.min() <= values.max() < np.inf:
            raise ValueError(
                f"{name}.{field} must be an array of {size} finite, non-negative values, "
                "one a column of the codebook"
            )
    if detection.energy.any():
        for field in ("noise_variance", "user_power", "antennas"):
            checks.positive(f"{name}.{field}", getattr(detection, field))


class Detector:
    """Finds the power of every column, and whatever of noise and user power it is not told.

    With `soft`, powers are posterior means under a prior learned from the slot; without, they are
    the plain estimate of `method`. `upper_bounds` are the columns' known gains, and `user_power`
    is the power of the weakest wanted user. A model that changes by less than `tolerance` is not
    measured again, which saves passes; 1 is settled. Any number of threads may share a detector.
    """

    def __init__(
        self,
        book: Codebook,
        antennas: int,
        soft: bool = True,
        method: str = "ml",
        noise_variance: float | None = None,
        user_power: float | None = None,
        upper_bounds: ArrayLike | None = None,
        backend: str = "auto",
        threads: int | None = None,
        tolerance: float = 0.0,
    ) -> None:
        self.book = check_codebook(book)
        self.antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self.soft = bool(soft)
        self.method = checks.choice("method", method, estimate.METHODS)
        if self.soft and self.method != "ml":
            raise ValueError(f"method {self.method!r} has no posterior step: pass soft=False")
        self.noise_variance = checks.optional_power("noise_variance", noise_variance)
        self.user_power = checks.optional_power("user_power", user_power)
        self.upper_bounds = estimate.check_bounds(book, upper_bounds)
        self.tolerance = checks.within("tolerance", tolerance, 0, _MOST_TOLERANCE)
        self.threads = backends.thread_count(threads)
        self.backend = backends.resolve(backend)
        self.native: Any = None
        if self.backend == "native":
            self.native = backends.native_core().Detector(
                book.native(), *self._settings(), self.tolerance
            )

    def detect(self, covariance: ArrayLike) -> Detection:
        """Detect in one slot, from its sample covariance `Y Y^H / M`."""
        matrix = check_shape(covariance, self.book.length)
        if self.native is not None:
            return Detection(*self.native.detect(matrix))
        with backends.single_threaded_blas():
            return self._detect_in_numpy(*normalise(matrix))

    def detect_all(self, covariances: Iterable[ArrayLike]) -> list[Detection]:
        """Detect in many slots, in parallel and in order."""
        return backends.parallel_map(self.detect, covariances, self.threads)

    def detect_run(self, slots: np.ndarray) -> list[Detection]:
        """`detect_all` from a few (slots, symbols, antennas) of complex64, free of the GIL."""
        if self.native is None:
            return self.detect_all(sample_covariance(slots))
        return [Detection(*each) for each in self.native.detect_run(slots, self.threads)]

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes rebuild the C++ object.
        return Detector, (self.book, *self._settings(), self.backend, self.threads, self.tolerance)

    def _settings(self) -> tuple[Any, ...]:
        told = self.noise_variance, self.user_power, self.upper_bounds
        return self.antennas, self.soft, self.method, *told

    def _detect_in_numpy(self, covariance: np.ndarray, unit: float) -> Detection:
        book, noise, user_power = self.book, self.noise_variance, self.user_power
        if not unit:
            powers, energy, interference = np.zeros((3, book.size), dtype=np.float32)
            told = noise or 0.0, user_power or 0.0
            return Detection(powers, *told, True, float(self.antennas), energy, interference)
        if not 1 / rules.POWER_RANGE < unit < rules.POWER_RANGE:
            raise ValueError(
                "the power of covariance must be from 1e-30 to 1e30: scale the samples"
            )

        scale = unit / book.column_powers
        fitter = CovarianceFitter(book, [covariance], [1], self.antennas, 1)
        if self.soft or noise is None or user_power is None:
            beliefs = _first_beliefs(fitter, user_power and user_power / scale.max())
            models, beliefs = _settle(fitter, fitter.white(), beliefs, self.tolerance)
            noise = noise or fitter.noise_variance(models) * unit
            user_power = user_power or beliefs.weakest_power() * unit / book.column_powers.mean()
        if self.soft and self.upper_bounds is not None:
            prior = with_known_gains(beliefs.prior, self.upper_bounds / scale)
            beliefs = learn(beliefs.soft, _NOBODY, prior, 1)
            models, beliefs = _settle(fitter, models, beliefs, self.tolerance)
        if self.soft:
            powers = beliefs.posteriors[0].extra * scale
            converged = models.change < max(1, self.tolerance)
            output = beliefs.soft[0]
        else:
            plain = estimate.estimate_in_numpy(
                book, covariance, unit, noise, self.method, self.upper_bounds
            )
            powers, converged = plain.powers, plain.converged
            output = fitter.measure_at(powers / scale, min(noise / unit, rules.MOST_EVIDENCE))
        if self.upper_bounds is not None:
            powers = np.minimum(powers, self.upper_bounds)
        return Detection(
            powers.astype(np.float32),
            float(noise),
            float(user_power),
            converged,
            float(output.antennas),
            (output.energy * scale).astype(np.float32),
            (output.interference * scale).astype(np.float32),
        )


def _first_beliefs(fitter: CovarianceFitter, user_power: float | None) -> Beliefs:
    soft = fitter.measure(fitter.white(), _NOBODY)
    prior = PowerPrior(user_power and bounded_evidence(user_power))
    for _ in range(rules.FIRST_LEARNING_STEPS):
        prior = (beliefs := learn(soft, _NOBODY, prior, 1)).prior
    return beliefs


def _settle(
    fitter: CovarianceFitter, models: CovarianceModels, beliefs: Beliefs, tolerance: float
) -> tuple[CovarianceModels, Beliefs]:
    """Alternate model and beliefs until they agree, or the passes are used up."""
    for number in range(rules.MAX_POSTERIOR_PASSES):
        models = fitter.move(models, beliefs, _NOBODY)
        if number and models.change < tolerance:
            break
        beliefs = learn(fitter.measure(models, _NOBODY), _NOBODY, beliefs.prior, 1)
        if models.change < 1:
            break
    return models, beliefs
