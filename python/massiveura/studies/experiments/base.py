"""What the runner needs of an experiment."""

from __future__ import annotations

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from massiveura.metrics import Interval
from massiveura.studies.experiments.detectors import Plugin
from massiveura.studies.experiments.parameters import STOPPING, Parameter

Settings = Mapping[str, Any]  # one value for each of an experiment's parameters
Record = dict[str, Any]  # the outcome of one trial, as plain JSON values
Row = dict[str, Any]  # one line of the results


@dataclass(frozen=True)
class Context:
    """What a study's points share, beside their settings."""

    seed: int
    backend: str
    folder: Path = Path()  # what a scheme file's name is relative to
    plugins: Mapping[str, Plugin] = field(default_factory=dict)


class Experiment(ABC):
    """One point of a study. It travels to the workers, and needs no file there.

    The constructor refuses settings that cannot run, so that a study fails before it starts.
    """

    parameters: ClassVar[Mapping[str, Parameter]]
    metrics: ClassVar[Mapping[str, str]]  # column name: axis label. The first is the main one.

    def __init__(self, settings: Settings, context: Context) -> None:
        self.settings = {name: each.default for name, each in self.parameters.items()} | {
            **settings
        }
        self.seed, self.backend = context.seed, context.backend
        self.plugin = context.plugins.get(self.settings.get("detector", ""))

    @abstractmethod
    def trial(self, index: int) -> Record:
        """Run trial `index`. All points draw alike for it, which sharpens their differences."""

    @abstractmethod
    def summarise(self, records: Sequence[Record]) -> list[Row]:
        """Turn the records of trials 0, 1, ... into results."""

    def errors(self, records: Sequence[Record]) -> float:
        """How many errors these trials have seen."""
        return 0

    def identity(self) -> dict[str, Any]:
        """All that a trial's outcome depends on."""
        kept = {
            name: value
            for name, value in self.settings.items()
            if name not in STOPPING and value != self.parameters[name].default
        }
        code = self.plugin.fingerprint if self.plugin else None
        return kept | {"experiment": type(self).__name__, "seed": self.seed, "plugin": code}

    def key(self) -> str:
        """A short name for `identity`, under which trials are stored and shared."""
        described = json.dumps([self.identity(), self.backend], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()[:16]

    def rng(self, index: int) -> np.random.Generator:
        """The trial's own random stream, apart from those of its channel."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))

    def has_true_covariance(self) -> bool:
        return math.isinf(self.settings["antennas"])


def with_limits(name: str, interval: Interval) -> Row:
    """The three columns of an estimate."""
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}
