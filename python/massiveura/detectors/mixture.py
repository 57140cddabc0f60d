"""Bayes' rule for single columns. The twin is lib/core/detectors/column_kernels.cc.

With a column taken out of the model, the likelihood of its power p depends on two numbers: its
energy is Gamma distributed, with shape M and mean `interference + p`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura.detectors import rules

_BLOCK = 1 << 13  # tuned for speed: columns whose work stays in the cache


class Evidence(NamedTuple):
    """Flat arrays, one entry a column. Decoded messages hold `held` of the power."""

    energy: np.ndarray
    interference: np.ndarray
    held: np.ndarray
    held_variance: np.ndarray
    antennas: np.ndarray


class Mixture(NamedTuple):
    """The prior on a column's power beyond what is held: `levels` times its gain, or nothing."""

    levels: np.ndarray = np.empty(0)
    shares: np.ndarray = np.empty(0)
    gains: np.ndarray | None = None


class Posterior(NamedTuple):
    extra: np.ndarray  # the mean power beyond what is held
    activity: np.ndarray  # the probability that there is any
    log_marginal: np.ndarray
    counts: np.ndarray  # the expected number of columns at each level


def deviance(ratio: np.ndarray) -> np.ndarray:
    """Minus the log likelihood, an antenna, of an energy that is `ratio` times its mean."""
    return ratio - 1 - np.log(ratio)


def weigh(evidence: Evidence, prior: Mixture) -> Posterior:
    """The posterior of every column.

    At level p, the energy has the mean `m = interference + held + p`. That mean is itself uncertain
    by `v = held_variance + (0.08 p)^2`, which widens the Gamma law as fewer antennas would. With
    Stirling's formula, and `r = energy / m`:

        P(p | energy) ~ share(p) sqrt(M') exp(-M' (r - 1 - log r)),    1 / M' = 1 / M + v / m^2
    """
    parts = []
    for start in range(0, max(len(evidence.energy), 1), _BLOCK):
        block = slice(start, start + _BLOCK)
        gains = np.ones(1) if prior.gains is None else prior.gains[block]
        columns = Evidence(*(field[block] for field in evidence))
        parts.append(_posterior(fit_levels(columns, prior.levels, gains), prior.shares))
    extra, activity, log_marginal, counts = zip(*parts, strict=True)
    return Posterior(
        np.concatenate(extra),
        np.concatenate(activity),
        np.concatenate(log_marginal),
        np.sum(counts, 0),
    )


class LevelFits(NamedTuple):
    """As (levels, columns), whatever the shares. Row 0 is the idle column."""

    likelihoods: np.ndarray  # over exp(log_unit)
    log_unit: np.ndarray
    powers: np.ndarray  # the mean power beyond what is held, given the level


def fit_levels(evidence: Evidence, levels: np.ndarray, gains: np.ndarray) -> LevelFits:
    """The part of `weigh` that a step of learning the shares leaves as it is."""
    evidence = Evidence(*(field.astype(np.float32) for field in evidence))
    powers = np.outer([0, *levels], gains).astype(np.float32)
    means = evidence.interference + evidence.held + powers
    # No level fits an energy above them all, so the highest level stands in for it.
    energy = np.minimum(evidence.energy, means[-1]) if len(levels) else evidence.energy
    doubt = (evidence.held_variance + (rules.LEVEL_SPREAD * powers) ** 2) / means**2
    shapes = evidence.antennas / (1 + evidence.antennas * doubt)
    exponents = -shapes * deviance(energy / means)
    best = exponents.max(axis=0)
    likelihoods = np.sqrt(shapes) * np.exp(np.maximum(exponents - best, rules.LEAST_EXPONENT))
    refined = np.maximum(powers + shapes * doubt * (evidence.energy - means), 0)
    return LevelFits(likelihoods, best, refined)


def _posterior(fits: LevelFits, shares: np.ndarray) -> Posterior:
    weights = np.array([1 - shares.sum(), *shares], dtype=np.float32)[:, None] * fits.likelihoods
    marginal = weights.sum(axis=0)
    active = weights[1:] / marginal
    return Posterior(
        (active * fits.powers[1:]).sum(axis=0),
        active.sum(axis=0),
        np.log(marginal) + fits.log_unit,
        active.sum(axis=1, dtype=float),
    )
