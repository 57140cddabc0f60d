"""The `packets` experiment."""

import numpy as np
import pytest

import massiveura as mu
from massiveura import studies
from massiveura.channel import poisson_traffic
from massiveura.studies.experiments.base import Context
from massiveura.studies.experiments.packets import Packets


def run(folder, search=None, **settings):
    settings = {"load": 3, "lengths": 2, "antennas": 4, "max_trials": 1} | settings
    study = {"experiment": "packets", "parameters": settings} | (
        {"search": search} if search else {}
    )
    return studies.sweep(study, folder, workers=1)


def test_the_load_is_carried_unless_the_packets_are_too_weak(tmp_path):
    weak, strong = run(tmp_path, ebn0_db=[-15, 15])
    assert (weak["carried"], weak["pe"], strong["carried"], strong["pe"]) == (0, 1, 3, 0)


def test_chips_are_lost_if_their_index_is_far_off(tmp_path):
    chips = {"scheme": "aloha-fsk", "bt": [[0.5, 1]], "ramp_bits": 25, "forced_preamble_bits": 8}
    near, far = run(tmp_path, ebn0_db=10, index_error=[0.01, 0.5], carrier_drift=1, **chips)
    assert near["pe"] == 0 and far["missed"] > 0.3


def test_the_search_finds_an_ebn0_between_those(tmp_path):
    (row,) = run(tmp_path, {"target": 0.3, "low_db": -15, "high_db": 15, "step_db": 15})
    assert row["outcome"] == "reached" and -15 < row["required_ebn0_db"] < 15


def test_only_packets_that_meet_the_full_load_are_scored():
    point = Packets(
        {"load": 3.0, "lengths": 2, "antennas": 1, "ebn0_db": -20.0}, Context(0, "numpy")
    )
    scheme = mu.Scheme.preset("aloha")
    starts = poisson_traffic(point.rng(0), scheme, 3, 4).starts // scheme.frame_length
    sent = [frame.sent for frame in point.frames([point.trial(0)])]
    assert sent == [np.sum(starts == 1), np.sum(starts == 2)] and sum(sent) < len(starts)


def test_a_channel_model_for_frames_serves_packets_at_the_same_ebn0(tmp_path):
    def rayleigh(sent, scene, loss_db=0):
        fading = scene.gaussian(len(sent), scene.antennas) * 10 ** (-loss_db / 20)
        return sent.T @ fading + scene.gaussian(sent.shape[1], scene.antennas)

    def measuring(sent, scene):
        energies = np.sum(abs(sent) ** 2, axis=1) / mu.Scheme.preset("aloha").payload_bits
        assert energies == pytest.approx(10, rel=0.02)  # Eb, over noise of variance 1
        assert np.var(scene.emulate(0 * sent)) == pytest.approx(1, rel=0.05)
        return scene.emulate(sent)

    settings = {"load": 2, "lengths": 2, "antennas": 4, "max_trials": 1, "ebn0_db": 10}
    settings |= {"channel": ["rayleigh", "measuring"], "rayleigh.loss_db": [0, 25]}
    own = {"rayleigh": rayleigh, "measuring": measuring}
    study = {"experiment": "packets", "parameters": settings}
    rows = studies.sweep(study, tmp_path, channels=own, workers=1)
    assert [row["missed"] for row in rows] == [0, 1, 0]


def test_packets_replay_measured_channels(tmp_path):
    np.save(tmp_path / "h.npy", [[1, 1j, 1, -1], [0, 0, 0, 0]])
    (row,) = run(tmp_path / "out", measured=str(tmp_path / "h.npy"), ebn0_db=10, load=5)
    assert row["missed"] == pytest.approx(0.5, abs=0.1)


def test_plain_aloha_is_what_a_count_of_overlaps_gives():
    point, scheme = Packets({}, Context(0, "numpy")), mu.Scheme.preset("aloha")
    formulas = point.baselines("load", "carried").values()
    for formula, load, symbols in zip(formulas, (0.5, 15), (scheme.frame_length, 48), strict=True):
        lengths = int(20000 / load)
        gaps = np.diff(poisson_traffic(np.random.default_rng(0), scheme, load, lengths).starts)
        clear = np.sum((gaps[1:] > symbols) & (gaps[:-1] > symbols))
        assert formula(load) == pytest.approx(clear / lengths, rel=0.04)


def test_a_scheme_without_a_preamble_is_refused(tmp_path):
    with pytest.raises(ValueError, match="set preamble_length"):
        run(tmp_path, scheme="testbed")
