"""Telling another system's signal, or another seed's, from users who are yet to be decoded.

To a receiver, both look like a crowd, on which it spends its widest searches. But only users have
columns of the codebook that stand out of their slots, along a path of the tree code.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.air.tree_code import TreeCode
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.first_slot import rate_first_slots
from massiveura.radio.frontend.interference import Interference
from massiveura.receivers.settings import ReceiverSettings

# Tuned against the time, to see most lone users at the list receiver's limit. The beam halves every
# few slots, as a true path draws ahead.
_WIDEST, _NARROWEST, _HALVING_SLOTS = 1024, 32, 3
_CORRELATED = 0.05  # chosen: one signal with a twelfth of the power on 8 antennas gives that
_FAINT = 2.0  # of the noise; chosen: users who are excused more may be what correlates


def holds_a_signal(symbols: np.ndarray, found: Interference, excused: float = 0.0) -> bool:
    """Whether (n, M) `symbols` hold more than noise, and the power that known users have `excused`.

    A crowd from all sides stands out of no slot, but the antennas have it in common. In noise, an
    antenna's squared correlations with the others add up to M / n.
    """
    if found.level_db or excused > _FAINT * found.floor:
        return bool(found.level_db)
    time, antennas = symbols.shape
    powers = abs(symbols.conj().T @ symbols).astype(float) ** 2
    own = np.sqrt(powers.diagonal()) + np.finfo(np.float32).tiny
    shared = np.sum(powers / np.outer(own, own)) / antennas - 1
    return bool(shared > _CORRELATED + 2 * antennas / time)


def shows_a_path(
    code: TreeCode,
    energies: ColumnEnergies,
    symbols: np.ndarray,
    known: np.ndarray | None,
    settings: ReceiverSettings,
) -> bool:
    """Whether a frame's `symbols` seem to hold a user beside the (users, slots) `known` columns.

    Anything else gives the columns Gaussian scores. Summed over S slots, the best of the 2^B paths
    then stays under sqrt(2 S B log 2).
    """
    slots = symbols.reshape(code.slots, -1, symbols.shape[1])
    scores = energies.scores(slots, as_gaussian=True)
    if known is not None:
        scores[np.arange(code.slots), known] = 0
    bar = math.sqrt(2 * code.slots * code.message_bits * math.log(2))
    widths = np.maximum(_WIDEST >> np.arange(code.slots) // _HALVING_SLOTS, _NARROWEST)
    return bool(rate_first_slots(code, scores, widths, settings)[0] > bar)
