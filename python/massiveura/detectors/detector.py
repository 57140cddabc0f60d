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
from massiveura.detectors import estimate
from massiveura.detectors.beliefs import MOST_EVIDENCE, Beliefs
from massiveura.detectors.covariance import check_shape, normalise
from massiveura.detectors.tracker import Tracker

_MAX_POSTERIOR_PASSES = 60
_POWER_RANGE = 1e30  # the output is in single precision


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


class Detector:
    """Finds the power of every column, and whatever of noise and user power it is not told.

    With `soft`, powers are posterior means under a prior learned from the slot; without, they are
    the plain estimate of `method`. `upper_bounds` are the columns' known gains, and `user_power`
    is the power of the weakest wanted user. Any number of threads may share a detector.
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
    ) -> None:
        self.book = estimate.check_codebook(book)
        self.antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self.soft = bool(soft)
        self.method = checks.choice("method", method, estimate.METHODS)
        if self.soft and self.method != "ml":
            raise ValueError(f"method {self.method!r} has no posterior step: pass soft=False")
        self.noise_variance = checks.optional_power("noise_variance", noise_variance)
        self.user_power = checks.optional_power("user_power", user_power)
        self.upper_bounds = estimate.check_bounds(book, upper_bounds)
        self.threads = backends.thread_count(threads)
        self.backend = backends.resolve(backend)
        self.native: Any = None
        if self.backend == "native":
            self.native = backends.native_core().Detector(
                book.native(),
                self.antennas,
                self.soft,
                self.method,
                self.noise_variance,
                self.user_power,
                self.upper_bounds,
            )

    def detect(self, covariance: ArrayLike) -> Detection:
        """Detect in one slot, from its sample covariance `Y Y^H / M`."""
        matrix = check_shape(covariance, self.book.length)
        if self.native is not None:
            return Detection(**self.native.detect(matrix))
        with backends.single_threaded_blas():
            return self._detect_in_numpy(*normalise(matrix))

    def detect_all(self, covariances: Iterable[ArrayLike]) -> list[Detection]:
        """Detect in many slots, in parallel and in order."""
        return backends.parallel_map(self.detect, covariances, self.threads)

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes rebuild the C++ object.
        told = self.noise_variance, self.user_power, self.upper_bounds
        return Detector, (
            self.book,
            self.antennas,
            self.soft,
            self.method,
            *told,
            self.backend,
            self.threads,
        )

    def _detect_in_numpy(self, covariance: np.ndarray, unit: float) -> Detection:
        book, noise, user_power = self.book, self.noise_variance, self.user_power
        if not unit:
            powers, energy, interference = np.zeros((3, book.size), dtype=np.float32)
            return Detection(
                powers,
                noise or 0.0,
                user_power or 0.0,
                True,
                float(self.antennas),
                energy,
                interference,
            )
        if not 1 / _POWER_RANGE < unit < _POWER_RANGE:
            raise ValueError(
                "the power of covariance must be from 1e-30 to 1e30: scale the samples"
            )

        scale = unit / book.column_powers
        beliefs = Beliefs(1, book.size, user_power and user_power / scale.max(), 1)
        tracker = Tracker(book, beliefs, [covariance], [1.0], self.antennas, noise and noise / unit)
        converged = True
        if self.soft or noise is None or user_power is None:
            converged = tracker.refine(_MAX_POSTERIOR_PASSES)
            noise = noise or tracker.noise_variance() * unit
            user_power = user_power or beliefs.weakest_power() * unit / book.column_powers.mean()
        if self.soft and self.upper_bounds is not None:
            beliefs.know_gains(self.upper_bounds / scale)
            converged = tracker.refine(_MAX_POSTERIOR_PASSES)
        powers = beliefs.extra[0] * scale
        if not self.soft:
            plain = estimate.estimate_in_numpy(
                book, covariance, unit, noise, self.method, self.upper_bounds
            )
            powers, converged = plain.powers, plain.converged
            tracker.measure_at(0, powers / scale, min(noise / unit, MOST_EVIDENCE))
        if self.upper_bounds is not None:
            powers = np.minimum(powers, self.upper_bounds)
        return Detection(
            powers.astype(np.float32),
            float(noise),
            float(user_power),
            converged,
            float(beliefs.antennas[0]),
            (beliefs.energy[0] * scale).astype(np.float32),
            (beliefs.interference[0] * scale).astype(np.float32),
        )
