"""How many trials a point gets, and at which Eb/N0.

Each rule is a generator that asks for trials and is sent their records. What it asks for depends
on earlier records alone, never on timing, so the results are the same on any number of workers,
and a resumed sweep retraces its steps from the stored trials.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from massiveura import metrics
from massiveura.studies.experiments.base import Experiment, Record, Row, with_limits
from massiveura.studies.experiments.error_rate import ErrorRate
from massiveura.studies.study import Search

REQUIRED = "required_ebn0_db"


class Need(NamedTuple):
    """A request for trials 0 to `trials` - 1 of an experiment."""

    experiment: Experiment
    trials: int


Outcome = TypeVar("Outcome")
Rule = Generator[Need, list[Record], Outcome]


def measure(experiment: Experiment) -> Rule[list[Row]]:
    """Run trials until they have seen enough errors."""
    least, most, enough = _limits(experiment)
    count = least
    while True:
        records = yield Need(experiment, count)
        errors = experiment.errors(records) if count < most else 0
        if count == most or errors >= enough:
            return [{"trials": count} | row for row in experiment.summarise(records)]
        foreseen = math.ceil(count * enough / errors) if errors else most
        count = min(max(foreseen, count + 1), 2 * count, most)


def search(at: Callable[[float], ErrorRate], goal: Search) -> Rule[list[Row]]:
    """Find where Pe falls to the target, and where the ends of its confidence interval do."""
    curve = _Curve(at, goal)
    # A few frames find the neighbourhood; only there are all of them spent.
    guess = yield from curve.bisect("value", -1, len(curve.levels), curve.scouting_frames)
    level = yield from curve.crossing("value", guess)
    value = yield from curve.interpolate(level)
    # The ends are rounded outward to measured levels, so they cover the interpolation too.
    low = curve.decibels(min(level, (yield from curve.crossing("low", level))) - 1)
    high = curve.decibels(max(level, (yield from curve.crossing("high", level))))

    nearest = curve.levels[min(level, len(curve.levels) - 1)]
    experiment = at(nearest)
    (there,) = experiment.summarise((yield Need(experiment, curve.frames)))
    outcome = {math.inf: "not reached", -math.inf: "below the range"}.get(value, "reached")
    required = with_limits(REQUIRED, metrics.Interval(value, low, high))
    return [{"trials": curve.frames, "outcome": outcome, **required, "ebn0_db": nearest, **there}]


class _Curve:
    """Pe against Eb/N0, measured only where it is asked for, and always on the same frames."""

    def __init__(self, at: Callable[[float], ErrorRate], goal: Search) -> None:
        self._at, self._target = at, goal.target
        self.levels = goal.levels()
        experiment = at(goal.low_db)
        least, most, enough = _limits(experiment)
        wanted = math.ceil(enough / (goal.target * experiment.messages_a_trial))
        self.frames = min(max(wanted, least), most)
        self.scouting_frames = math.ceil(self.frames / 6)

    def crossing(self, end: str, guess: int) -> Rule[int]:
        """The first level at which `end` of Pe's interval meets the target."""
        failing, passing, stride = guess - 1, guess, 1
        while not (yield from self._meets(end, passing, self.frames)):
            failing, passing = passing, min(passing + stride, len(self.levels))
            stride *= 2
        while (yield from self._meets(end, failing, self.frames)):
            failing, passing = max(failing - stride, -1), failing
            stride *= 2
        return (yield from self.bisect(end, failing, passing, self.frames))

    def interpolate(self, level: int) -> Rule[float]:
        """The Eb/N0 at which Pe meets the target, between `level` and the one below it."""
        if level in (0, len(self.levels)):
            return math.inf if level else -math.inf
        before = self._height((yield from self._rate("value", level - 1, self.frames)))
        after = self._height((yield from self._rate("value", level, self.frames)))
        share = (before - self._height(self._target)) / (before - after)
        return (1 - share) * self.levels[level - 1] + share * self.levels[level]

    def decibels(self, level: int) -> float:
        """The Eb/N0 of a level; infinite just outside the grid."""
        return [-math.inf, *self.levels, math.inf][level + 1]

    def bisect(self, end: str, failing: int, passing: int, frames: int) -> Rule[int]:
        while passing - failing > 1:
            middle = (failing + passing) // 2
            if (yield from self._meets(end, middle, frames)):
                passing = middle
            else:
                failing = middle
        return passing

    def _meets(self, end: str, level: int, frames: int) -> Rule[bool]:
        if level in (-1, len(self.levels)):
            return level > 0
        return (yield from self._rate(end, level, frames)) <= self._target

    def _rate(self, end: str, level: int, frames: int) -> Rule[float]:
        experiment = self._at(self.levels[level])
        records = yield Need(experiment, frames)
        missed, false = experiment.shares(experiment.frames(records))
        return float(getattr(metrics.mean_interval(missed + false), end))

    def _height(self, rate: float) -> float:
        """Pe is about straight on a log scale; the offset keeps a count of zero on that scale."""
        return math.log(rate + self._target / 10)


def _limits(experiment: Experiment) -> tuple[int, int, int]:
    least, most, enough = (
        experiment.settings[name] for name in ("min_trials", "max_trials", "enough_errors")
    )
    return min(least, most), most, enough
