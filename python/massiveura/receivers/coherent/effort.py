"""How wide to search: as little as finds everybody, so that easy and idle frames are cheap."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.receivers.coherent.hypotheses import STEADY_TURN

# Tuned on a few frames of L100 with 50 antennas and of testbed with 8, near their limits.
MAX_PATHS = 729_000
FIRST_WIDTH = 1000  # finds one in six of the users at the limit
_WIDENING = 9  # three steps reach MAX_PATHS
_BLIND_STEPS = 2  # widenings on a mere sign of users, before some are found
_PLENTY, _PLENTY_WHILE_WIDE, _PLENTY_AT_MOST = 0.15, 0.05, 0.005
FEW_MISSED, FEW_MISSED_SHARE = 0.12, 0.022  # so many lost users are not worth a wider search
_MARGIN_SLOPE, _MARGIN_WIDTH, _LEAST_MARGIN = 1.4, 14.0, 5.0
_ROOM_SLOPE = 4.0  # tuned on `lasting`, whose losses at its limit it halves
_OFF_CARRIER = 0.75  # the paths of such users are shared among many carriers
_REACH, _REACH_POWER, _REACH_WIDTH = 0.37, 1.4, 500.0
_ENERGIES = np.geomspace(1e-4, 1e4, 200)  # t s in `head_start`


class Outlook(NamedTuple):
    """What a frame looks like.

    `ratios` are the held users' SNRs over the limit, times the code's `head_start`. `crowd` is
    the number of users at the limit that the residual's directions show. `is_masked` says that
    something stronger hides those.
    """

    ratios: np.ndarray
    crowd: float = 0.0
    is_masked: bool = False


def margin(width: int, head_start: float) -> float:
    """The pruning margin at which noise just fills `width` at the search's widest depth.

    Past MAX_PATHS it grows faster, since the first depths no longer have so many paths. Noise
    fills less of a code with a `head_start`. That keeps its narrow searches quick, and its last
    widening takes up the room.
    """
    last_step = min(max(1 + math.log(width / MAX_PATHS, _WIDENING), 0), 1)
    room = _ROOM_SLOPE * math.log(head_start) * last_step
    beyond = _MARGIN_SLOPE * math.log(max(width / MAX_PATHS, 1))
    return max(_MARGIN_SLOPE * math.log(width / _MARGIN_WIDTH), _LEAST_MARGIN) + beyond + room


def visibility(turns: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The share of a user's SNR that serves the search, whose filters know neither offset."""
    losses = 1 + math.pi**2 / 3 * (turns**2 + delays**2)
    return np.where(abs(turns) > STEADY_TURN, _OFF_CARRIER, 1) / losses


def head_start(fresh_bits: np.ndarray, antennas: int) -> float:
    """How many times weaker a user may be for the search than if its code spent its bits evenly.

    After t slots of SNR s, a true path has the mean evidence M (t s - log(1 + t s)). The search
    keeps it while that pays for the bits that followed the first slot.
    """
    later = np.trim_zeros(fresh_bits[1:], "b")
    if not len(later):
        return 1.0
    evidence = antennas * (_ENERGIES - np.log1p(_ENERGIES))
    bits = np.cumsum([np.full(len(later), later.mean()), later], axis=1)
    snrs = np.interp(math.log(2) * bits, evidence, _ENERGIES) / np.arange(2, len(later) + 2)
    even, own = snrs.max(axis=1)
    return max(float(even / own), 1.0)


def users_missed(ratios: np.ndarray, width: int) -> float:
    """How many users like the held ones a search of this width has missed.

    A user at r times the limit is missed with a probability of about p = (W0 / W)^(c r^k), which
    is a fit. So each one that was found stands for p / (1 - p) that were not.
    """
    reach = math.log(max(width, FIRST_WIDTH) / _REACH_WIDTH)
    exponents = _REACH * np.maximum(ratios, 0.5) ** _REACH_POWER * reach
    return float((1 / np.expm1(np.minimum(exponents, 50))).sum())


def next_width(outlook: Outlook, added: int, widest: int, most: int) -> int | None:
    """The width of the next search, after one that `added` users; None to stop."""
    if is_plentiful(outlook, added, widest, most):
        return widest
    held, is_hard = len(outlook.ratios), _has_missed_users(outlook, widest)
    if outlook.crowd:
        is_hard |= added > 0 or widest < FIRST_WIDTH * _WIDENING ** (1 if held else _BLIND_STEPS)
    is_hard |= outlook.is_masked and widest == FIRST_WIDTH
    if is_hard and widest < most:
        return min(widest * _WIDENING, most)
    # What is left was hidden by the users just cancelled, and needs no wide search.
    return min(widest, FIRST_WIDTH * _WIDENING) if added else None


def next_width_beside_foreign(outlook: Outlook, added: int, widest: int, most: int) -> int | None:
    """`next_width`, where the crowd is not one that cancelling thins or a wider search finds.

    One wider search looks for weak users. Only the held users' own weakness leads beyond it.
    """
    held = len(outlook.ratios)
    if not (held and (outlook.crowd or outlook.is_masked)):
        return next_width(outlook, added, widest, most)
    is_plenty = added > _plenty(widest, most) * held
    is_hard = widest == FIRST_WIDTH or (_has_missed_users(outlook, widest) and not is_plenty)
    if is_hard and widest < most:
        return min(widest * _WIDENING, most)
    return widest if is_plenty else None


def is_plentiful(outlook: Outlook, added: int, widest: int, most: int) -> bool:
    """Whether a crowd is being thinned, which lowers the noise: the same search then finds more."""
    crowd = len(outlook.ratios) + outlook.crowd * _has_missed_users(outlook, widest)
    return bool(outlook.crowd or outlook.is_masked) and added > _plenty(widest, most) * crowd


def _has_missed_users(outlook: Outlook, width: int) -> bool:
    few = max(FEW_MISSED, FEW_MISSED_SHARE * len(outlook.ratios))
    return users_missed(outlook.ratios, width) > few


def _plenty(widest: int, most: int) -> float:
    """The share of the crowd that a search must find to be repeated."""
    if widest == most:
        return _PLENTY_AT_MOST
    return _PLENTY_WHILE_WIDE if widest > FIRST_WIDTH * _WIDENING else _PLENTY
