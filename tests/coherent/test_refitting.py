"""Users who are cancelled already are fitted again only when that is worth its time."""

import pytest

import massiveura as mu
from massiveura.receivers.coherent.canceller import Canceller

TESTBED = mu.Scheme.preset("testbed")


@pytest.mark.parametrize(
    ("levels_db", "are_kept"), [([-5.5] * 20, True), ([40] * 4 + [6] * 6, False)]
)
def test_earlier_fits_are_kept_unless_the_residual_has_fallen(
    room, monkeypatch, levels_db, are_kept
):
    firsts, refit = [], Canceller.refit

    def recorded(self, first, *rest):
        firsts.append(first)
        return refit(self, first, *rest)

    monkeypatch.setattr(Canceller, "refit", recorded)
    heard = room(TESTBED, len(levels_db), 8, levels_db)
    mu.decode(TESTBED, heard.samples, "coherent", backend="numpy", max_paths=2000)
    assert len(firsts) > 1 and any(firsts) == are_kept
