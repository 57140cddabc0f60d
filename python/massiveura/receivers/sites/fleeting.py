"""Users whose fading is redrawn each slot: one site decodes them, and all sites expect them.

Each site keeps the list receiver's model of its own covariances, and holds every decoded user in it
at the power that it hears. That sharpens its evidence for the others.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit

from massiveura import backend as backends
from massiveura.air.scheme import Scheme
from massiveura.detectors.covariance import frame_covariances
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.rules import LEAST_EVIDENCE
from massiveura.detectors.soft_output import pooled
from massiveura.receivers.covariance import rounds, rules
from massiveura.receivers.covariance.list_receiver import Feedback, list_messages
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.sites.views import Finding, View

_POWER_STEPS = 3  # of weighted least squares; chosen: users who share columns have settled by then
_HEARD = 1.0  # deviations of a power's estimate; chosen: holding a fainter user fits only noise


class FleetingUsers:
    """Of (frame length, antennas) `samples`, in which each site has the antennas of one `group`."""

    widths = (rounds.MAX_PATHS,)

    def __init__(
        self,
        scheme: Scheme,
        samples: np.ndarray,
        groups: list[np.ndarray],
        settings: ReceiverSettings,
    ) -> None:
        self._scheme, self._threads = scheme, settings.thread_count
        alone = replace(settings, threads=1)
        self._sites = backends.parallel_map(
            lambda group: _Site(scheme, samples[:, group], alone), groups, self._threads
        )
        self._count = 0  # of the users who are sure; the doubtful ones follow them
        self._paths = HeldUsers.nobody(scheme.slots).paths

    @property
    def powers(self) -> np.ndarray:
        """Those of the users who were found, as (users, sites)."""
        return self._all_powers()[: self._count]

    @property
    def noises(self) -> np.ndarray:
        """Each site's."""
        return np.array([site.fit.noise_variance for site in self._sites])

    def decode(self, view: View, settings: ReceiverSettings) -> Finding:
        """The users that these sites show together. Their own doubtful ones must show again."""
        is_known = ~np.isin(self._all_powers().argmax(axis=1), view)
        is_known[: self._count] = True
        soft = pooled([self._sites[site].beside(is_known) for site in view])
        messages, odds, left = list_messages(self._scheme, *soft, settings)
        payloads = self._scheme.payloads(messages.paths)
        return Finding(DecodeResult(settings.backend, 0.0, payloads, expit(odds), odds), left)

    def hold(self, found: DecodeResult, doubtful: list[bytes]) -> None:
        """Add the `found` users to every site's model, and the `doubtful` ones until next time.

        In a crowd, most of those are right, or right but for their tails.
        """
        if not (found.payloads or doubtful or len(self._paths) > self._count):
            return
        more = self._scheme.columns(found.payloads + doubtful).astype(np.int32)
        self._paths = paths = np.vstack([self._paths[: self._count], more])
        backends.parallel_map(
            lambda site: site.hold(paths, self._count), self._sites, self._threads
        )
        self._count += len(found.payloads)

    def _all_powers(self) -> np.ndarray:
        return np.column_stack([site.users.powers for site in self._sites])


class _Site:
    """`users` are all that any site holds, at their powers here."""

    def __init__(self, scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings) -> None:
        slots = samples.reshape(scheme.slots, scheme.slot_length, -1)
        covariances = frame_covariances(slots, settings.backend, 1)[0]
        covariances[covariances.diagonal(0, 1, 2).real.mean(axis=1) < LEAST_EVIDENCE] = 0
        self._frame = Feedback(scheme, covariances, samples.shape[1], settings)
        self.users = HeldUsers.nobody(scheme.slots)
        self.fit = self._frame.refit(self._frame.first_fit(), self.users, rounds.BRISK)

    def hold(self, paths: np.ndarray, kept: int) -> None:
        """The first `kept` of the `paths` are as before."""
        powers = np.pad(self.users.powers[:kept], (0, len(paths) - kept))
        self.users = self._weighed(paths, powers)
        heard = HeldUsers(*(field[self.users.powers > 0] for field in self.users))
        fit = rounds.relearned(self._frame.steps, self.fit, heard)
        self.fit = self._frame.refit(fit, heard, rounds.CLOSING)
        self.users = self._weighed(paths, self.users.powers)

    def beside(self, is_known: np.ndarray) -> tuple[np.ndarray, ...]:
        """The soft output, with these users counted as interference."""
        energy, interference, *rest = self._frame.steps.soft_arrays(self.fit.soft)
        paths, powers = self.users.paths[is_known], self.users.powers[is_known]
        np.add.at(interference, (np.arange(len(energy)), paths), powers[:, None].astype(np.float32))
        return energy, interference, *rest

    def _weighed(self, paths: np.ndarray, powers: np.ndarray) -> HeldUsers:
        """Fit each user's power to its columns' energies, from these on. An unheard one has 0."""
        energy, interference, _, antennas = self._frame.steps.soft_arrays(self.fit.soft)
        places = paths + energy.shape[1] * np.arange(len(energy))
        heard, floors = energy.ravel()[places], interference.ravel()[places].astype(float)
        shared = np.unique(places.ravel(), return_inverse=True)[1]
        for _ in range(_POWER_STEPS):
            loads = np.bincount(shared, powers.repeat(len(energy)))
            means = floors + loads[shared].reshape(places.shape)
            weights = antennas / means**2
            precisions = weights.sum(axis=1)
            powers = np.maximum(powers + np.sum(weights * (heard - means), axis=1) / precisions, 0)
        powers[powers * np.sqrt(precisions) < _HEARD] = 0
        return HeldUsers(paths, powers, np.full(len(paths), rules.SPREADS[0]))
