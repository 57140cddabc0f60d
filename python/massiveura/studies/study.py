"""A study: which experiment to run, at which points, and how to draw the results."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from massiveura.studies.experiments import EXPERIMENTS, messages, receiving
from massiveura.studies.experiments.own_code import STAGES, owner

MAX_POINTS = 10_000  # a limit on input
# The parameters that mean nothing beside a user's own code for a stage.
_REPLACED: dict[str, Iterable[str]] = {"receiver": receiving.BY_SLOTS, "link": messages.OF_OUR_LINK}

Values = Mapping[str, list[Any]]  # for each parameter, the values that it runs through


class Group(NamedTuple):
    """One entry of [[cases]] or [[curves]]: parameters that change together."""

    label: str
    values: Values


class Point(NamedTuple):
    """One combination of values, and the labels of the case and the curve that it belongs to."""

    case: str
    curve: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Search:
    """Find the Eb/N0 at which Pe falls to `target`, on a grid of decibels."""

    target: float = 0.05
    low_db: float = -15.0
    high_db: float = 15.0
    step_db: float = 0.5

    def levels(self) -> list[float]:
        steps = math.ceil((self.high_db - self.low_db) / self.step_db - 1e-9)
        inner = (round(self.low_db + step * self.step_db, 6) for step in range(steps))
        return [*inner, self.high_db]


@dataclass(frozen=True)
class Plot:
    """Which columns of the results go where. What is left out is chosen from the results."""

    x: tuple[str, ...] = ()
    y: str = ""
    colour: str = ""  # draws a map over x and y in place of curves
    panels: tuple[str, ...] = ()
    along: str = ""  # the parameter that runs along a curve, when x is a result
    log_x: bool = False
    log_y: bool | None = None
    slope: float | None = None  # adds to each curve the best line of this slope on log axes


@dataclass(frozen=True)
class Study:
    """What `load_study` makes of a study file, and `sweep` runs."""

    name: str
    title: str
    experiment: str
    seed: int
    parameters: Values
    cases: tuple[Group, ...]
    curves: tuple[Group, ...]
    search: Search | None
    plot: Plot
    published: tuple[dict[str, Any], ...]  # rows in the layout of the results, drawn beside them
    folder: Path  # what the names of its scheme and data files are relative to

    def points(self) -> list[Point]:
        """Every combination: of the cases, the curves, and the values of each list."""
        points: list[Point] = []
        for case, curve in itertools.product(self.cases, self.curves):
            values = {**self.parameters, **case.values, **curve.values}
            if len(points) + math.prod(map(len, values.values())) > MAX_POINTS:
                raise ValueError(
                    f"{self.name} passes the limit of {MAX_POINTS:,} points: shorten its lists"
                )
            for chosen in itertools.product(*values.values()):
                settings = dict(zip(values, chosen, strict=True))
                # A parameter of own code makes no further points where that code does not run.
                running = ("", *map(settings.get, STAGES))
                idle = [name for name in values if owner(name) not in running]
                if all(settings.pop(name) == values[name][0] for name in idle):
                    points.append(Point(case.label, curve.label, settings))
        return points

    def named(self) -> list[str]:
        """The parameters that the study sets anywhere."""
        return list(dict.fromkeys(name for values in self._groups() for name in values))

    def with_detectors(self, names: Iterable[str]) -> Study:
        """`with_own`, for detectors."""
        return self.with_own(("detector", name) for name in names)

    def with_own(self, stages: Iterable[tuple[str, str]]) -> Study:
        """Add a curve, modelled on the first, for each (stage, name) that the study lacks."""
        parameters = EXPERIMENTS[self.experiment].parameters
        first, added = self.curves[0], []
        for stage, name in sorted(set(stages)):
            if stage not in parameters:
                raise ValueError(f"the {self.experiment} experiment takes no other {stage}")
            if any(name in values.get(stage, ()) for values in self._groups()):
                continue
            values = dict(first.values)
            for replaced in _REPLACED.get(stage, ()):
                if replaced in self.named():
                    values[replaced] = [parameters[replaced].default]
            values[stage] = [name]
            if stage == "detector" and "receiver" in parameters:
                values |= {"receiver": ["threshold"], "blind": [False]}
            added.append(Group(name if first.label else "", values))
        return dataclasses.replace(self, curves=(*self.curves, *added))

    def _groups(self) -> list[Values]:
        return [self.parameters, *(group.values for group in self.cases + self.curves)]
