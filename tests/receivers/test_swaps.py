"""Messages that could trade their tails, against trying every trade."""

import itertools

import numpy as np
import pytest

from massiveura.air.tree_code import TreeCode
from massiveura.detectors.held import HeldUsers
from massiveura.receivers.covariance.swaps import swap_doubts


@pytest.mark.parametrize("seed", range(3))
def test_at_equal_powers_each_trade_that_passes_parity_is_a_whole_doubt(seed):
    code, users = TreeCode(5, [0, 2, 1, 2, 2], seed), 30
    paths = code.encode(np.random.default_rng(seed).integers(0, 2, (users, code.message_bits)))
    trades = np.zeros(users)
    for (user, own), slot in itertools.product(enumerate(paths), range(1, code.slots)):
        parts_here = paths[:, slot] != own[slot]
        rivals = paths[parts_here & (paths[:, :slot] != own[:slot]).any(axis=1)]
        rivals[:, :slot] = own[:slot]
        trades[user] += (code.encode(code.message(rivals)) == rivals).all(axis=1).sum()
    assert trades.any()
    held = HeldUsers(paths, np.ones(users), np.zeros(users))
    assert swap_doubts(code, held, antennas=16) == pytest.approx(trades)
