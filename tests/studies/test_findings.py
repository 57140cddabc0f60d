"""The paper's findings about activity detection, through the studies that show them."""

import numpy as np
import pytest
from scipy import optimize

import massiveura as mu
from massiveura import studies


def run(name, folder, trials, **overrides):
    stop = {"min_trials": trials, "max_trials": trials}
    return studies.sweep(studies.load_study(name, overrides=stop | overrides), folder)


def test_ml_is_ahead_of_nnls_and_amp_at_300_users(tmp_path):
    errors = {
        row["curve"]: row["equal_error"] for row in run("antennas-300", tmp_path, 2, antennas=200)
    }
    assert errors["ML"] < min(errors["NNLS"], errors["MMV-AMP"], errors["MMV-AMP, diagonal"])


def test_l1_error_falls_as_one_over_root_m(tmp_path):
    rows = run("l1-error", tmp_path, 3, slot_length=30, pilots=300, users=50, antennas=[400, 6400])
    ml, nnls = np.reshape([row["l1_error"] for row in rows], (2, 2))
    for few, many in (ml, nnls):
        assert np.log(many / few) / np.log(16) == pytest.approx(-0.5, abs=0.07)
    assert (ml < nnls).all()


def test_the_true_covariance_is_inverted_up_to_the_papers_boundary(tmp_path):
    boundary = (16 - 4) ** 2 // 2
    rows = run("phase-transition", tmp_path, 2, slot_length=16, users=[boundary, 3 * boundary])
    for row in rows:
        assert row["l1_error"] < 1e-3 if row["users"] == boundary else row["l1_error"] > 0.3


def test_nnls_agrees_with_scipy_as_an_own_detector(tmp_path):
    def scipy_nnls(slot):
        pilots = slot.codebook.matrix()
        lifted = np.einsum("ik,jk->ijk", pilots, pilots.conj()).reshape(-1, slot.codebook.size)
        target = (slot.covariance - slot.noise_variance * np.eye(len(pilots))).ravel()
        stacked = (np.concatenate([each.real, each.imag]) for each in (lifted, target))
        powers = optimize.nnls(*stacked)[0]
        ours = mu.estimate_powers(slot.codebook, slot.covariance, 1.0, "nnls", tolerance=1e-9)
        assert ours.powers == pytest.approx(powers, abs=2e-3)
        return powers

    settings = {"slot_length": 14, "pilots": 150, "users": 25, "antennas": 200, "max_trials": 4}
    study = {"experiment": "activity", "parameters": settings | {"detector": "nnls"}}
    ours, theirs = studies.sweep(study, tmp_path, detectors={"scipy": scipy_nnls})
    assert ours["l1_error"] == pytest.approx(theirs["l1_error"], rel=0.02)
