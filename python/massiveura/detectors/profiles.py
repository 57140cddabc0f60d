"""Bayes' rule for columns that several sites hear, under a prior on a user's power at each.

A user's powers at the sites are its profile. The prior is a list of profiles, each on a share of
the columns. The sites fade independently, so their log likelihood ratios add. With the soft output
E, I and M of `soft_output.py`, a power p has at one site, with u = p / I,

    M (E / I u / (1 + u) - log(1 + u))

For all columns and profiles to take one matrix product, u is counted from the site's typical
interference T. A column of more interference is scaled to that, and its ratio by (T / I)^2.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from massiveura.detectors.soft_output import excess_for

EXAMPLES = 80  # of users, that a prior needs; tuned on 16 sites

_LEARNED_COLUMNS = 1 << 15  # that its shares need; chosen: those of eight slots of L100
_COLUMNS_AT_ONCE = 1 << 12  # tuned for the cache
_UNSEEN_USERS = 5e-3  # a slot; chosen: the floor of the prior behind a verdict on one column
_LEARNING_STEPS = 6  # of expectation-maximisation; chosen: the shares then move little
_LEAST_USERS = 0.1  # on all profiles together; chosen: no kind of user is ruled out
_MOST_SHARE = 0.5  # of the columns; chosen: without idle ones, noise cannot be told from users
_MOST_NATS = 60.0  # derived: keeps likelihoods clear of slow denormal numbers
_PLAIN_NATS = (4.0, 12.0, 40.0)  # a slot; chosen: the faintest that can be decoded, and stronger


class SiteOutput(NamedTuple):
    """`energy` and `interference` are (slots, columns, sites), and the others (slots, sites)."""

    energy: np.ndarray
    interference: np.ndarray
    typical: np.ndarray
    antennas: np.ndarray

    @classmethod
    def of(cls, sites: Iterable[Iterable[np.ndarray]]) -> SiteOutput:
        """From the four fields of each site."""
        return cls(*(np.stack(each, -1, dtype=np.float32) for each in zip(*sites, strict=True)))

    def scaled(self) -> ScaledOutput:
        unit = np.minimum(self.interference, self.typical[:, None])
        weights = self.antennas[:, None] * (unit / self.interference) ** 2
        energies = weights * ((self.energy - self.interference) / unit + 1)
        return ScaledOutput(np.concatenate([energies, weights], 2, dtype="f"), self.typical)


class ScaledOutput(NamedTuple):
    """`factors` are those of each site's two terms, as (slots, columns, 2 sites)."""

    factors: np.ndarray
    typical: np.ndarray

    def part(self, slots: slice, columns: slice) -> ScaledOutput:
        return ScaledOutput(self.factors[slots, columns], self.typical[slots])

    def ratios(self, profiles: np.ndarray) -> np.ndarray:
        """The log likelihood ratios of (profiles, sites), as (slots, columns, profiles)."""
        snrs = profiles.T / self.typical[:, :, None]
        return self.factors @ np.concatenate([snrs / (1 + snrs), -np.log1p(snrs)], 1, dtype="f")


class ProfilePrior(NamedTuple):
    """(profiles, sites) powers, and the share of the columns that each profile is on."""

    profiles: np.ndarray
    shares: np.ndarray

    def log_marginal(self, output: ScaledOutput) -> np.ndarray:
        """Each column's likelihood under the prior, over that of its being idle."""
        likelihoods, log_unit = _likelihoods(output.ratios(self.profiles))
        idle = np.float32(1 - self.shares.sum()) * np.exp(-log_unit)
        return np.log(likelihoods @ self.shares + idle) + log_unit

    def activity(
        self, output: ScaledOutput, which: np.ndarray, log_marginal: np.ndarray
    ) -> np.ndarray:
        """The probability that each column has a user of one of these profiles."""
        ratios = output.ratios(self.profiles[which]) - log_marginal[..., None]
        return np.minimum(np.exp(np.maximum(ratios, -_MOST_NATS)) @ self.shares[which], 1)


