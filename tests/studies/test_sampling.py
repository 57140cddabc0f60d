"""The stopping and search rules, on made-up error rates whose truth is known."""

import math

import numpy as np
import pytest

from massiveura.studies import sampling
from massiveura.studies.experiments.base import Context
from massiveura.studies.experiments.messages import Messages
from massiveura.studies.study import Search

USERS = 200


def run(rule, error_rate, seed=0):
    """Drive `rule` with frames that scatter by 1 dB. Return its row, and the trials it took."""
    trials, records = set(), None
    try:
        while True:
            experiment, count = rule.send(records)
            level = experiment.settings["ebn0_db"]
            trials |= {(level, index) for index in range(count)}
            luck = np.random.default_rng(seed).normal(size=count)
            missed = [round(USERS * min(error_rate(level + each), 1)) for each in luck]
            records = [{"counts": [[USERS, USERS - n, n, 0]], "overloaded": [0]} for n in missed]
    except StopIteration as end:
        return end.value[0], len(trials)


def point(**settings):
    return Messages({"users": USERS, **settings}, Context(0, "numpy"))


@pytest.mark.parametrize(("rate", "trials"), [(0.5, 4), (0.02, 25), (0.0, 60)])
def test_a_point_stops_on_enough_errors_within_its_limits(rate, trials):
    rule = sampling.measure(point(min_trials=4, max_trials=60, enough_errors=100))
    row, _ = run(rule, lambda level: rate)
    assert (row["trials"], row["pe"]) == (trials, pytest.approx(rate))


def test_search_finds_the_crossing_and_its_interval_covers_it():
    # The mean of exp(-a (x + luck)) is exp(-a x + a^2 / 2).
    slope, at = 0.4, point(min_trials=12, max_trials=12).at
    truth = (slope**2 / 2 - math.log(0.05)) / slope
    results = [
        run(sampling.search(at, Search()), lambda level: math.exp(-slope * level), seed)
        for seed in range(60)
    ]
    value, low, high = (
        np.array([row[sampling.REQUIRED + end] for row, _ in results])
        for end in ("", "_low", "_high")
    )
    assert value.mean() == pytest.approx(truth, abs=0.15)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.93
    assert np.median(high - low) <= 2
    assert np.mean([trials for _, trials in results]) < 8 * 12


@pytest.mark.parametrize(
    ("rate", "outcome", "value"),
    [(0.2, "not reached", math.inf), (0, "below the range", -math.inf)],
)
def test_search_says_when_the_range_holds_no_crossing(rate, outcome, value):
    row, _ = run(sampling.search(point().at, Search(low_db=-3, high_db=4.2)), lambda level: rate)
    assert (row["outcome"], row[sampling.REQUIRED]) == (outcome, value)
    assert (row["ebn0_db"], row["pe"]) == (4.2 if rate else -3, pytest.approx(rate))
