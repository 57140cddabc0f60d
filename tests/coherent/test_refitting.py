"""Users who are cancelled already are fitted again only when that is worth its time."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.receivers import auto
from massiveura.receivers.coherent.canceller import Canceller, UserTable

TESTBED = mu.Scheme.preset("testbed")


@pytest.fixture
def refits(monkeypatch):
    """The first user of each sweep of the NumPy back end, and whether it looked for echoes."""
    refits, refit = [], Canceller.refit

    def recorded(self, first, finds_echoes, *rest):
        refits.append((first, finds_echoes))
        return refit(self, first, finds_echoes, *rest)

    monkeypatch.setattr(Canceller, "refit", recorded)
    return refits


@pytest.mark.parametrize(
    ("levels_db", "are_kept"), [([-5.5] * 20, True), ([40] * 10 + [6] * 6, False)]
)
def test_earlier_fits_are_kept_unless_the_residual_has_fallen(room, refits, levels_db, are_kept):
    heard = room(TESTBED, len(levels_db), 8, levels_db)
    mu.decode(TESTBED, heard.samples, "coherent", backend="numpy", max_paths=2000)
    assert len(refits) > 1 and any(first for first, _ in refits) == are_kept


def test_an_easy_crowd_is_refitted_once_and_needs_no_other_receiver(room, refits, monkeypatch):
    monkeypatch.delattr(auto, "receive_list")
    heard = room(TESTBED, 80, 32, -1)
    result = mu.decode(TESTBED, heard.samples, backend="numpy")
    assert sorted(result.payloads) == sorted(heard.payloads)
    assert refits == [(0, False)]
    assert result.noise_variance == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_one_weak_user_who_does_not_last_shows_amid_many_who_do(room, seed):
    heard = room(TESTBED, 41, 32, np.r_[-6, np.zeros(40)], seed, memory=np.r_[0, np.ones(40)])
    assert sorted(mu.decode(TESTBED, heard.samples).payloads) == sorted(heard.payloads)


@pytest.mark.parametrize(("users", "antennas", "echo"), [(2, 1, 0.4), (20, 32, 0.1), (50, 32, 0.1)])
def test_faint_echoes_are_cancelled_too(room, users, antennas, echo):
    heard = room(TESTBED, users, antennas, 15, echoes=[(2, echo)])
    result = mu.decode(TESTBED, heard.samples, "coherent")
    assert result.noise_variance == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(("weight", "is_kept"), [(2, True), (20, False)])
def test_a_delay_is_fitted_again_only_once_the_noise_has_fallen(room, backend, weight, is_kept):
    heard = room(TESTBED, 1, 16, 6, delay=0.05)
    canceller = mu.backend.kernels(backend).pick(Canceller)(TESTBED, heard.samples, 0.01, 1)
    canceller.set_weights(np.full(25, 0.05))
    canceller.admit(TESTBED.columns(heard.payloads).astype(np.int32), 0, 0.8)
    before = UserTable.of(*canceller.users())
    canceller.set_weights(np.full(25, 0.05 * weight))
    canceller.refit(0, False, 0, 0.8)
    after = UserTable.of(*canceller.users())
    assert after.evidence > before.evidence and (after.delays == before.delays) == is_kept
