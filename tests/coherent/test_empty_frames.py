"""The quick look at a frame that has the power of noise: it must not pass over anybody."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.receivers.coherent.peeling import Peeling
from massiveura.receivers.settings import ReceiverSettings

TESTBED = mu.Scheme.preset("testbed")


@pytest.mark.parametrize(
    ("users", "ebn0_db", "memory", "least", "most"),
    [
        pytest.param(1, -100, 1, 0.8, 1, id="noise"),
        pytest.param(1, 2, 1, 0, 0.1, id="a lone user who lasts"),
        pytest.param(1, -2.5, 0, 0, 0.3, id="a weak one who does not"),
        pytest.param(200, -12, 1, 0, 0.45, id="a crowd that only its directions show"),
    ],
)
def test_the_share_of_frames_that_seem_empty(room, users, ebn0_db, memory, least, most):
    frames = (room(TESTBED, users, 8, ebn0_db, seed, memory).samples for seed in range(20))
    settings = ReceiverSettings(threads=1)
    share = np.mean([Peeling(TESTBED, frame, settings).seems_empty() for frame in frames])
    assert least <= share <= most
