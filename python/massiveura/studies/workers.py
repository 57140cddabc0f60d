"""A study's trials as jobs, and how the user's own code reaches the workers."""

from __future__ import annotations

import copy
from functools import partial

from massiveura import backend
from massiveura.studies.experiments.base import Experiment, Record
from massiveura.studies.experiments.own_code import Plugin, Plugins
from massiveura.workers import Job

_inherited_plugins: dict[tuple[str, str], Plugin] = {}


def inherit(plugins: Plugins) -> None:
    """Prepares a local worker."""
    _inherited_plugins.update(plugins)


def trial_job(experiment: Experiment, index: int, is_local: bool) -> Job:
    packed = experiment.packed_for(index)
    if not is_local:
        return partial(_run, packed, index)
    travelling = copy.copy(packed)
    travelling.plugins = {}  # they may not survive pickling, and the worker has them already
    return partial(_run_inheriting, travelling, index)


def _run(experiment: Experiment, index: int) -> Record:
    with backend.single_threaded_blas():
        return experiment.trial(index)


def _run_inheriting(experiment: Experiment, index: int) -> Record:
    experiment.plugins = experiment.chosen_from(_inherited_plugins)
    return _run(experiment, index)
