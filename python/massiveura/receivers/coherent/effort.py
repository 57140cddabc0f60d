"""How wide to search: as little as finds everybody, so that easy and idle frames are cheap."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# All tuned on L100 with 50 antennas and on testbed with 8, near their limits.
MAX_PATHS = 350_000
FIRST_WIDTH = 1000  # finds one in six of the users at the limit
_WIDENING = 7.1  # three steps reach MAX_PATHS
_BLIND_STEPS = 2  # widenings on a mere sign of users, before any is found
_PLENTY = 0.15  # a search that finds this share of the crowd is repeated, not widened
_WORTH_REPEATING = 0.02  # the same at the full width
_FEW_MISSED, _FEW_MISSED_SHARE = 0.12, 0.015  # so many lost users are not worth a wider search
_MARGIN_SLOPE, _MARGIN_WIDTH, _LEAST_MARGIN = 1.4, 14.0, 5.0
_REACH, _REACH_POWER, _REACH_WIDTH = 0.37, 1.4, 500.0


class Outlook(NamedTuple):
    """What a frame looks like after a search.

    `ratios` are the held users' SNRs over the limit. `crowd` is the number of users at the limit
    that the residual's directions show. `is_masked` says that something stronger hides those.
    """

    added: int
    ratios: np.ndarray
    crowd: float
    is_masked: bool


def margin(width: int) -> float:
    """The pruning margin at which noise just fills `width` at the search's widest depth."""
    return max(_MARGIN_SLOPE * math.log(width / _MARGIN_WIDTH), _LEAST_MARGIN)


def users_missed(ratios: np.ndarray, width: int) -> float:
    """How many users like the held ones a search of this width has missed.

    A user at r times the limit is missed with a probability of about p = (W0 / W)^(c r^k), which
    is a fit. So each one that was found stands for p / (1 - p) that were not.
    """
    reach = math.log(max(width, FIRST_WIDTH) / _REACH_WIDTH)
    exponents = _REACH * np.clip(ratios, 0.5, 30) ** _REACH_POWER * reach
    return float(np.sum(1 / np.expm1(np.minimum(exponents, 50))))


def next_width(outlook: Outlook, width: int, most: int) -> int | None:
    """The width of the next search, or None if the frame has given what it will."""
    added, held = outlook.added, len(outlook.ratios)
    if added > _PLENTY * (held + outlook.crowd):
        return width
    is_hard = users_missed(outlook.ratios, width) > max(_FEW_MISSED, _FEW_MISSED_SHARE * held)
    is_hard |= outlook.crowd > 0 and (held > 0 or width < FIRST_WIDTH * _WIDENING**_BLIND_STEPS / 2)
    is_hard |= outlook.is_masked and width == FIRST_WIDTH
    if is_hard and width < most:
        return min(round(width * _WIDENING), most)
    is_cheap = width <= FIRST_WIDTH * _WIDENING or outlook.crowd > 0
    return width if added > (0 if is_cheap else _WORTH_REPEATING * held) else None
