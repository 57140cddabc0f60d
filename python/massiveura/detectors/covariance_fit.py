"""Each slot's model covariance: the soft output at a model, and the model that beliefs call for.

This is the NumPy reference for `lib/core/detectors/covariance_fit.cc`. A slot's model is

    C = A diag(x) A^H + floor I

The floor starts as the whole received power, and falls as users are found: it takes up every error
of the total, which is what keeps the iteration from oscillating.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from massiveura.air.codebook import Codebook
from massiveura.backend import parallel_map
from massiveura.detectors import rules
from massiveura.detectors.beliefs import Beliefs
from massiveura.detectors.covariance import normalise
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.objectives import Likelihood
from massiveura.detectors.operators import operator_for
from massiveura.detectors.soft_output import (
    FloorFit,
    SlotOutput,
    SoftOutput,
    calibrated,
    erased_slot,
    lower_quantile,
)


class SlotModel(NamedTuple):
    """In units of the slot's own mean power."""

    powers: np.ndarray
    floor: float = 1.0


class CovarianceModels(NamedTuple):
    slots: list[SlotModel]
    change: float = 0.0  # of the move that led here; below 1, it is lost in the sampling noise


class CovarianceFitter:
    """Holds the sample covariances, but nothing that it has learned.

    In slot s, every user sends `slot_powers[s]` times its mean power. Silent slots count as erased.
    """

    def __init__(
        self,
        book: Codebook,
        covariances: Iterable[np.ndarray],
        slot_powers: Sequence[float],
        antennas: int,
        threads: int,
    ) -> None:
        self._operator, self._antennas, self._threads = operator_for(book), antennas, threads
        self._samples, self._powers = zip(*map(normalise, covariances), strict=True)
        # From each sample's units to those of the soft output.
        self._scales = np.divide(self._powers, slot_powers)

    def white(self) -> CovarianceModels:
        """The models in which the floor has all the power."""
        return CovarianceModels([SlotModel(np.zeros(self._operator.size))] * len(self._samples))

    def measure(self, models: CovarianceModels, held: HeldUsers) -> SoftOutput:
        def measure_slot(slot: int) -> SlotOutput:
            return self._measure_slot(slot, models.slots[slot], held)

        return tuple(parallel_map(measure_slot, range(len(self._samples)), self._threads))

    def measure_at(self, powers: np.ndarray, floor: float) -> SlotOutput:
        """The soft output of the only slot, at a plain estimate."""
        model = SlotModel(powers, max(floor, rules.LEAST_FLOOR))
        return self._measure_slot(0, model, HeldUsers.nobody(1))

    def move(self, models: CovarianceModels, beliefs: Beliefs, held: HeldUsers) -> CovarianceModels:
        """Step toward the posterior means. `beliefs` must rest on the soft output at `models`."""

        def move_slot(slot: int) -> tuple[SlotModel, float]:
            return self._move_slot(slot, models.slots[slot], beliefs, held)

        moves = parallel_map(move_slot, range(len(self._samples)), self._threads)
        change = float(np.mean([change for _, change in moves]))
        users = beliefs.active_share * self._operator.size
        return CovarianceModels([model for model, _ in moves], change / (1 + rules.SETTLED * users))

    def noise_variance(self, models: CovarianceModels) -> float:
        """The median slot's floor, which includes users too faint to be seen."""
        noises = [
            power * model.floor
            for power, model in zip(self._powers, models.slots, strict=True)
            if power
        ]
        return lower_quantile(noises, 0.5) if noises else 0.0

    def _measure_slot(self, slot: int, model: SlotModel, held: HeldUsers) -> SlotOutput:
        """Take each column out of the model in turn, by the Sherman-Morrison formula.

        With `q = a^H C^-1 a` and `s = a^H C^-1 R C^-1 a`:

            energy = s / q^2,    interference = bias (1 / q - x)

        `bias = tr(C^-1 R C^-1) / tr(C^-1)` is the mean of s / q over all directions. It is 1 where
        the floor is right, and keeps an error of the floor from looking like users.
        """
        if not self._powers[slot]:
            return erased_slot(self._operator.size)
        likelihood = Likelihood(self._operator, self._samples[slot])
        if not math.isfinite(likelihood.evaluate(model.powers, model.floor)):
            raise RuntimeError("the model covariance is singular")
        columns, scale = np.arange(self._operator.size), self._scales[slot]
        spread = 1 / likelihood.precisions(columns)
        energy = spread * (1 + likelihood.slopes(columns) * spread)
        interference = np.maximum(spread - model.powers, model.floor / self._operator.length)
        (slope, curvature), trace = likelihood.noise_derivatives(), likelihood.inverse_trace
        fit = FloorFit(trace, max(1 + slope / trace, rules.LEAST_BIAS), slope / curvature)
        biased = scale * fit.bias
        return calibrated(
            scale * energy, biased * interference, biased / trace, self._antennas, held, slot
        )._replace(floor=fit)

    def _move_slot(
        self, slot: int, model: SlotModel, beliefs: Beliefs, held: HeldUsers
    ) -> tuple[SlotModel, float]:
        """The next model, and how far that is, in squared standard deviations.

        A column with posterior mean p and activity w heads for `held + p (t + (1 - t) w)`, with
        `t = M / (M + 25)`. A change `d = q dx` of it lowers the likelihood's slope in the floor by

            (1 - q x) (r (1 - 1 / (1 + d)^2) - d / (1 + d)) / tr(C^-1),    r = q energy

        in Newton steps. The floor takes its own Newton step less the sum of these.
        """
        if not self._powers[slot]:
            return model, 0.0
        output, posterior, scale = beliefs.soft[slot], beliefs.posteriors[slot], self._scales[slot]
        antennas, fit, length = output.antennas, output.floor, self._operator.length
        known = held.on_columns(slot, self._operator.size)[0] / scale
        extra = posterior.extra.astype(float) / scale
        trust = antennas / (antennas + rules.TRUST_ANTENNAS)
        target = known + extra * (trust + (1 - trust) * posterior.activity)
        q = 1 / (output.interference / (scale * fit.bias) + model.powers)
        damped = model.powers + rules.DAMPING * (target - model.powers)
        kept = np.where(damped * q > rules.FAINT / math.sqrt(antennas), damped, 0)

        step, exposure = q * (kept - model.powers), 1 - q * model.powers
        left, ratio = 1 / (1 + step), output.energy / scale * q
        shift = (ratio * (1 - left**2) - step * left) @ exposure
        wanted = model.floor + fit.step - shift / fit.inverse_trace
        floor = max(wanted, rules.LEAST_FLOOR, model.floor / rules.FASTEST_FALL)
        fall = (floor - model.floor) * fit.inverse_trace / length
        change = antennas * (step @ step) + self._antennas * length * fall**2
        return SlotModel(kept, floor), float(change)