def learned_prior(output: ScaledOutput, examples: np.ndarray) -> ProfilePrior:
    """The shares that fit `output`.

    The profiles are those of a user at one site or at all, and the `examples` of users who were
    found. Those who are left tend to lie between sites, or at a site where few were found. So each
    example also stands spread more evenly, and with its two loudest sites exchanged.
    """
    size = output.factors.shape[1]
    output = output.part(slice(max(_LEARNED_COLUMNS // size, 1)), slice(_LEARNED_COLUMNS))
    typical = np.median(output.typical, axis=0)
    antennas = output.factors[..., len(typical) :].max(axis=(0, 1), initial=1)
    examples = examples[examples.any(axis=1)]
    even = np.sqrt(examples * typical)
    even *= examples.sum(axis=1, keepdims=True) / even.sum(axis=1, keepdims=True)
    exchanged, rows = examples.copy(), np.arange(len(examples))[:, None]
    loudest = np.argsort(-examples, axis=1)[:, :2]
    exchanged[rows, loudest] = examples[rows, loudest[:, ::-1]]
    plain = [
        [*np.diag([excess_for(nats, count) for count in antennas]) * typical]
        + [excess_for(nats, antennas.sum()) * typical]
        for nats in _PLAIN_NATS
    ]
    profiles = np.vstack([examples, even, exchanged, *plain])
    ratios = output.ratios(profiles).reshape(-1, len(profiles))
    columns = len(ratios)
    likelihoods, log_unit = _likelihoods(ratios)
    idle, shares = np.exp(-log_unit), np.full(len(profiles), 0.01 / len(profiles), np.float32)
    for _ in range(_LEARNING_STEPS):
        marginal = likelihoods @ shares + np.float32(1 - shares.sum()) * idle
        shares = shares * (1 / marginal @ likelihoods) / np.float32(columns)
        shares += np.float32(_LEAST_USERS / len(profiles) / size)
        shares *= np.float32(min(1, _MOST_SHARE / shares.sum()))
    return ProfilePrior(profiles, shares)


def pooled_activity(output: SiteOutput, examples: np.ndarray) -> np.ndarray:
    """The probability that each (slot, column) is active, under a prior that is learned from all.

    A column's own part in that prior is taken out, or the largest noise would vouch for itself.
    """
    slots, size, _ = output.energy.shape
    if not len(examples):
        return np.zeros((slots, size))
    scaled = output.scaled()
    profiles, shares = learned_prior(scaled, examples[:: -(-len(examples) // EXAMPLES)])
    activity, weight = np.empty((slots, size)), 1 / min(slots * size, _LEARNED_COLUMNS)
    for part in parts(slots, size):
        likelihoods, log_unit = _likelihoods(scaled.part(*part).ratios(profiles))
        idle = np.float32(1 - shares.sum()) * np.exp(-log_unit)
        own = likelihoods * shares / (likelihoods @ shares + idle)[..., None]
        others = np.maximum(shares - weight * own, _UNSEEN_USERS / len(shares) / size)
        active = np.sum(likelihoods * others, axis=2)
        activity[part] = active / (active + idle)
    return activity


def parts(slots: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Of slots of `size` columns, so small that their ratios stay in the cache."""
    for slot, first in itertools.product(range(slots), range(0, size, _COLUMNS_AT_ONCE)):
        yield slice(slot, slot + 1), slice(first, first + _COLUMNS_AT_ONCE)


def _likelihoods(ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exponentials over a unit of each column, in place, and the logarithm of that unit."""
    log_unit = np.maximum(ratios.max(axis=-1), 0)
    ratios -= log_unit[..., None]
    return np.exp(np.maximum(ratios, -_MOST_NATS, out=ratios), out=ratios), log_unit
