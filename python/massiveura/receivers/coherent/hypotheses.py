"""The kinds of user that the search looks for, and how likely each is."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.optimize import brentq

from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent.search import ChannelHypothesis

EXPECTED_USERS = 30.0  # chosen: it only sets where the search's margin is counted from

# Derived: a path's own carrier loop pulls in from half a step, which costs 0.4 dB in four slots.
_TURNS = np.arange(-6, 6) / 12
_TURN_SPREAD = 1 / 30
STEADY_TURN = 0.01  # chosen: up to this, the loop of the steady hypothesis follows by itself
_MEMORIES = (1.0, 0.97, 0.88)  # chosen: each serves down to about the next
_MEMORY_EDGES = (0.99, 0.93)
_HEADROOM = 1.6  # tuned on L100 and testbed: the weakest decodable user earns this times its bits
_SEARCH_HEADROOM = 2.5  # tuned on the same: it loses the fewest true paths for the work

# The prior before any user is decoded, and the number of decoded users that it counts for. It is a
# guess, which costs a user the log of its share, in nats, until some are decoded.
_STEADY_SHARE, _MEMORY_SHARES, _PRIOR_USERS = 0.6, (0.75, 0.2, 0.05), 2.0


@functools.lru_cache(maxsize=64)
def limit_snr(
    slots: int, payload_bits: int, antennas: int, memory: float, headroom: float = _HEADROOM
) -> float:
    """A slot's SNR at one antenna, at which a user earns `headroom` times its bits.

    With the eigenvalues l of the fading's correlation over the slots, the mean log likelihood
    ratio is M sum(snr l - log(1 + snr l)).
    """
    lags = abs(np.subtract.outer(*[np.arange(slots)] * 2))
    modes = np.linalg.eigvalsh(memory**lags).clip(0)
    needed = headroom * payload_bits * math.log(2) / antennas
    return float(brentq(lambda snr: np.sum(snr * modes - np.log1p(snr * modes)) - needed, 0, 1e6))


def hypotheses(
    scheme: Scheme, antennas: int, turns: np.ndarray, memories: np.ndarray, fleeting: float
) -> np.ndarray:
    """Rows of `ChannelHypothesis`, weighted by the users decoded so far.

    Unless `fleeting` is 0, one more expects that many users whose fading is redrawn each slot.
    """
    table, prior = _grid(scheme.slots, scheme.payload_bits, antennas)
    if not (len(turns) or fleeting):
        return table[:-1]
    nearest = (np.rint(turns * len(_TURNS)).astype(int) + len(_TURNS) // 2) % len(_TURNS)
    column = np.where(abs(turns) < STEADY_TURN, len(_TURNS), nearest)
    row = (memories[:, None] < _MEMORY_EDGES).sum(axis=1)
    counts = np.bincount(row * (len(_TURNS) + 1) + column, minlength=len(prior))
    shares = (counts + _PRIOR_USERS * prior) / (len(turns) + _PRIOR_USERS)
    table = table.copy()
    table[:-1, -1] = np.log(EXPECTED_USERS * shares)
    if not fleeting:
        return table[:-1]
    table[-1, -1] = math.log(fleeting)
    return table


@functools.lru_cache(maxsize=16)
def _grid(slots: int, payload_bits: int, antennas: int) -> tuple[np.ndarray, np.ndarray]:
    """Every memory with every turn, and the fleeting hypothesis; and the prior of the former."""
    snr = functools.partial(limit_snr, slots, payload_bits, antennas, headroom=_SEARCH_HEADROOM)
    turns = [*((turn, _TURN_SPREAD) for turn in _TURNS), (0.0, STEADY_TURN / 3)]
    rows = [ChannelHypothesis(snr(memory), memory, *turn) for memory in _MEMORIES for turn in turns]
    rows.append(ChannelHypothesis(snr(0), 0))
    # A slot's matched filter passes sinc^2 of a turn, so the outer ones are less often found.
    by_turn = np.sinc(_TURNS) ** 4
    by_turn = np.append((1 - _STEADY_SHARE) * by_turn / by_turn.sum(), _STEADY_SHARE)
    table, prior = np.array(rows, np.float32), np.outer(_MEMORY_SHARES, by_turn).ravel()
    table[:-1, -1] = np.log(EXPECTED_USERS * prior)
    table.flags.writeable = False
    return table, prior
