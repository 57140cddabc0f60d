"""Each experiment's figures, from trials whose outcome is known."""

import math

import numpy as np
import pytest
from scipy import stats

from massiveura.studies.experiments import EXPERIMENTS
from massiveura.studies.experiments.base import Context


def point(kind, **settings):
    return EXPERIMENTS[kind](settings, Context(0, "numpy"))


def test_a_detector_that_cannot_hear_errs_on_half_of_the_users():
    sizes = {"slot_length": 8, "pilots": 40, "users": 20, "antennas": 4}
    deaf = point("activity", **sizes, snr_db=-60, detector="algorithm1-ml", sweeps=1)
    records = [deaf.trial(index) for index in range(20)]
    (row,) = deaf.summarise(records)
    assert row["equal_error"] == pytest.approx(0.5, abs=0.06)
    assert deaf.errors(records) == pytest.approx(row["equal_error"] * 400)
    flagged = [record | {"flagged": index < 5} for index, record in enumerate(records)]
    assert deaf.summarise(flagged)[0]["flagged"] == 0.25


@pytest.mark.parametrize(("threshold", "missed"), [(0.9, 0), (1.1, 1)])
@pytest.mark.parametrize("gains", [{}, {"spread_db": 10, "known_gains": True}], ids=str)
def test_the_threshold_is_a_share_of_a_users_gain(gains, threshold, missed):
    sizes = {"slot_length": 8, "pilots": 20, "users": 3, "antennas": math.inf}
    exact = point("activity", **sizes, **gains, snr_db=7, threshold=threshold)
    (row,) = exact.summarise([exact.trial(0), exact.trial(1)])
    assert (row["missed"], row["false_alarm"], row["equal_error"]) == (missed, 0, 0)
    assert row["l1_error"] < 0.02


def test_pilots_arrive_at_the_stated_snr_over_the_stated_spread():
    sizes = {"slot_length": 8, "pilots": 2000, "users": 50}
    experiment = point("activity", **sizes, snr_db=-7, spread_db=12, arrivals="poisson")
    draws = [experiment.draw(experiment.rng(index), index) for index in range(60)]
    assert stats.kstest(10 * np.log10(draws[0].gains), stats.uniform(-7, 12).cdf).pvalue > 1e-3
    counts = [len(draw.active) for draw in draws]
    assert (np.mean(counts), np.std(counts)) == pytest.approx((50, 50**0.5), abs=3)


def test_packets_count_as_carried_unless_they_are_missed():
    experiment = point("packets", load=10.0, lengths=2)
    records = [
        {"counts": [[10, 9, 2, 1], [12, 12, 0, 0]], "overloaded": True},
        {"counts": [[8, 6, 2, 0], [10, 10, 0, 0]], "overloaded": False},
    ]
    (row,) = experiment.summarise(records)
    figures = [row[name] for name in ("missed", "false", "pe", "carried", "flagged")]
    assert figures == pytest.approx([4 / 40, 1 / 37, 4 / 40 + 1 / 37, 9, 0.5])
    assert row["carried_low"] == pytest.approx(10 * (1 - row["missed_high"]))
    assert (experiment.errors(records), experiment.messages_a_trial) == (5, 20)


def test_each_packet_length_of_a_trial_is_scored_alone():
    experiment = point("packets", load=1.0, lengths=3, antennas=2, ebn0_db=20.0)
    counts = np.array(experiment.trial(0)["counts"])
    assert counts.shape == (3, 4) and counts[:, 0].any() and not counts[:, 2:].any()


def test_plain_aloha_peaks_at_one_over_2e_in_its_own_packet_lengths():
    experiment = point("packets")
    same, short = experiment.baselines("load", "carried").values()
    loads, shrink = np.geomspace(0.01, 100, 4001), 1984 / 48  # 96 bits are 48 symbols of QPSK
    assert same(loads).max() == pytest.approx(1 / (2 * math.e), rel=1e-4)
    assert short(loads).max() == pytest.approx(shrink / (2 * math.e), rel=1e-4)
    assert experiment.baselines("load", "pe") == {}


@pytest.mark.parametrize(
    ("kind", "settings", "cause"),
    [
        ("activity", {"users": 40, "pilots": 40}, "must be fewer than pilots"),
        ("activity", {"antennas": math.inf, "doppler": 0.1}, "doppler needs a finite number"),
        ("activity", {"spread_db": 3, "path_loss_exponent": 3}, "choose one"),
        ("activity", {"shadowing_db": 3}, "set path_loss_exponent too"),
        ("messages", {"detector": "nnls"}, "needs receiver = .threshold"),
        ("messages", {"threshold": 0.5}, "threshold needs receiver"),
        ("messages", {"receiver": "threshold", "threshold": "best", "blind": True}, "blind works"),
        ("packets", {"scheme": "testbed"}, "need a preamble"),
        ("packets", {"load": 1e5, "lengths": 10**6}, "number of packets in a trial"),
    ],
)
def test_a_point_that_cannot_run_is_refused_beforehand(kind, settings, cause):
    with pytest.raises(ValueError, match=cause):
        point(kind, **settings)
