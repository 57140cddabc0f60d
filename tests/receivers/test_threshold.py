import dataclasses
import itertools

import numpy as np
import pytest

import massiveura as mu
from massiveura.metrics import message_errors


def detections_of(powers):
    ones = np.ones(powers.shape[1], dtype=np.float32)
    return [mu.Detection(row, 1.0, 1.0, True, 8.0, ones, ones) for row in powers]


@pytest.mark.parametrize("seed", range(5))
def test_the_stitcher_finds_what_brute_force_finds(seed):
    scheme = mu.Scheme(4, 4, [0, 1, 2, 3], seed=seed, thresholds=[0.5, 0.3, 0.6, 0.4])
    powers = np.random.default_rng(seed).random((4, 16))
    everything = [(value << 6).to_bytes(2, "big") for value in range(1024)]
    passes = (powers[np.arange(4), scheme.columns(everything)] >= scheme.thresholds).all(axis=1)
    result = mu.stitch(scheme, detections_of(powers), "threshold")
    assert sorted(result.payloads) == list(itertools.compress(everything, passes))
    assert result.payloads and not result.warnings


def test_past_the_cap_the_best_paths_are_kept_and_it_is_said():
    scheme = mu.Scheme(4, 8, [0, 2, 2, 4])
    powers = np.full((4, 256), 0.3)
    powers[np.arange(4), scheme.columns([b"abc", b"xyz"])] = 1
    result = mu.stitch(scheme, detections_of(powers), "threshold", max_paths=50)
    assert len(result.payloads) == 50
    assert set(result.payloads[:2]) == {b"abc", b"xyz"}
    assert result.overloaded and "cap of 50" in result.warnings[0]


def test_a_dead_end_is_said():
    scheme = mu.Scheme(4, 8, [0, 4, 4])
    powers = np.zeros((3, 256))
    powers[[0, 1], scheme.columns([b"ab"])[0, :2]] = 1
    result = mu.stitch(scheme, detections_of(powers), "threshold")
    assert not result.payloads and "slot 2" in result.warnings[0]


@pytest.mark.parametrize("told", [True, False])
def test_the_published_error_rate_is_reproduced(air, told):
    # The paper's figure has 0.05 for 100 users and 300 antennas at -7 dB.
    scheme = mu.Scheme.preset("L100")
    settings = {"noise_variance": 1, "user_power": scheme.snr(-7)} if told else {}
    rates = []
    for seed in range(4):
        sent, samples = air(scheme, 100, 300, -7, seed)
        result = mu.decode(scheme, samples, "threshold", **settings)
        rates.append(message_errors(sent, result.payloads).rate)
    assert 0.015 < np.mean(rates) < 0.09


def test_thresholds_follow_the_power_allocation(air):
    scheme = mu.Scheme(32, 8, [0, 4, 4, 8, 8], slot_powers=[20, 1, 1, 1, 1])
    sent, samples = air(scheme, 4, 64, 10)
    for backend in ("native", "numpy"):
        assert set(mu.decode(scheme, samples, "threshold", backend=backend).payloads) == set(sent)
    strict = dataclasses.replace(scheme, thresholds=[0.25, 0.25, 3, 0.25, 0.25])
    assert not mu.decode(strict, samples, "threshold").payloads
