"""Users whose fading is redrawn each slot: the sites pool their evidence, and all hold each user.

Each site keeps the list receiver's model of its own covariances, with every decoded user in it at
the power that it hears. That sharpens its evidence for the others. A view searches the columns that
are likely to have a user who is loudest at its sites, by the evidence of all sites.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.detectors.covariance import frame_covariances
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.profiles import EXAMPLES, SiteOutput, learned_prior, parts
from massiveura.detectors.rules import LEAST_EVIDENCE
from massiveura.receivers.covariance import rounds, rules
from massiveura.receivers.covariance.confidence import LONE_PEERS, PEER_RATIO
from massiveura.receivers.covariance.list_receiver import Feedback
from massiveura.receivers.covariance.steps import steps_for
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.sites.path_odds import PathGains, fitted_powers, path_gains
from massiveura.receivers.sites.views import Finding, View, loudest_sites, views_of

# Tuned on L100 with 800 users at 16 sites of 4 antennas.
_PATHS = 2_000_000
_HOPE = 10  # times the users that the prior counts, since a crowd hides most of its own
_HELD_ODDS = -3.0  # a doubtful path from these log odds on is held in the models
_FEWEST_USERS = 0.05  # that a view must show to be searched
_HEARD = 1.0  # deviations of a power, from which a site holds the user

_BYTES_A_COLUMN = 80  # at a site; estimated from the arrays that a refit holds at once


class FleetingUsers:
    """Of (frame length, antennas) `samples`, in which each site has the antennas of one `group`.

    Attributes:
        powers: Those of the users who were found, as (users, sites).
    """

    plenty = 0.01  # tuned likewise: a crowded site gives way a few users at a time

    def __init__(
        self,
        scheme: Scheme,
        samples: np.ndarray,
        groups: list[np.ndarray],
        settings: ReceiverSettings,
    ) -> None:
        size = _BYTES_A_COLUMN * len(groups) * scheme.slots * scheme.codebook.size
        checks.fits_in_memory(f"the evidence of {len(groups)} sites", size, "use fewer `sites`")
        self._scheme, self._threads = scheme, settings.thread_count
        # No deadline can cut one search short, so a live one is narrow.
        self.widths = (_PATHS if settings.deadline.seconds_left == np.inf else rounds.MAX_PATHS,)
        alone = replace(settings, threads=1)
        self._sites = backends.parallel_map(
            lambda group: _Site(scheme, samples[:, group], alone), groups, self._threads
        )
        self._paths = self._doubtful = HeldUsers.nobody(scheme.slots).paths
        self.powers = self._all_powers = np.empty((0, len(groups)))
        self._output = self._measure()

    @property
    def noises(self) -> np.ndarray:
        """Each site's."""
        return np.array([site.fit.noise_variance for site in self._sites])

    def has_missed_at_all_sites(self, width: int) -> bool:
        return False

    def views(self, size: int) -> list[View]:
        """Where the users who are left seem to be."""
        return views_of(size, *self._prior)

    def decode(self, view: View, settings: ReceiverSettings) -> Finding:
        """The users who are loudest at these sites, beside those that were found."""
        scheme, prior, output = self._scheme, self._prior, self._scaled
        is_own = (loudest_sites(prior.profiles, len(view)) == view).all(axis=1)
        share = float(prior.shares[is_own].sum())
        was_here = loudest_sites(self._all_powers[len(self._paths) :], len(view)) == view
        paths, users = self._doubtful[was_here.all(axis=1)], share * scheme.codebook.size
        if users > _FEWEST_USERS:
            activity = self._by_parts(
                lambda part: prior.activity(output.part(*part), is_own, self._marginal[part])
            )
            search = steps_for(scheme, settings).search_activity
            paths = np.vstack(
                [paths, search(activity, share, _HOPE * users, settings.max_paths or _PATHS)]
            )
        paths, odds = self._judged(paths, max(users, _FEWEST_USERS))
        result = DecodeResult(settings.backend, 0.0, scheme.payloads(paths), expit(odds), odds)
        weakest = self.powers.sum(axis=1).min() if len(self.powers) else 0
        is_counted = is_own & (prior.profiles.sum(axis=1) > rounds.FAR_WEAKER * weakest)
        left = prior.shares[is_counted].sum() * scheme.codebook.size - len(set(result.payloads))
        return Finding(result, max(float(left), 0))

    def hold(self, found: DecodeResult, doubtful: list[bytes]) -> None:
        """Add the `found` users to every site's model, and the `doubtful` ones until next time.

        In a crowd, most of those are right, or right but for their tails.
        """
        if found.payloads or len(doubtful) > len(self._doubtful) or not len(self._paths):
            self._refit(found.payloads, doubtful)

    def keep(self, which: np.ndarray) -> None:
        """Count the other users that were found as doubtful."""
        doubtful = self._scheme.payloads(np.vstack([self._paths[~which], self._doubtful]))
        self._paths, self.powers = self._paths[which], self.powers[which]
        self._refit([], doubtful)

    def review(self, first: int) -> np.ndarray:
        """The log odds of the users from the `first` on, each beside all the others."""
        paths, powers = self._paths[first:], self.powers[first:]
        users = max(len(self._paths), 1) / len(self._sites)
        return path_gains(self._output, self._prior, paths, powers).odds(
            self._scheme.tree_code, users
        )

    def _judged(self, paths: np.ndarray, users: float) -> tuple[np.ndarray, np.ndarray]:
        """Those that are worth holding, and their log odds, where so many `users` are left.

        What is left may be another system's signal. Only users like it vouch for a message.
        """
        code, fits = self._scheme.tree_code, path_gains(self._output, self._prior, paths)
        is_likely = fits.odds(code, users) > _HELD_ODDS
        paths, fits = paths[is_likely], PathGains(fits.gains[:, is_likely], fits.powers[is_likely])
        if not len(paths):
            return paths, np.empty(0)
        odds = fits.discounted(self._scaled, self._marginal, paths).odds(code, users)
        own, others = fits.powers.sum(axis=1), self.powers.sum(axis=1, keepdims=True)
        peers = np.sum((others * PEER_RATIO > own) & (others < own * PEER_RATIO), axis=0)
        odds -= np.log1p(users / (peers + LONE_PEERS))
        return paths[odds > _HELD_ODDS], odds[odds > _HELD_ODDS]

    def _refit(self, found: list[bytes], doubtful: list[bytes]) -> None:
        more, self._doubtful = (
            self._scheme.columns(each).astype(np.int32) for each in (found, doubtful)
        )
        self._paths = np.vstack([self._paths, more])
        paths, output = np.vstack([self._paths, self._doubtful]), self._measure()
        powers = np.pad(self.powers, [(0, len(paths) - len(self.powers)), (0, 0)])
        powers = fitted_powers(output, paths, powers, _HEARD)
        jobs = zip(self._sites, powers.T, strict=True)
        backends.parallel_map(lambda job: job[0].hold(paths, job[1]), jobs, self._threads)

        self._output = output = self._measure()
        self._all_powers = fitted_powers(output, paths, powers, _HEARD)
        self.powers = self._all_powers[: len(self._paths)]
        for path, own in zip(self._paths, self.powers, strict=True):
            output.interference[np.arange(len(path)), path] += own
        self._scaled = output.scaled()
        self._prior = prior = learned_prior(self._scaled, self._all_powers[-EXAMPLES:])
        self._marginal = self._by_parts(lambda part: prior.log_marginal(self._scaled.part(*part)))

    def _measure(self) -> SiteOutput:
        return SiteOutput.of(site.soft_arrays() for site in self._sites)

    def _by_parts(self, work: Callable[[tuple[slice, slice]], np.ndarray]) -> np.ndarray:
        whole = np.empty(self._output.energy.shape[:2], np.float32)
        for part in parts(*whole.shape):
            whole[part] = work(part)
        return whole


class _Site:
    def __init__(self, scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings) -> None:
        slots = samples.reshape(scheme.slots, scheme.slot_length, -1)
        covariances = frame_covariances(slots, settings.backend, 1)[0]
        covariances[covariances.diagonal(0, 1, 2).real.mean(axis=1) < LEAST_EVIDENCE] = 0
        self._frame = Feedback(scheme, covariances, samples.shape[1], settings)
        nobody = HeldUsers.nobody(scheme.slots)
        self.fit = self._frame.refit(self._frame.first_fit(), nobody, rounds.BRISK)

    def hold(self, paths: np.ndarray, powers: np.ndarray) -> None:
        spreads = np.full(np.count_nonzero(powers), rules.SPREADS[0])
        held = HeldUsers(paths[powers > 0], powers[powers > 0], spreads)
        fit = rounds.relearned(self._frame.steps, self.fit, held)
        self.fit = self._frame.refit(fit, held, rounds.CLOSING)

    def soft_arrays(self) -> Iterable[np.ndarray]:
        return self._frame.steps.soft_arrays(self.fit.soft)
