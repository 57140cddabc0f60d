"""Running a study from start to finish."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from massiveura import backend as backends
from massiveura import checks, files
from massiveura.journal import Journal
from massiveura.receivers.settings import Receiver
from massiveura.studies import output as outputs
from massiveura.studies import sampling
from massiveura.studies.dispatch import Dispatcher
from massiveura.studies.experiments import EXPERIMENTS
from massiveura.studies.experiments.base import Context, Row
from massiveura.studies.experiments.data_files import DataFiles
from massiveura.studies.experiments.detectors import Observation
from massiveura.studies.experiments.error_rate import ErrorRate
from massiveura.studies.experiments.parameters import STOPPING
from massiveura.studies.experiments.propagation import Scene
from massiveura.studies.plugins import by_stage_and_name, plugins_for
from massiveura.studies.study import Study
from massiveura.studies.study_file import load_study
from massiveura.studies.workers import inherit
from massiveura.workers import Workers, open_workers

_TABLE_SECONDS = 1.0  # tuned by eye: the least time between two rewrites of the table


def sweep(
    study: Study | files.PathLike | Mapping[str, Any],
    output: files.PathLike,
    *,
    detectors: Mapping[str, Callable[[Observation], Any]] | None = None,
    receivers: Mapping[str, Receiver] | None = None,
    channels: Mapping[str, Callable[[np.ndarray, Scene], Any]] | None = None,
    links: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: str = "auto",
    force: bool = False,
    extend: bool = False,
    progress: bool = False,
    command: str | None = None,
) -> list[Row]:
    """Run a study, or resume it, in the folder `output`. Return the rows of its results.csv.

    `study` is a `Study`, or anything that `load_study` takes. docs/studies.md explains the caller's
    own stages, and the options that the command shares. `progress` shows a bar on standard error.
    `command` is what run.json names as the command; by default this program's.
    """
    own = {"detector": detectors, "receiver": receivers, "channel": channels, "link": links}
    codes = by_stage_and_name({stage: by_name or {} for stage, by_name in own.items()})
    study = (study if isinstance(study, Study) else load_study(study)).with_own(codes)
    plugins = plugins_for(study, codes)
    context = Context(study.seed, backends.resolve(backend), DataFiles(study.folder), plugins)
    run = _SweepRun(study, context)
    record = run.record(command or shlex.join(sys.argv))

    pool = open_workers(workers, scheduler, partial(inherit, plugins))
    folder = Path(output)
    with pool as running, outputs.open_folder(folder, record, force, extend) as journal:
        rows = run.complete(folder, journal, running, progress)
        from massiveura.studies.plots import write_plots  # matplotlib is slow to load

        write_plots(folder, study, rows, record, run.experiments[0].baselines)
        outputs.write_record(folder, record, complete=True)
    return rows


class _SweepRun:
    """A study's points, all checked before any of them starts."""

    def __init__(self, study: Study, context: Context) -> None:
        self._study, self._context = study, context
        self._points = study.points()
        with checks.about(study.name):
            kind = EXPERIMENTS[study.experiment]
            self.experiments = [kind(point.settings, context) for point in self._points]
        named = dict.fromkeys(name for point in self._points for name in point.settings)
        self._shown = [name for name in named if name not in STOPPING]
        self._labels = [
            name for name in ("case", "curve") if any(getattr(p, name) for p in self._points)
        ]

    def record(self, command: str) -> dict[str, Any]:
        """What made the results. The digest tells this study from any other."""
        search = self._study.search and dataclasses.asdict(self._study.search)
        keys = [experiment.key() for experiment in self.experiments]
        settings = [point.settings for point in self._points]
        described = json.dumps([keys, settings, search], sort_keys=True)
        return {
            "command": command,
            "study": self._study.name,
            "experiment": self._study.experiment,
            "seed": self._study.seed,
            "search": search,
            "backend": self._context.backend,
            "numpy": np.__version__,
            "digest": hashlib.sha256(described.encode()).hexdigest()[:16],
        }

    def complete(
        self, folder: Path, journal: Journal, workers: Workers, progress: bool
    ) -> list[Row]:
        """Run what is missing, and keep the table up to date with the finished points."""
        results: dict[int, list[Row]] = {}
        stored, written = len(journal), time.monotonic()
        with _progress_bar(self._study.name, len(self._points), progress) as bar:

            def show_trials() -> None:
                bar.set_postfix_str(f"{len(journal) - stored} new trials, {stored} stored", False)
                bar.update(0)

            show_trials()
            try:
                for number, rows in Dispatcher(journal, workers, show_trials).run(self._rules()):
                    results[number] = rows
                    bar.update()
                    if time.monotonic() > written + _TABLE_SECONDS:
                        outputs.write_table(folder, self._rows(results))
                        written = time.monotonic()
            finally:
                if results:
                    outputs.write_table(folder, self._rows(results))
        return self._rows(results)

    def _rules(self) -> Iterator[sampling.Rule[list[Row]]]:
        for experiment in self.experiments:
            if self._study.search and isinstance(experiment, ErrorRate):
                yield sampling.search(experiment.at, self._study.search)
            else:
                yield sampling.measure(experiment)

    def _rows(self, results: Mapping[int, Sequence[Row]]) -> list[Row]:
        return [
            {name: getattr(self._points[number], name) for name in self._labels}
            | {name: self.experiments[number].settings.get(name) for name in self._shown}
            | row
            for number in sorted(results)
            for row in results[number]
        ]


def _progress_bar(name: str, points: int, shown: bool) -> Any:
    from tqdm import tqdm

    label = "".join(filter(str.isprintable, name))
    seconds = 0.2 if shown and sys.stderr.isatty() else 30  # a log file needs few updates
    layout = "{desc}: {n}/{total} points |{bar:20}| {elapsed}{postfix}"
    options = {"bar_format": layout, "mininterval": seconds, "miniters": 0, "disable": not shown}
    return tqdm(desc=label, total=points, **options)
