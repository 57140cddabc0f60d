"""Studies on a map."""

import numpy as np
import pytest

import massiveura as mu
from massiveura import studies

SMALL = {
    "messages": {"slot_length": 24, "section_bits": 8, "parity_bits": [0, 4, 4, 8], "users": 3},
    "packets": {"load": 1, "lengths": 1},
    "activity": {"slot_length": 64, "pilots": 30, "users": 3},
}


def run(folder, experiment, settings, **own):
    settings = SMALL[experiment] | {"antennas": 8, "max_trials": 1} | settings
    return studies.sweep(
        {"experiment": experiment, "parameters": settings}, folder, workers=1, **own
    )


@pytest.mark.parametrize("experiment", SMALL)
def test_the_map_reaches_the_emulator_and_an_own_channel(tmp_path, experiment):
    def listening(sent, scene):
        assert np.allclose(scene.shares, [0] * 4 + [2] * 4, atol=1e-3) and len(scene.shares) == len(
            sent
        )
        powers = np.mean(abs(scene.emulate(1000 * sent)) ** 2, axis=0)
        assert powers[:4].max() < 2 < 100 < powers[4:].min()
        return scene.emulate(sent)

    settings = {"sites": [[1e8, 0], [500, 500]], "power_control": 1, "channel": "listening"}
    assert len(run(tmp_path, experiment, settings, channels={"listening": listening})) == 1


def test_a_receiver_is_told_the_sites_unless_the_study_hides_them(tmp_path):
    def flagging(scheme, samples, settings):
        return mu.DecodeResult(settings.backend, overloaded=settings.sites == 2)

    settings = {"sites": [[0, 0], [9, 9]], "known_sites": [True, False], "receiver": "flagging"}
    rows = run(tmp_path, "messages", settings, receivers={"flagging": flagging})
    assert [row["flagged"] for row in rows] == [1, 0]
    with pytest.raises(ValueError, match="set known_sites = false"):
        run(tmp_path, "messages", {"sites": 2, "receiver": "threshold", "threshold": "best"})


def test_nearer_sites_hear_users_of_the_same_transmit_power(tmp_path):
    settings = {"sites": [1, 16], "antennas": 16, "ebn0_db": -14, "users": 6, "fading": "frame"}
    settings |= {"blind": True, "receiver": "auto", "max_trials": 4}
    together, spread = run(tmp_path, "messages", settings)
    assert together["missed"] > 0.5 and spread["missed"] < 0.25


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sites": [4, 3]}, "3 sites cannot share 8 antennas"),
        ({"sites": 2, "spread_db": 3}, "spread_db and sites are two laws"),
        ({"power_control": 1}, "power_control describes a map"),
    ],
)
@pytest.mark.parametrize("experiment", SMALL)
def test_a_wrong_map_is_refused_before_the_first_trial(tmp_path, experiment, settings, cause):
    with pytest.raises(ValueError, match=cause):
        run(tmp_path / "out", experiment, settings)
    assert not (tmp_path / "out").exists()
