"""Which sent slot each slot of a capture is, from the users that were found in it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

UNMATCHED = -1

# What a stretch must show beyond the choice of its place. Chosen: chance then gives a false one at
# most once in e^12 slots, and it takes only two right users out of 2000.
_DOUBT_NATS = 12.0


class _Path(NamedTuple):
    """The likeliest account of a capture up to some slot. It has held `shift` from `first` on."""

    nats: float
    shift: int
    first: int


def match_slots(
    sent: Sequence[np.ndarray], numbers: Sequence[int], found: Sequence[np.ndarray], size: int
) -> np.ndarray:
    """For each slot of a capture, its index among those `sent`, or UNMATCHED.

    `sent` and `found` hold each slot's users, out of `size`; `numbers` count the capture's slots.
    Within a stretch, slot n is sent slot (n + shift) mod S, as the transmission may repeat. A new
    stretch begins where samples went missing unnoticed, or where the sender paused. Viterbi's
    algorithm finds them all. A stretch reaches from its first evidence to its last, and keeps the
    slots between, whatever they gave.
    """
    period, evidence = len(sent), _Evidence(sent, size)
    cost = math.log(period) + _DOUBT_NATS
    nats, firsts = np.full(period, -np.inf), np.zeros(period, int)
    bests = [_Path(0.0, UNMATCHED, 0)]  # before each slot
    for index, (number, users) in enumerate(zip(numbers, found, strict=True)):
        best = bests[-1]
        if len(users):
            # Lost slots are counted, so the same shift holds across a gap that was noticed.
            is_new = nats <= best.nats - cost
            nats[is_new], firsts[is_new] = best.nats - cost, index
            nats += np.roll(evidence.nats(users), -(number % period))
        shift = int(nats.argmax())
        is_better = nats[shift] > best.nats
        bests.append(
            _Path(nats[shift], shift, firsts[shift])
            if is_better
            else _Path(best.nats, UNMATCHED, index)
        )
    shifts = _traced(bests)
    return np.where(shifts == UNMATCHED, UNMATCHED, (np.asarray(numbers, int) + shifts) % period)


def _traced(bests: Sequence[_Path]) -> np.ndarray:
    """Each slot's shift. What lies between two stretches of one shift was sent, however it came."""
    end = len(bests) - 1
    shifts, later = np.full(end, UNMATCHED), None
    while end:
        path = bests[end]
        if path.shift != UNMATCHED:
            until = later.first if later and later.shift == path.shift else end
            shifts[path.first : until], later = path.shift, path
        end = path.first
    return shifts


class _Evidence:
    """The log likelihood ratio that a slot is each sent slot, rather than none of them.

    By chance, a user that is found is one of a sent slot's with the probability q, which is their
    share of all. In the right slot that is taken to be (1 + q) / 2, as a poor detector gives.
    """

    def __init__(self, sent: Sequence[np.ndarray], size: int) -> None:
        loads, users = np.array([len(each) for each in sent]), np.concatenate(sent)
        order = np.argsort(users)
        self._slots = np.repeat(np.arange(len(sent)), loads)[order]  # user after user
        self._starts = np.searchsorted(users[order], np.arange(size + 1))
        self._per_hit = np.log1p(size / np.maximum(loads, 1))

    def nats(self, users: np.ndarray) -> np.ndarray:
        slots = [self._slots[self._starts[user] : self._starts[user + 1]] for user in users]
        hits = np.bincount(np.concatenate(slots), minlength=len(self._per_hit))
        return np.asarray(hits * self._per_hit - len(users) * math.log(2))
