"""What the runner needs of an experiment."""

from __future__ import annotations

import copy
import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from massiveura.channel.measured import snapshots_of_frame
from massiveura.metrics import Interval
from massiveura.studies.experiments.data_files import DataFiles
from massiveura.studies.experiments.own_code import STAGES, Plugin, Plugins, owner, plugin_key
from massiveura.studies.experiments.parameters import STOPPING, Parameter

Settings = Mapping[str, Any]  # one value for each of an experiment's parameters
Record = dict[str, Any]  # the outcome of one trial, as plain JSON values
Row = dict[str, Any]  # one line of the results


@dataclass(frozen=True)
class Context:
    """What a study's points share, beside their settings."""

    seed: int
    backend: str
    files: DataFiles = field(default_factory=DataFiles)
    plugins: Plugins = field(default_factory=dict)


class Experiment(ABC):
    """One point of a study. It travels to the workers, and needs no file there.

    The constructor refuses settings that cannot run, so that a study fails before it starts.
    """

    parameters: ClassVar[Mapping[str, Parameter]]
    metrics: ClassVar[Mapping[str, str]]  # column name: axis label. The first is the main one.

    # A trial's further random streams. The numbers are part of what a seed means.
    ARRIVALS, CHANNEL = 1, 2

    def __init__(self, settings: Settings, context: Context) -> None:
        self.settings = {name: each.default for name, each in self.parameters.items()} | {
            **settings
        }
        self.seed, self.backend = context.seed, context.backend
        self.plugins = self.chosen_from(context.plugins)
        self.measured: np.ndarray | None = None
        self.snapshots_a_trial = 1  # of `measured`
        self._data_digests: dict[str, str] = {}
        if measured := context.files.measured(self.settings):
            self.measured = _first_antennas(measured.matrices, settings)
            self.settings["antennas"] = self.measured.shape[2]
            self._data_digests["measured"] = measured.digest

    @abstractmethod
    def trial(self, index: int) -> Record:
        """Run trial `index`. All points draw alike for it, which sharpens their differences."""

    @abstractmethod
    def summarise(self, records: Sequence[Record]) -> list[Row]:
        """Turn the records of trials 0, 1, ... into results."""

    def errors(self, records: Sequence[Record]) -> float:
        """How many errors these trials have seen."""
        return 0

    def baselines(self, x: str, y: str) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        """Closed forms to draw beside a plot of `y` against `x`, by their legends."""
        return {}

    def identity(self) -> dict[str, Any]:
        """All that a trial's outcome depends on.

        Defaults are left out, so a new parameter does not rename the stored trials.
        """
        kept = {name: self.settings[name] for name in self.changed(self.settings.keys() - STOPPING)}
        code = {f"own {stage}": each.fingerprint for stage, each in self.plugins.items()}
        head = {"experiment": type(self).__name__, "seed": self.seed}
        return kept | head | {"plugin": code.pop("own detector", None)} | code | self._data_digests

    def key(self) -> str:
        """A short name for `identity`, under which trials are stored and shared."""
        described = json.dumps([self.identity(), self.backend], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()[:16]

    def changed(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that are not at their defaults."""
        return [
            name
            for name in names
            if owner(name) or self.settings[name] != self.parameters[name].default
        ]

    def chosen_from(self, plugins: Plugins) -> dict[str, Plugin]:
        """The user's code that this point names, by stage."""
        keys = [plugin_key(stage, self.settings) for stage in STAGES]
        return {key[0]: plugins[key] for key in keys if key in plugins}

    def own(self, stage: str) -> Plugin | None:
        """The user's code for `stage`, if this point runs it."""
        return self.plugins.get(stage)

    def replayed(self, index: int) -> tuple[np.ndarray | None, float]:
        """The measured matrices of trial `index`, and their mean power, which `Channel` removes."""
        if self.measured is None:
            return None, 1.0
        users = self.measured.shape[1]
        matrices = snapshots_of_frame(self.measured, index, self.snapshots_a_trial, users)
        return matrices, float(np.mean(abs(matrices) ** 2))

    def packed_for(self, index: int) -> Self:
        """A copy that holds no more data than trial `index` needs, to send to a worker."""
        packed = copy.copy(self)
        packed.measured = self.replayed(index)[0]
        return packed

    def rng(self, index: int, *stream: int) -> np.random.Generator:
        """The trial's own random stream, apart from those of the emulator."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index, *stream)))

    def has_true_covariance(self) -> bool:
        return math.isinf(self.settings["antennas"])


def _first_antennas(matrices: np.ndarray, given: Settings) -> np.ndarray:
    """As many antennas as the study asks for. Unless it names the axes, a misfit is a slip."""
    held = matrices.shape[2]
    wanted = given.get("antennas", held)
    if wanted > held or (wanted < held and given.get("measured_axes") is None):
        raise ValueError(
            f"measured has shape {matrices.shape}, not (snapshots, users, {wanted} antennas): name "
            "its axes in measured_axes, which also lets a study take only its first antennas"
        )
    return matrices[:, :, :wanted]


def with_limits(name: str, interval: Interval) -> Row:
    """The three columns of an estimate."""
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}
