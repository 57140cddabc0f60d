"""How well paths fit the soft output, beside the users that are already held.

The twin is lib/core/covariance/path_metric.cc. Unlike the search, it asks a user to have
one power in all slots, give or take a spread.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.mixture import Evidence, Mixture, Posterior, weigh
from massiveura.receivers.covariance import rules


class ScoredPaths(NamedTuple):
    """Arrays with one entry a path. The first three are as in `HeldUsers`."""

    paths: np.ndarray
    powers: np.ndarray
    spreads: np.ndarray
    log_odds: np.ndarray  # against a path that is pieced together from other users' columns
    evidence: np.ndarray  # against nobody being there, before the number of users is counted

    @classmethod
    def none(cls, slots: int) -> ScoredPaths:
        return cls(*HeldUsers.nobody(slots), np.empty(0), np.empty(0))

    @property
    def users(self) -> HeldUsers:
        return HeldUsers(self.paths, self.powers, self.spreads)

    def select(self, which: np.ndarray) -> ScoredPaths:
        return ScoredPaths(*(field[which] for field in self))

    def joined(self, more: ScoredPaths) -> ScoredPaths:
        return ScoredPaths(*map(np.concatenate, zip(self, more, strict=True)))


def rescore(code: TreeCode, beliefs: Beliefs, held: HeldUsers, users: float) -> ScoredPaths:
    """Score each held user beside all the others. `users` is the expected number in the frame."""
    every = _evidence_on(beliefs, held.paths, held)
    others = every._replace(
        held=np.maximum(every.held - held.powers[:, None], 0),
        held_variance=np.maximum(every.held_variance - held.variances[:, None], 0),
    )
    return _score(code, beliefs, held.paths, others, users)[0]


def admit(
    code: TreeCode,
    beliefs: Beliefs,
    held: HeldUsers,
    candidates: np.ndarray,
    users: float,
    bar: float,
) -> ScoredPaths:
    """The candidates whose log odds reach `bar`, best first, each beside those before it."""
    admitted = ScoredPaths.none(code.slots)
    if not len(candidates):
        return admitted
    before = _evidence_on(beliefs, candidates, held)
    first, metrics = _score(code, beliefs, candidates, before, users)
    order = np.argsort(-metrics, kind="stable")
    for index in order[first.log_odds[order] >= bar]:
        path, shared = candidates[[index]], admitted.paths == candidates[index]
        others = Evidence(*(field[[index]] for field in before))
        others = others._replace(
            held=others.held + admitted.powers @ shared,
            held_variance=others.held_variance + admitted.users.variances @ shared,
        )
        scored = _score(code, beliefs, path, others, users)[0]
        admitted = admitted.joined(scored.select(scored.log_odds >= bar))
    return admitted


def _score(
    code: TreeCode, beliefs: Beliefs, paths: np.ndarray, others: Evidence, users: float
) -> tuple[ScoredPaths, np.ndarray]:
    """The paths with their figures, and the path metric of each, which ranks rivals.

    Slot s gives `g(s) = log(ERASURE + P(energy | the user) / P(energy | prior alone))`, and the
    metric is the sum of these. With B message bits, b(s) of them sent from slot s on, K users and
    a fitting cost c, the odds against the path are

        2^B exp(c - metric) / K + sum over s of 2^b(s) exp(-sum of g from s on)

    The first term is a path of other users' columns. The others are true messages that share this
    one's head and leave it at slot s. `evidence` is the first with idle columns for the prior.

    A path has a hole where a column is far likelier idle than at the user's power. It may be a
    bridge from one user's head to another's tail. Its other columns are then anybody's, held users'
    too, so each counts only -log(exp(-g) + K / N).
    """
    with_user, powers, spreads, penalties = _fit_user(others, beliefs)
    without, nobody = (
        _weigh(others, prior).log_marginal for prior in (beliefs.prior.mixture, Mixture())
    )
    gains, existence = (
        np.logaddexp(with_user - rival, math.log(rules.ERASURE), dtype=float)
        for rival in (without, nobody)
    )
    steady = _weigh(_with_user(others, powers[:, None], rules.SPREADS[0]), beliefs.prior.mixture)
    has_hole = np.any(steady.log_marginal - nobody < math.log(rules.ERASURE), axis=1)
    gains[has_hole] = -np.logaddexp(-gains[has_hole], math.log(users / 2**code.section_bits))
    suffixes = np.cumsum(gains[:, ::-1], axis=1)[:, ::-1]
    prior_odds = -code.message_bits * math.log(2) - penalties
    evidence = existence.sum(axis=1) + prior_odds
    # Where the first column is the whole message, no other message can lend it columns.
    whole = evidence if code.message_bits == code.section_bits else suffixes[:, 0] + prior_odds
    forks = np.flatnonzero(code.fresh_bits)[1:]
    tails = (code.message_bits - code.starts[forks]) * math.log(2) - suffixes[:, forks]
    log_odds = -np.logaddexp.reduce(np.column_stack([tails, -whole - math.log(users)]), axis=1)
    return ScoredPaths(paths, powers, spreads, log_odds, evidence), suffixes[:, 0]


def _evidence_on(beliefs: Beliefs, paths: np.ndarray, held: HeldUsers) -> Evidence:
    """The evidence on the paths' columns, as (paths, slots)."""
    slots = []
    for slot, (output, columns) in enumerate(zip(beliefs.soft, paths.T, strict=True)):
        fields = output.energy, output.interference, *held.on_columns(slot, len(output.energy))
        slots.append([field[columns] for field in fields] + [np.full(len(paths), output.antennas)])
    return Evidence(*np.stack(slots, axis=-1))


