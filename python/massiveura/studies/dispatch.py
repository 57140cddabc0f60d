"""Feeding the workers with the trials that the points ask for."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from massiveura.journal import Journal
from massiveura.studies.experiments.base import Experiment, Record, Row
from massiveura.studies.sampling import Rule
from massiveura.studies.workers import trial_job
from massiveura.workers import Workers

Trial = tuple[str, int]  # an experiment's key, and a trial's number


class _Waiting(NamedTuple):
    """A point whose rule waits for trials."""

    number: int
    rule: Rule[list[Row]]
    wanted: list[Trial]
    missing: set[Trial]


class Dispatcher:
    """Runs each trial once, however many points want it, and stores it before it is used."""

    def __init__(self, journal: Journal, workers: Workers, on_trial: Callable[[], object]) -> None:
        self._journal, self._workers, self._on_trial = journal, workers, on_trial
        self._record = functools.cache(journal.read)  # a rule asks for its trials again and again
        self._queue: deque[tuple[Trial, Experiment]] = deque()
        self._running: dict[Future[Record], Trial] = {}
        self._waiting: dict[Trial, list[_Waiting]] = {}

    def run(self, rules: Iterable[Rule[list[Row]]]) -> Iterator[tuple[int, list[Row]]]:
        """Yield each rule's position and its results, as it finishes."""
        for number, rule in enumerate(rules):
            yield from self._advance(number, rule, None)
            # A new point starts only when workers would idle, so results come in order.
            while self._submit():
                yield from self._collect()
        while self._submit() or self._running:
            yield from self._collect()

    def _advance(
        self, number: int, rule: Rule[list[Row]], wanted: list[Trial] | None
    ) -> Iterator[tuple[int, list[Row]]]:
        """Run a rule until it ends, or wants a trial that is not stored."""
        missing: list[Trial] = []
        while not missing:
            try:
                need = next(rule) if wanted is None else rule.send([*map(self._record, wanted)])
            except StopIteration as end:
                yield number, end.value
                return
            key = need.experiment.key()
            wanted = [(key, index) for index in range(need.trials)]
            missing = [trial for trial in wanted if trial not in self._journal]
        waiting = _Waiting(number, rule, wanted or [], set(missing))
        for trial in missing:
            if trial not in self._waiting:
                self._queue.append((trial, need.experiment))
            self._waiting.setdefault(trial, []).append(waiting)

    def _submit(self) -> bool:
        """Start queued trials, and return whether the workers are full."""
        while self._queue and len(self._running) < self._workers.capacity:
            trial, experiment = self._queue.popleft()
            job = trial_job(experiment, trial[1], self._workers.are_local)
            self._running[self._workers.submit(job)] = trial
        return len(self._running) >= self._workers.capacity

    def _collect(self) -> Iterator[tuple[int, list[Row]]]:
        done = wait(self._running, return_when=FIRST_COMPLETED).done
        for future in done:
            trial = self._running.pop(future)
            self._journal.add(trial, future.result())
            self._on_trial()
            for waiting in self._waiting.pop(trial):
                waiting.missing.remove(trial)
                if not waiting.missing:
                    yield from self._advance(waiting.number, waiting.rule, waiting.wanted)
