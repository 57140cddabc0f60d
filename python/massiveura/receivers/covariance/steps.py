"""The list receiver's steps in either back end. Each takes values and returns values."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from massiveura import backend as backends
from massiveura.air.codebook import Codebook
from massiveura.air.scheme import Scheme
from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs, PowerPrior, learn
from massiveura.detectors.covariance_fit import CovarianceFitter
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.soft_output import SoftOutput, bounded_evidence, calibrated, erased_slot
from massiveura.receivers.covariance.path_metric import admit, rescore
from massiveura.receivers.covariance.search import search_tree
from massiveura.receivers.settings import ReceiverSettings


class ListSteps:
    """The NumPy steps. `_core.ListSteps` has the same methods, with values of its own."""

    def __init__(self, code: TreeCode, user_power: float | None, threads: int) -> None:
        self._code, self._threads = code, threads
        self._first_prior = PowerPrior(user_power and bounded_evidence(user_power))
        self.rescore, self.admit = partial(rescore, code), partial(admit, code)

    def fitter(
        self, book: Codebook, covariances: np.ndarray, slot_powers: Sequence[float], antennas: int
    ) -> CovarianceFitter:
        return CovarianceFitter(book, covariances, slot_powers, antennas, self._threads)

    def soft_output(
        self,
        energy: np.ndarray,
        interference: np.ndarray,
        typical_interference: np.ndarray,
        antennas: np.ndarray,
    ) -> SoftOutput:
        """From arrays with one row or entry a slot. A slot of no antennas is erased."""
        nobody = HeldUsers.nobody(len(energy))
        return tuple(
            calibrated(energy[slot], interference[slot], typical, count, nobody, slot)
            if count
            else erased_slot(energy.shape[1])
            for slot, (typical, count) in enumerate(
                zip(typical_interference, antennas, strict=True)
            )
        )

    def soft_arrays(self, soft: SoftOutput) -> tuple[np.ndarray, ...]:
        """The arguments of `soft_output` that give `soft`."""
        rows = [
            (slot.energy, slot.interference, slot.typical_interference, slot.antennas)
            for slot in soft
        ]
        *fields, antennas = map(np.array, zip(*rows, strict=True))
        return *fields, antennas * [not slot.erased for slot in soft]

    def learn(self, soft: SoftOutput, held: HeldUsers, earlier: Beliefs | None) -> Beliefs:
        return learn(soft, held, earlier.prior if earlier else self._first_prior, self._threads)

    def search(self, beliefs: Beliefs, max_paths: int) -> np.ndarray:
        activity = [slot.activity for slot in beliefs.posteriors]
        return search_tree(
            self._code, activity, beliefs.active_share, beliefs.users(0, 0), max_paths
        )

    def search_activity(
        self, activity: np.ndarray, share: float, users: float, max_paths: int
    ) -> np.ndarray:
        return search_tree(self._code, activity, share, users, max_paths)


@backends.native_twin(ListSteps)
def _native_steps(code: TreeCode, user_power: float | None, threads: int) -> ListSteps:
    return backends.native_core().ListSteps(code.native, user_power, threads)


@backends.native_twin(ListSteps.fitter)
def _native_fitter(self: ListSteps, book: Codebook, *frame: Any, **named: Any) -> CovarianceFitter:
    return self.fitter(book.native(), *frame, **named)


def steps_for(scheme: Scheme, settings: ReceiverSettings) -> ListSteps:
    make = settings.kernels.pick(ListSteps)
    return make(scheme.tree_code, settings.user_power, settings.thread_count)
