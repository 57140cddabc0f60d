"""What a receiver believes of the columns of some slots, under a prior that it learns from them.

This is the NumPy reference for `lib/core/beliefs.cc`. The prior is a histogram of powers on a grid
of 1 dB, so it needs no user count and no power, and takes collisions for stronger users.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.backend import parallel_map
from massiveura.detectors.mixture import Evidence, Mixture, deviance, weigh

# Evidence is kept within these, in units of the mean received power.
LEAST_EVIDENCE, MOST_EVIDENCE = 1e-14, 1e9

_LEVELS_AN_OCTAVE = 3
_MAX_LEVELS = 96
_KNOWN_GAIN_LEVELS = 18
_FIRST_USERS = 1.0  # on a level that is new
_FEWEST_USERS = 0.02  # on any level, so that a lone user can still be found there
_FAINTEST_NATS = 0.12  # times log N: any fainter, and users cannot be told from noise
_MOST_ACTIVE = 0.6
_TRUSTED_COLUMNS = 30  # the weight of the nominal antenna count against the measured scatter
_FEWEST_ANTENNAS = 0.25


def lower_quantile(values: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, method="lower"))


class Beliefs:
    """Arrays are (slots, columns), and powers in units of the mean received power.

    A slot that is never observed counts as erased: its evidence favours nothing.
    """

    def __init__(self, slots: int, size: int, user_power: float | None, threads: int) -> None:
        self.size, self.threads = size, threads
        self.energy, self.interference = np.full((2, slots, size), MOST_EVIDENCE, np.float32)
        self.held, self.held_variance, self.extra, self.activity = np.zeros(
            (4, slots, size), np.float32
        )
        self.antennas = np.ones(slots)
        self.observed = np.zeros(slots, dtype=bool)
        self.prior = Mixture()
        self.active_share = 0.0  # of the prior behind the posteriors
        self._typical, self._peaks = np.zeros((2, slots))
        self._user_power = user_power and min(max(user_power, LEAST_EVIDENCE), MOST_EVIDENCE)
        self._first_level = 0

    def observe(
        self,
        slot: int,
        energy: np.ndarray,
        interference: np.ndarray,
        typical_interference: float,
        antennas: float,
    ) -> None:
        """Take a slot's evidence. Fewer antennas count if idle columns scatter more than is due."""
        self.energy[slot] = np.clip(energy, LEAST_EVIDENCE, MOST_EVIDENCE)
        self.interference[slot] = np.clip(interference, LEAST_EVIDENCE, MOST_EVIDENCE)
        ratios = self.energy[slot] / self.interference[slot]
        low = ratios[(ratios < 1) & (self.held[slot] == 0)]  # no user lowers an energy
        skew = 1 + 0.27 / math.sqrt(antennas)  # of the Gamma law, on its lower side
        scatter = 2 * deviance(low).sum(dtype=float) / skew + _TRUSTED_COLUMNS / antennas
        self.antennas[slot] = np.clip(
            (len(low) + _TRUSTED_COLUMNS) / scatter, _FEWEST_ANTENNAS, antennas
        )
        self.observed[slot] = True
        self._typical[slot] = min(max(typical_interference, LEAST_EVIDENCE), MOST_EVIDENCE)
        self._peaks[slot] = (self.energy[slot] - self.interference[slot]).max()

    def know_gains(self, gains: np.ndarray) -> None:
        """From now on, a column's power is its gain (or somewhat less) or nothing."""
        levels = np.exp2(np.arange(1 - _KNOWN_GAIN_LEVELS, 1) / _LEVELS_AN_OCTAVE)
        shares = np.full(len(levels), _FEWEST_USERS / self.size)
        shares[-1] = self.prior.shares.sum()
        self.prior = Mixture(levels, shares, np.minimum(gains, MOST_EVIDENCE))

    def weigh(self) -> None:
        """One step of expectation-maximisation: the posteriors, then a better prior."""
        if self.prior.gains is None:
            self._place_levels()
        self._set_shares(self.prior.shares)
        self.active_share = float(self.prior.shares.sum())
        counts = parallel_map(self._weigh_slot, range(len(self.energy)), self.threads)
        shares = np.mean(counts, axis=0) / self.size
        shares *= np.sqrt(np.clip(shares / self.prior.shares, 0.5, 2))  # plain steps are too short
        self._set_shares(np.maximum(shares, _FEWEST_USERS / self.size))

    def users(self, least_evidence: float = 0, least_power: float = 0) -> float:
        """The expected users a slot that are not held, and have this many nats and this power."""
        counted = self.prior.levels >= max(self._power_for(least_evidence), least_power)
        return -self.size * math.log1p(-self.prior.shares[counted].sum())

    def weakest_power(self) -> float:
        """The power of the weakest users that are clearly there."""
        clear = self.activity > 0.9
        if not clear.any():
            return self._power_for(math.log(self.size + 16))
        powers = self.extra[clear] / self.activity[clear]
        return lower_quantile(powers[powers <= 2.2 * lower_quantile(powers, 0.05)], 0.5)

    def _weigh_slot(self, slot: int) -> np.ndarray:
        fields = self.energy, self.interference, self.held, self.held_variance
        energy, interference, held, held_variance = (field[slot] for field in fields)
        antennas = np.broadcast_to(self.antennas[slot], self.size)
        posterior = weigh(Evidence(energy, interference, held, held_variance, antennas), self.prior)
        self.extra[slot], self.activity[slot] = posterior.extra, posterior.activity
        return posterior.counts

    def _set_shares(self, shares: np.ndarray) -> None:
        self.prior = self.prior._replace(shares=shares * min(1, _MOST_ACTIVE / shares.sum()))

    def _power_for(self, nats: float) -> float:
        """The power at which a user brings this much evidence a slot."""
        if not self.observed.any():
            return 1.0
        each = nats / self.antennas[self.observed]
        return lower_quantile(
            self._typical[self.observed] * (np.sqrt(2 * each) + 2 * each / 3), 0.5
        )

    def _place_levels(self) -> None:
        """Span the grid from the faintest power that can be seen to the strongest that is."""
        anchor = self._user_power or 1.0
        least = max(
            self._power_for(_FAINTEST_NATS * math.log(self.size + 16)), (self._user_power or 0) / 8
        )
        least = min(max(least, LEAST_EVIDENCE), MOST_EVIDENCE)
        first, last = (
            math.ceil(_LEVELS_AN_OCTAVE * math.log2(power / anchor))
            for power in (least, max(2 * least, self._peaks.max()))
        )
        indices = np.arange(max(first, last + 1 - _MAX_LEVELS), last + 1)
        before, old = indices - self._first_level, self.prior.shares
        shares = np.where((before < 0) | (not len(old)), _FIRST_USERS, _FEWEST_USERS) / self.size
        known = (before >= 0) & (before < len(old))
        shares[known] = old[before[known]]
        self.prior = Mixture(anchor * np.exp2(indices / _LEVELS_AN_OCTAVE), shares)
        self._first_level = int(indices[0])
