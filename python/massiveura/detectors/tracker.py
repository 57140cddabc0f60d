"""Keeps each slot's model covariance in step with the beliefs, and the evidence in step with it.

This is the NumPy reference for `lib/core/tracker.cc`. A slot's model has a power for each column
and a white floor. The floor starts as the whole received power, and falls as users are found: it
takes up every error of the total, which is what keeps the iteration from oscillating.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massiveura.air.codebook import Codebook
from massiveura.backend import parallel_map
from massiveura.detectors.beliefs import Beliefs, lower_quantile
from massiveura.detectors.covariance import normalise
from massiveura.detectors.objectives import Likelihood
from massiveura.detectors.operators import operator_for

_DAMPING = 0.8
_SETTLED = 0.05  # squared standard deviations of change, a user
_TRUST_ANTENNAS = 25  # with fewer, doubtful columns would fit the noise and confirm each other
_LEAST_FLOOR = 1e-6  # of the slot's power: the limit of single-precision samples
_FASTEST_FALL = 6.0
_FAINT = 0.02  # standard deviations; fainter columns join the floor, which saves dense work


@dataclass
class _Model:
    """One slot, in units of its own mean power."""

    likelihood: Likelihood
    power: float
    scale: float  # to the units of the beliefs
    powers: np.ndarray
    floor: float = 1.0
    faint: float = 0.0  # the users' power that the floor stands for
    bias: float = 1.0  # of idle columns' energy, owing to an error of the floor
    noise_step: float | None = None  # None before the first measurement


class Tracker:
    """`noise_variance`, if given, bounds the floor from below. Silent slots count as erased."""

    def __init__(
        self,
        book: Codebook,
        beliefs: Beliefs,
        covariances: Sequence[np.ndarray],
        slot_powers: Sequence[float],
        antennas: int,
        noise_variance: float | None,
    ) -> None:
        self._length, self._beliefs, self._antennas = book.length, beliefs, antennas
        self._least_noise = 0.9 * (noise_variance or 0)
        self._columns = np.arange(book.size)
        self._started = False
        self._models: dict[int, _Model] = {}
        operator = operator_for(book)
        for slot, (covariance, share) in enumerate(zip(covariances, slot_powers, strict=True)):
            matrix, power = normalise(covariance)
            if power:
                self._models[slot] = _Model(
                    Likelihood(operator, matrix), power, power / share, np.zeros(book.size)
                )

    def refine(self, max_passes: int) -> bool:
        """Alternate evidence and beliefs until they settle, and tell whether they did."""
        beliefs = self._beliefs
        if self._started:
            beliefs.weigh()  # messages may have been held since the last pass
        for _ in range(max_passes):
            change = sum(parallel_map(self._step, self._models, beliefs.threads))
            beliefs.weigh()
            if not self._started:
                self._started = True
                beliefs.weigh()
                beliefs.weigh()
            elif change / len(beliefs.energy) < 1 + _SETTLED * beliefs.active_share * beliefs.size:
                return True
        return False

    def measure_at(self, slot: int, powers: np.ndarray, floor: float) -> None:
        """Take the evidence at a given model, in units of the slot's power."""
        self._models[slot].powers, self._models[slot].floor = powers, max(floor, _LEAST_FLOOR)
        self._measure(slot)

    def noise_variance(self) -> float:
        """The floor, less the faint users; about half of those are only the noise's own doing."""
        noises = [
            model.power * max(model.floor - model.faint / 2, model.floor / 2)
            for model in self._models.values()
        ]
        return lower_quantile(np.array(noises), 0.5) if noises else 0.0

    def _step(self, slot: int) -> float:
        change = self._follow(slot)
        self._measure(slot)
        return change

    def _follow(self, slot: int) -> float:
        """Move the model toward the posterior means; return how far, in squared deviations."""
        model, beliefs = self._models[slot], self._beliefs
        if model.noise_step is None:
            return 0.0
        antennas, inverse_trace = beliefs.antennas[slot], model.likelihood.inverse_trace
        held, extra = (
            field[slot].astype(float) / model.scale for field in (beliefs.held, beliefs.extra)
        )
        trust = antennas / (antennas + _TRUST_ANTENNAS)
        target = held + extra * (trust + (1 - trust) * beliefs.activity[slot])
        q = 1 / (beliefs.interference[slot] / (model.scale * model.bias) + model.powers)
        moved = model.powers + _DAMPING * (target - model.powers)
        kept = np.where(moved * q > _FAINT / math.sqrt(antennas), moved, 0)

        # The floor gives way by as much as each rank-one change takes from the idle columns.
        step, exposure = q * (kept - model.powers), 1 - q * model.powers
        left, ratio = 1 / (1 + step), beliefs.energy[slot] / model.scale * q
        shift = (ratio * (1 - left**2) - step * left) @ exposure
        wanted = model.floor + model.noise_step - shift / inverse_trace
        least = min(max(self._least_noise / model.power, _LEAST_FLOOR), 1)
        floor = max(wanted, least, model.floor / _FASTEST_FALL)
        load = (q * kept) @ exposure
        model.faint = (held + extra - target * (kept > 0)) @ exposure**2
        if wanted < least == floor and load > 0:  # the floor cannot give way, so the users do
            kept *= max(1 - (floor - wanted) * inverse_trace / load, 0.7)
        fall = (floor - model.floor) * inverse_trace / self._length
        model.powers, model.floor = kept, floor
        return float(antennas * (step @ step) + self._antennas * self._length * fall**2)

    def _measure(self, slot: int) -> None:
        """Take each column out of the model in turn, which needs no more than its q and slope."""
        model = self._models[slot]
        likelihood = model.likelihood
        if not math.isfinite(likelihood.evaluate(model.powers, model.floor)):
            raise RuntimeError("the model covariance is singular")
        spread = 1 / likelihood.precisions(self._columns)
        energy = spread * (1 + likelihood.slopes(self._columns) * spread)
        interference = np.maximum(spread - model.powers, model.floor / self._length)
        slope, curvature = likelihood.noise_derivatives()
        model.bias = max(1 + slope / likelihood.inverse_trace, 1e-3)
        model.noise_step = slope / curvature
        scale = model.scale * model.bias
        self._beliefs.observe(
            slot,
            model.scale * energy,
            scale * interference,
            scale / likelihood.inverse_trace,
            self._antennas,
        )
