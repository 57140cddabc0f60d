"""How well paths fit the soft output of several sites, each at the powers that suit it best."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.profiles import ProfilePrior, ScaledOutput, SiteOutput, parts
from massiveura.receivers.covariance import rules

_POWER_STEPS = 3  # of weighted least squares; chosen: users who share columns have settled by then
_MOST_GAIN = 20.0  # nats; chosen: past any that a prior allows, and within single precision
_HEARD = 2.0  # deviations, from which a site's power counts; derived: it then earns what it costs


def fitted_powers(
    output: SiteOutput, paths: np.ndarray, powers: np.ndarray, least_deviations: float
) -> np.ndarray:
    """The (users, sites) powers that fit the columns of (users, slots) `paths`, from `powers` on.

    Users who share a column share its energy. A power within `least_deviations` of 0 is 0.
    """
    energy, interference = _on_paths(output, paths)[:2]
    places = paths.T + output.energy.shape[1] * np.arange(paths.shape[1])[:, None]
    used, shared = np.unique(places.ravel(), return_inverse=True)
    for _ in range(_POWER_STEPS):
        each = np.tile(powers.T, paths.shape[1])
        loads = np.column_stack([np.bincount(shared, site, len(used)) for site in each])
        means = interference + loads[shared].reshape(energy.shape)
        powers, deviations = _step(energy, means, output.antennas, powers)
    return np.where(powers > least_deviations * deviations, powers, 0)


class PathGains(NamedTuple):
    """Each slot's gain in nats, as (slots, paths), and the (paths, sites) powers that earn it."""

    gains: np.ndarray
    powers: np.ndarray

    def odds(self, code: TreeCode, users: float) -> np.ndarray:
        """The log odds of each path by itself, as in `covariance/path_metric.py`."""
        gains = np.logaddexp(self.gains, math.log(rules.ERASURE))
        suffixes = np.cumsum(gains[::-1], axis=0)[::-1]
        suffixes[0] += math.log(users) - rules.FIT_COSTS[0] * np.count_nonzero(self.powers, axis=1)
        forks = np.flatnonzero(code.fresh_bits)
        bits = code.message_bits - code.starts[forks, None]
        return np.asarray(-logsumexp(bits * math.log(2) - suffixes[forks], axis=0))

    def discounted(
        self, output: ScaledOutput, marginal: np.ndarray, paths: np.ndarray
    ) -> PathGains:
        """Less what a path gains on columns at random. `marginal` is the prior's, of all columns.

        If the prior is right, the other columns' likelihood ratios for a user have a mean of 1.
        Tones and distortion raise that mean, and a false path gains as much.
        """
        totals, size = np.zeros(self.gains.shape), marginal.shape[1]
        for slot, columns in parts(*marginal.shape):
            ratios = output.part(slot, columns).ratios(self.powers) - marginal[slot, columns, None]
            is_own = np.arange(size)[columns, None] == paths.T[slot]
            ratios[0, is_own] = 0
            totals[slot] += np.exp(ratios.clip(-_MOST_GAIN, _MOST_GAIN)).sum(axis=1)
        return self._replace(gains=self.gains - np.log(np.maximum(totals / size, 1)))


def path_gains(
    output: SiteOutput, prior: ProfilePrior, paths: np.ndarray, held: np.ndarray | float = 0
) -> PathGains:
    """A gain is that of the user's powers, and of how they change the odds of anybody else there.

    `held` are the paths' own powers, if the interference includes them.
    """
    without = _on_paths(output, paths)
    # Rounding may have lost the floor under a strong user.
    floors = np.maximum(without.interference - held, output.typical[:, None] / 2)
    energy, interference, _, antennas = without = without._replace(interference=floors)
    powers = np.zeros(energy.shape[1:])
    for _ in range(_POWER_STEPS):
        powers, deviations = _step(energy, interference + powers, antennas, powers)
    powers[powers < _HEARD * deviations] = 0
    snrs = powers / interference
    own = antennas[:, None] * (energy / interference * snrs / (1 + snrs) - np.log1p(snrs))
    with_user = without._replace(interference=interference + powers)
    gains = (
        own.sum(axis=2)
        + prior.log_marginal(with_user.scaled())
        - prior.log_marginal(without.scaled())
    )
    return PathGains(gains, powers)


def _on_paths(output: SiteOutput, paths: np.ndarray) -> SiteOutput:
    places = np.arange(paths.shape[1])[:, None], paths.T
    return output._replace(energy=output.energy[places], interference=output.interference[places])


def _step(
    energy: np.ndarray, means: np.ndarray, antennas: np.ndarray, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Better powers than those which give the energy these `means`, and their deviations."""
    weights = antennas[:, None] / means**2
    variances = 1 / weights.sum(axis=0)
    steps = variances * np.sum(weights * (energy - means), axis=0)
    return np.maximum(powers + steps, 0), np.sqrt(variances)
