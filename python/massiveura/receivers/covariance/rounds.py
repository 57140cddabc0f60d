"""The list receiver's rounds: search, hold, refit and review, until the frame is explained.

This is the policy of both back ends.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.beliefs import Beliefs
from massiveura.detectors.covariance_fit import CovarianceModels
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.soft_output import SoftOutput
from massiveura.receivers.covariance import stitcher
from massiveura.receivers.covariance.confidence import list_odds
from massiveura.receivers.covariance.path_metric import ScoredPaths
from massiveura.receivers.covariance.steps import ListSteps
from massiveura.receivers.settings import ReceiverSettings


class Effort(NamedTuple):
    path_saving: int  # a search keeps this many times fewer paths
    tolerance: float  # models that would change by less are not measured again


# Tuned on the time and the error rates of L100 and testbed, with 2 to 300 antennas.
MAX_PATHS = 30_000
BRISK = Effort(8, 100.0)  # while users come easily
THOROUGH = Effort(1, 1.0)
CLOSING = Effort(1, 10.0)  # when nearly all are held
_BRISK_SHARE = 0.2  # rounds stay brisk while each finds this share of the users that are left,
_FEW_USERS = 3  # and more than these remain
# Tuned on L100: without these steps at such counts, 1.6 % of the frames of noise are flagged.
_IDLE_STEPS, _IDLE_USERS = 16, (2, 5)
_CLOSING_SHARE = 0.03  # left over, for each one held; the prior overcounts by 1 to 2 %
_EXPLAINED = 0.5  # users: with fewer left over, the frame is done

# Tuned on frames past the limits of L100, and on strong users with offsets.
FAR_WEAKER = 0.25  # what is this much weaker than every message may be their distortion
_CLEAR_NATS = 2.0  # users with less evidence a slot cannot be counted

_log = logging.getLogger(__name__)


class FrameFit(NamedTuple):
    """What is known of a frame's columns. Detections come with no models and no noise."""

    soft: SoftOutput
    beliefs: Beliefs
    models: CovarianceModels | None = None
    noise_variance: float = 0.0


class MessageList(NamedTuple):
    messages: ScoredPaths
    odds: np.ndarray  # the log odds that each was sent
    left_over: float  # the users that seem to be there, but were not decoded


# Brings a fit in line with the held users.
Refit = Callable[[FrameFit, HeldUsers, Effort], FrameFit]


def relearned(steps: ListSteps, fit: FrameFit, held: HeldUsers, count: int = 1) -> FrameFit:
    """The fit after more steps of learning from the same soft output."""
    for _ in range(count):
        fit = fit._replace(beliefs=steps.learn(fit.soft, held, fit.beliefs))
    return fit


def run_rounds(
    steps: ListSteps,
    code: TreeCode,
    fit: FrameFit,
    refit: Refit,
    antennas: float,
    settings: ReceiverSettings,
) -> tuple[MessageList, FrameFit]:
    """Return the messages, and the fit that goes with them."""
    held = ScoredPaths.none(code.slots)
    effort = BRISK if _left_over(fit, held.powers) > _FEW_USERS else THOROUGH
    fit = refit(fit, held.users, effort)
    found = MessageList(held, np.empty(0), _left_over(fit, held.powers))
    first_odds: dict[bytes, float] = {}
    max_paths = settings.max_paths or MAX_PATHS
    deadline, began = settings.deadline, 0.0
    for number in range(settings.max_rounds):
        if number and not deadline.allows(deadline.elapsed - began):  # about as long as the last
            break
        began = deadline.elapsed
        paths, full_search = max(max_paths // effort.path_saving, 1), effort != BRISK
        before = len(held.paths)
        easy = before + _BRISK_SHARE * found.left_over
        held, refused = stitcher.extend(steps, code, fit.beliefs, held, paths)
        if len(held.paths) < easy:
            held = stitcher.exchange(steps, code, fit.beliefs, held, refused)
        odds_now = dict(zip(map(bytes, held.paths), held.log_odds, strict=True))
        new, first_odds = odds_now.keys() - first_odds.keys(), odds_now | first_odds
        _log.debug("a search among %d paths held %d, refused %d", paths, len(new), len(refused))
        if new or len(held.paths) < before:
            fit = relearned(steps, fit, held.users)
        elif full_search:
            break

        came_easily = effort == BRISK and len(new) >= _BRISK_SHARE * found.left_over
        effort = _next_effort(came_easily, _left_over(fit, held.powers), len(held.paths))
        fit = refit(fit, held.users, effort)
        count, held = len(held.paths), stitcher.review(steps, code, fit.beliefs, held)
        if len(held.paths) < count:  # their columns are free again, and the search must see that
            fit = relearned(steps, fit, held.users)
        first = np.array([first_odds[bytes(path)] for path in held.paths])
        odds = list_odds(code, held, first, _left_over(fit, held.powers), antennas)
        found = MessageList(held, odds, _left_over(fit, held.powers[odds > 0]))
        if full_search and found.left_over < _EXPLAINED:
            break
    if not len(held.paths) and _IDLE_USERS[0] < found.left_over < _IDLE_USERS[1]:
        # The passes end early on an idle frame, when the prior has not yet lost its first guess.
        fit = relearned(steps, fit, held.users, _IDLE_STEPS)
        found = found._replace(left_over=_left_over(fit, held.powers))
    return found, fit


def _next_effort(came_easily: bool, left_over: float, held: int) -> Effort:
    if left_over < _CLOSING_SHARE * held:
        return CLOSING
    return BRISK if came_easily and left_over > _FEW_USERS else THOROUGH


def _left_over(fit: FrameFit, powers: np.ndarray) -> float:
    """The users that are not held, down to somewhat below the weakest of `powers`."""
    return fit.beliefs.users(_CLEAR_NATS, FAR_WEAKER * powers.min() if len(powers) else 0)
