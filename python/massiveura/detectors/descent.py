"""The solver behind ML and NNLS, in NumPy; `lib/core/detectors/descent.cc` follows it step by step.

All columns take Algorithm 1's coordinate step at once, damped and with momentum. A step counts
only if the cost falls, and the result only if no column at all has much left to gain. With
`q = a^H C^-1 a` and `s = a^H C^-1 R C^-1 a`, the ML step of a column is

    x <- clip(x + step (s - q) / q^2 + momentum * last move - mu step / q)

and `mu` is one number for all columns: see `_balance`.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.detectors import rules
from massiveura.detectors.objectives import LeastSquares, Likelihood


def _balance(
    target: np.ndarray,
    give: np.ndarray,
    q: np.ndarray,
    caps: np.ndarray,
    total: float,
    slack: float,
) -> np.ndarray:
    """Clip `target - mu * give` to the box, with `mu` such that `q . result = total + mu * slack`.

    This takes the direction "all columns up", far stiffer than any other, implicitly.
    """
    mu, low, high = 0.0, -math.inf, math.inf
    first = None
    for _ in range(rules.MOST_TRIES[0]):
        moved = target - mu * give
        clipped = np.clip(moved, 0, caps)
        excess = q @ clipped - total - mu * slack
        first = abs(excess) if first is None else first
        if abs(excess) <= rules.BALANCE[0] * first or abs(excess) <= rules.COST_ROUNDING * total:
            break
        low, high = (mu, high) if excess > 0 else (low, mu)
        mu += excess / (slack + (q * give) @ (moved == clipped))
        if not low < mu < high:
            mu = (low + high) / 2
    return clipped


class Descent:
    """Minimises an objective over `0 <= powers <= caps`; its covariance has unit mean power."""

    def __init__(
        self, objective: Likelihood | LeastSquares, noise: float, caps: np.ndarray
    ) -> None:
        self._objective, self._noise, self._caps = objective, noise, caps
        self._operator = objective.operator
        self._all = self._working = np.arange(self._operator.size)
        self._slope, self._q, self._move = np.zeros((3, self._operator.size))
        self._step, self._streak = rules.STEP, 0
        self._setbacks = 0
        self.passes = 0
        self.powers = self._first_guess()
        self._cost = self._evaluate(self.powers)

    def run(self, tolerance: float, max_passes: int) -> bool:
        """Descend, and tell whether the optimality check over all columns holds."""
        reviewed_gap = reviewed_cost = math.inf
        while math.isfinite(self._cost):
            allowed = min(tolerance, self._objective.allowed_gap(self._cost))
            self._measure()
            gap = self._gap()
            fell = reviewed_cost - self._cost > rules.REVIEW_FALL * self._operator.length
            due = fell or gap < reviewed_gap / rules.REVIEW_RATIO
            if gap <= allowed or (due and self._operator.pays_per_column):
                gap = self._review(allowed)
                reviewed_gap, reviewed_cost = gap, self._cost
            if gap <= allowed:
                return True
            if self._operator.pays_per_column:
                self._shrink_working_set(gap)
            if self.passes >= max_passes or not self._advance():
                break
        return False

    def _first_guess(self) -> np.ndarray:
        """One step from the flat model that has the power of the samples."""
        if self._noise >= 1:
            return np.zeros(self._operator.size)
        # The flat model would need a pass for each 4 dB between the users and the noise.
        isolated = self._objective.isolated_powers(self._noise)
        if isolated is not None and isolated.sum() > rules.EXPLAINED_SHARE:
            return np.minimum(isolated * (1 - self._noise) / isolated.sum(), self._caps)
        length, ones = self._operator.length, np.ones(self._operator.size)
        matched = self._operator.quadratic_forms(self._objective.covariance, self._all)
        target = rules.FIRST_STEP * (matched - length) / length**2
        return _balance(target, ones, ones, self._caps, 1 - self._noise, rules.BALANCE[1])

    def _evaluate(self, powers: np.ndarray) -> float:
        self.passes += 1
        return self._objective.evaluate(powers, self._noise)

    def _measure(self) -> None:
        if not self._operator.pays_per_column:
            self._working = self._all
        self._slope[self._working] = self._objective.slopes(self._working)
        if not self._operator.pays_per_column:
            self._rest_below(0)
        columns = self._working
        if self.passes < rules.ROUGH_PASSES and self._setbacks < rules.ROUGH_SETBACKS:
            self._q[columns] = self._objective.typical_precisions(self.powers[columns])
        else:
            self._q[columns] = self._objective.precisions(columns)

    def _review(self, allowed: float) -> float:
        """Bring back the resting columns, and return the gap: one that passes is no estimate."""
        if self._operator.pays_per_column:
            resting = np.setdiff1d(self._all, self._working, assume_unique=True)
            self._slope[resting] = self._objective.slopes(resting)
            self._q[resting] = self._objective.typical_precisions(self.powers[resting])
            self._working = self._all
            if (gap := self._gap()) > allowed:
                return gap
            self._rest_below(0)
        self._q[self._working] = self._objective.precisions(self._working)
        return self._gap()

    def _gap(self) -> float:
        """What each column's own best step would gain, summed."""
        columns = self._working
        slope, q, powers = self._slope[columns], self._q[columns], self.powers[columns]
        step = np.clip(slope / q**2, -powers, self._caps[columns] - powers)
        return float(step @ (slope - q**2 * step / 2))

    def _shrink_working_set(self, gap: float) -> None:
        """Rest the columns at zero that the moves still to come are unlikely to wake."""
        # Columns that are bounded to zero must not take the room of those that can move.
        columns = self._working = self._working[self._caps[self._working] > 0]
        positive = self.powers[columns] > 0
        count, urges = int(positive.sum()), self._slope[columns] / self._q[columns]
        bar, room = -math.sqrt(2 * gap / max(count, 1)), max(count, self._operator.length // 2)
        if len(columns) - count > room:
            last = -np.partition(-urges[~positive], room)[room]
            bar = max(bar, last - rules.TIE * abs(last))
        self._rest_below(bar)

    def _rest_below(self, bar: float) -> None:
        columns = self._working
        keep = (self.powers[columns] > 0) | (self._slope[columns] > bar * self._q[columns])
        self._move[columns[~keep]] = 0
        self._working = columns[keep]

    def _advance(self) -> bool:
        """Take one step that lowers the cost, if there is one."""
        columns = self._working
        slope, q, powers = self._slope[columns], self._q[columns], self.powers[columns]
        # Momentum grows along a run of successes, which only ill-conditioned problems need.
        momentum = max(rules.MOMENTUM, (self._streak - rules.STREAK) / (self._streak + 1))
        # A column that outshines its interference hardly feels the others, and can step boldly.
        boldness = rules.BOLDNESS * np.minimum(powers * q, 1)
        give = self._step * (1 + boldness) / q
        caps, length = self._caps[columns], self._operator.length
        for pull in (momentum, 0.0):
            target = powers + give * slope / q + pull * (1 - boldness) * self._move[columns]
            move = _balance(target, give, q, caps, q @ powers, length) - powers
            if slope @ move > 0:
                break
            self._streak = 0
        trial = self.powers.copy()
        for attempt in range(rules.MOST_TRIES[1]):
            trial[columns] = np.clip(powers + move, 0, caps)
            cost = self._evaluate(trial)
            if cost <= self._cost + rules.COST_ROUNDING * abs(self._cost):
                self.powers, self._cost, self._move[columns] = trial, cost, move
                self._adapt(backtracked=attempt > 0, accelerated=pull > rules.MOMENTUM)
                return True
            move *= rules.BACKTRACKING
        return False

    def _adapt(self, backtracked: bool, accelerated: bool) -> None:
        growth, fall, gentle_fall = rules.STEP_FACTORS
        if not backtracked:
            self._streak += 1
            if self._streak < rules.STREAK:
                self._step = min(growth * self._step, rules.STEP)
            return
        self._streak = self._streak // 2 if accelerated else 0
        self._step *= gentle_fall if accelerated else fall
        self._setbacks += 1
