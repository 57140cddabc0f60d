"""What a receiver believes of the columns of some slots, under a prior that it learns from them.

The twin is lib/core/detectors/beliefs.cc. The prior is a histogram of powers on a grid
of 1 dB, so it needs no user count and no power, and takes collisions for stronger users.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.backend import parallel_map
from massiveura.detectors import rules
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.mixture import Evidence, Mixture, Posterior, weigh
from massiveura.detectors.soft_output import SoftOutput, bounded_evidence, lower_quantile, power_for


class PowerPrior(NamedTuple):
    """A histogram of powers on the grid `user_power * 2^(index / 3)`; empty before learning."""

    user_power: float | None
    first_index: int = 0
    mixture: Mixture = Mixture()


class Beliefs(NamedTuple):
    soft: SoftOutput
    posteriors: list[Posterior]  # one a slot
    active_share: float  # of the prior behind the posteriors
    prior: PowerPrior  # as learned from them

    def users(self, least_nats: float, least_power: float) -> float:
        """The expected users a slot that are not held, and have this many nats and this power.

        K users who pick among N columns at random fill a share `1 - exp(-K / N)` of them.
        """
        levels, shares, _ = self.prior.mixture
        counted = levels >= max(power_for(self.soft, least_nats), least_power)
        return -len(self.soft[0].energy) * math.log1p(-shares[counted].sum())

    def weakest_power(self) -> float:
        """The power of the weakest users that are clearly there."""
        extra, activity = np.hstack([(slot.extra, slot.activity) for slot in self.posteriors])
        clear = activity > rules.CLEAR_ACTIVITY
        if not clear.any():
            return power_for(self.soft, _detection_nats(len(self.soft[0].energy)))
        powers = extra[clear] / activity[clear]
        bound = rules.WEAKEST_SPAN * lower_quantile(powers, rules.WEAKEST_SHARE)
        return lower_quantile(powers[powers <= bound], 0.5)


def learn(soft: SoftOutput, held: HeldUsers, prior: PowerPrior, threads: int) -> Beliefs:
    """One step of expectation-maximisation: the posteriors under `prior`, and a better prior.

    Plain EM sets a level's share w to `w' = mean P(level | column)` over all columns. Those steps
    are short, so this one goes on to `w' sqrt(w' / w)`.
    """
    size = len(soft[0].energy)
    if prior.mixture.gains is None:
        prior = _regridded(prior, soft)
    mixture = prior.mixture._replace(shares=_limited(prior.mixture.shares))

    def weigh_slot(slot: int) -> Posterior:
        own = soft[slot]
        antennas = np.broadcast_to(own.antennas, size)
        loads = held.on_columns(slot, size)
        return weigh(Evidence(own.energy, own.interference, *loads, antennas), mixture)

    posteriors = parallel_map(weigh_slot, range(len(soft)), threads)
    shares = np.mean([posterior.counts for posterior in posteriors], axis=0) / size
    stride = np.clip(shares / mixture.shares, 1 / rules.LONGEST_STRIDE, rules.LONGEST_STRIDE)
    shares *= np.sqrt(stride)
    learned = mixture._replace(shares=_limited(np.maximum(shares, rules.LEAST_SHARE)))
    return Beliefs(soft, posteriors, float(mixture.shares.sum()), prior._replace(mixture=learned))


def with_known_gains(prior: PowerPrior, gains: np.ndarray) -> PowerPrior:
    """The prior under which a column's power is its gain (or somewhat less) or nothing."""
    levels = np.exp2(np.arange(1 - rules.KNOWN_GAIN_LEVELS, 1) / rules.LEVELS_AN_OCTAVE)
    shares = np.full(len(levels), rules.OFF_GAIN_USERS / len(gains))
    shares[-1] = prior.mixture.shares.sum()
    return prior._replace(mixture=Mixture(levels, shares, np.minimum(gains, rules.MOST_EVIDENCE)))


def _limited(shares: np.ndarray) -> np.ndarray:
    return shares * min(1, rules.MOST_ACTIVE / shares.sum())


def _detection_nats(size: int) -> float:
    """The evidence at which one column stands out of the idle ones."""
    return math.log(size + rules.SPARE_COLUMNS)


def _regridded(prior: PowerPrior, soft: SoftOutput) -> PowerPrior:
    """Span the grid from the faintest power that can be seen to the strongest that is."""
    size, anchor = len(soft[0].energy), prior.user_power or 1.0
    faintest = power_for(soft, rules.FAINTEST_NATS * _detection_nats(size))
    least = bounded_evidence(max(faintest, (prior.user_power or 0) / rules.BELOW_USER_POWER))
    first, last = (
        math.ceil(rules.LEVELS_AN_OCTAVE * math.log2(power / anchor))
        for power in (least, max(2 * least, *(slot.peak for slot in soft)))
    )
    indices = np.arange(max(first, last + 1 - rules.MAX_LEVELS), last + 1)
    before, old = indices - prior.first_index, prior.mixture.shares
    shares = np.full(len(indices), rules.FIRST_USERS / size)
    known = (before >= 0) & (before < len(old))
    shares[known] = old[before[known]]
    levels = anchor * np.exp2(indices / rules.LEVELS_AN_OCTAVE)
    return PowerPrior(prior.user_power, int(indices[0]), Mixture(levels, shares))
