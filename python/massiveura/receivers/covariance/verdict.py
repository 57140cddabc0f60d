"""How well paths fit the evidence, beside the messages that are already held.

This is the NumPy reference for `lib/core/verdict.cc`. Unlike the search, it asks a user to have
one power in all slots, give or take a spread.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs
from massiveura.detectors.mixture import Evidence, Mixture, Posterior, weigh
from massiveura.receivers.covariance.search import ERASURE

# A relative spread of power from slot to slot, and the nats that fitting it and the power cost.
_SPREADS = ((0.04, 2.5), (0.2, 4.5), (0.5, 4.5))


class Message(NamedTuple):
    path: tuple[int, ...]
    power: float
    spread: float
    log_odds: float  # against a path that is pieced together from other users' columns
    evidence: float  # against nobody being there, before the number of users is counted
    score: float  # the log likelihood ratio of the whole path, which ranks rivals


def judge(
    code: TreeCode,
    beliefs: Beliefs,
    paths: np.ndarray,
    users: float,
    held: list[Message] | None = None,
) -> list[Message]:
    """Judge `paths` (paths, slots). `held` has the same paths as they are held, if they are."""
    others = _evidence_on(beliefs, paths, held)
    with_user, powers, spreads, penalties = _fit_user(others, beliefs)
    without, nobody = (_weigh(others, prior).log_marginal for prior in (beliefs.prior, Mixture()))
    gains, existence = (
        np.logaddexp(with_user - rival, math.log(ERASURE), dtype=float)
        for rival in (without, nobody)
    )
    suffixes = np.cumsum(gains[:, ::-1], axis=1)[:, ::-1]
    prior_odds = -code.message_bits * math.log(2) - penalties
    evidence = existence.sum(axis=1) + prior_odds
    # Where the first column is the whole message, no other message can lend it columns.
    whole = evidence if code.message_bits == code.section_bits else suffixes[:, 0] + prior_odds
    # The true message may also share this one's head, and leave it in any slot with fresh bits.
    forks = np.flatnonzero(code.fresh_bits)[1:]
    tails = (code.message_bits - code.starts[forks]) * math.log(2) - suffixes[:, forks]
    log_odds = -np.logaddexp.reduce(np.column_stack([tails, -whole - math.log(users)]), axis=1)
    figures = np.column_stack([powers, spreads, log_odds, evidence, suffixes[:, 0]]).tolist()
    return [Message(tuple(path), *row) for path, row in zip(paths.tolist(), figures, strict=True)]


def _evidence_on(beliefs: Beliefs, paths: np.ndarray, held: list[Message] | None) -> Evidence:
    """The evidence on the paths' columns, less what each path itself holds there."""
    places = np.arange(paths.shape[1]), paths
    own = np.array(
        [(m.power, (m.power * m.spread) ** 2) for m in held] if held else [(0, 0)], dtype=np.float32
    )
    return Evidence(
        beliefs.energy[places],
        beliefs.interference[places],
        np.maximum(beliefs.held[places] - own[:, :1], 0),
        np.maximum(beliefs.held_variance[places] - own[:, 1:], 0),
        np.broadcast_to(beliefs.antennas, paths.shape),
    )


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
    """Each path's best user: its log likelihood a slot, power, spread and cost in nats."""
    least = beliefs.prior.levels[0] / 2
    excess = others.energy - others.interference - others.held
    seen = np.sort(excess[:, beliefs.observed], axis=1)
    guess = np.maximum(seen[:, (seen.shape[1] - 1) // 2, None], least)
    best_fit = np.full(len(excess), -math.inf)
    likelihoods = np.zeros(excess.shape)
    powers, spreads, penalties = np.zeros((3, len(excess)))
    improving = np.ones(len(excess), dtype=bool)
    for spread, penalty in _SPREADS:
        trial = _with_user(others, guess, spread)
        extra = _weigh(trial, beliefs.prior).extra
        variance = (
            trial.interference + trial.held + extra
        ) ** 2 / trial.antennas + trial.held_variance
        power = np.maximum(np.average(excess - extra, 1, 1 / variance, keepdims=True), least)
        likelihood = _weigh(_with_user(others, power, spread), beliefs.prior).log_marginal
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