def _weigh(evidence: Evidence, prior: Mixture) -> Posterior:
    flat = weigh(Evidence(*(field.ravel() for field in evidence)), prior)
    shape = evidence.energy.shape
    return flat._replace(
        extra=flat.extra.reshape(shape), log_marginal=flat.log_marginal.reshape(shape)
    )


def _with_user(others: Evidence, power: np.ndarray, spread: float) -> Evidence:
    return others._replace(
        held=others.held + power, held_variance=others.held_variance + (spread * power) ** 2
    )


def _fit_user(
    others: Evidence, beliefs: Beliefs
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each path's best user: its log likelihood a slot, power, spread and cost in nats.

    The power starts as the median excess energy, and takes one step of weighted least squares.
    """
    prior = beliefs.prior.mixture
    least = prior.levels[0] / 2
    excess = others.energy - others.interference - others.held
    seen = np.sort(excess[:, [not slot.erased for slot in beliefs.soft]], axis=1)
    guess = np.maximum(seen[:, (seen.shape[1] - 1) // 2, None], least)
    best_fit = np.full(len(excess), -math.inf)
    likelihoods = np.zeros(excess.shape)
    powers, spreads, penalties = np.zeros((3, len(excess)))
    improving = np.ones(len(excess), dtype=bool)
    for spread, penalty in zip(rules.SPREADS, rules.FIT_COSTS, strict=True):
        trial = _with_user(others, guess, spread)
        extra = _weigh(trial, prior).extra
        variance = (
            trial.interference + trial.held + extra
        ) ** 2 / trial.antennas + trial.held_variance
        power = np.maximum(np.average(excess - extra, 1, 1 / variance, keepdims=True), least)
        likelihood = _weigh(_with_user(others, power, spread), prior).log_marginal
        fit = likelihood.sum(axis=1, dtype=float) - penalty
        improving &= fit > best_fit
        if not improving.any():
            break
        best_fit[improving], likelihoods[improving] = fit[improving], likelihood[improving]
        powers[improving], spreads[improving], penalties[improving] = (
            power[improving, 0],
            spread,
            penalty,
        )
    return likelihoods, powers, spreads, penalties
