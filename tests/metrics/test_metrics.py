import numpy as np
import pytest
from scipy import stats

from massiveura import metrics


def test_message_counts_follow_the_definition():
    errors = metrics.message_errors([b"a", b"b", b"c", b"d"], [b"a", b"b", b"x"])
    assert (errors.sent, errors.decoded, errors.missed, errors.false) == (4, 3, 2, 1)
    assert errors.rate == pytest.approx(2 / 4 + 1 / 3)


def test_one_decoded_copy_serves_every_user_who_sent_it():
    assert metrics.message_errors([b"a", b"a"], [b"a"]).rate == 0
    assert metrics.message_errors([b"a", b"a", b"b"], [b"b"]).missed == 2


def test_idle_and_empty_frames():
    assert metrics.message_errors([], []).rate == 0
    assert metrics.message_errors([], [b"x"]).rate == 1
    assert metrics.message_errors([b"a"], []).rate == 1


def test_relative_l1_error():
    assert metrics.relative_l1_error([1, 1, 0.5], [2, 0, 2]) == pytest.approx(3.5 / 4)


def test_mean_interval_is_students():
    values = np.random.default_rng(0).uniform(5, 6, 7)
    expected = stats.t.interval(0.9, 6, values.mean(), stats.sem(values))
    assert metrics.mean_interval(values, 0.9)[1:] == pytest.approx(expected)


def test_frames_without_errors_count_as_single_trials():
    exact = stats.binomtest(0, 20).proportion_ci(method="exact")
    assert metrics.rate_interval(np.zeros(20)) == pytest.approx((0, 0, exact.high))


def test_frames_that_agree_by_luck_are_worth_no_more_than_their_messages():
    frames = [metrics.MessageErrors(1000, 1000 - n, n, 0) for n in (100, 100, 100, 101)]
    exact = stats.binomtest(401, 4000).proportion_ci(method="exact")
    assert metrics.message_error_rate(frames)[1:] == pytest.approx(tuple(exact))


@pytest.mark.parametrize("shape", [0.5, 2.0, 50.0])
def test_interval_covers_when_errors_come_in_bursts(shape):
    rng, truth, users = np.random.default_rng(1), 0.05, 300
    runs = rng.binomial(users, rng.beta(shape, shape / truth - shape, (400, 30))) / users
    intervals = np.array([metrics.rate_interval(rates) for rates in runs])
    assert 0.91 < np.mean((intervals[:, 1] <= truth) & (truth <= intervals[:, 2])) < 0.995


def gaussian_frames(rng, frames, scatter=0.0):
    return [
        metrics.Scores(rng.normal(3 + scatter * rng.normal(), 1, 100), rng.normal(0, 1, 400))
        for _ in range(frames)
    ]


def test_detection_errors_and_roc_match_the_gaussian_tails():
    frames = gaussian_frames(np.random.default_rng(2), 200)
    missed, false_alarm = metrics.detection_errors(frames, 1.0, confidence=0.999)
    assert missed.low < stats.norm.cdf(-2) < missed.high
    assert false_alarm.low < stats.norm.sf(1) < false_alarm.high
    curve = metrics.roc(frames)
    assert curve.missed == pytest.approx(stats.norm.cdf(curve.thresholds - 3), abs=0.01)
    assert curve.false_alarm == pytest.approx(stats.norm.sf(curve.thresholds), abs=0.01)


def test_equal_error_interval_covers_the_closed_form():
    rng = np.random.default_rng(3)
    truth = stats.norm.sf(3 / (1 + np.hypot(1, 0.5)))
    intervals = [metrics.equal_error(gaussian_frames(rng, 15, scatter=0.5)) for _ in range(100)]
    assert np.mean([each.value for each in intervals]) == pytest.approx(truth, rel=0.05)
    assert sum(each.low <= truth <= each.high for each in intervals) >= 88
    assert np.median([each.high - each.low for each in intervals]) < truth


def test_equal_error_of_perfect_and_useless_detectors():
    assert metrics.equal_error([metrics.split_scores([0, 1, 0, 2], [1, 3])]).value == 0
    assert metrics.equal_error([metrics.split_scores(np.zeros(9), [1, 3])]).value == 0.5


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: metrics.rate_interval([]), "no frames"),
        (lambda: metrics.rate_interval([np.nan]), "finite"),
        (lambda: metrics.rate_interval([0.1], confidence=95), "confidence"),
        (lambda: metrics.split_scores([1, 2], [2]), "indices"),
        (lambda: metrics.split_scores([1, 2], [True, False]), "indices"),
        (lambda: metrics.relative_l1_error([1], [0]), "all zero"),
        (lambda: metrics.relative_l1_error([1], [1, 2]), "shape"),
        (lambda: metrics.rate_interval([0.1], confidence=1), "confidence"),
        (lambda: metrics.rate_interval([-0.1]), "non-negative"),
        (lambda: metrics.split_scores([1, np.nan], [0]), "without NaN"),
        (lambda: metrics.split_scores([[1, 2]], [0]), "one number a user"),
        (lambda: metrics.equal_error([metrics.split_scores([1, 2], [])]), "one active"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_packet_is_right_once_and_only_at_its_time():
    sent = [(b"a", 5.0), (b"a", 25.0), (b"b", 9.5), (b"c", 12.0)]
    decoded = [(b"a", 5.5), (b"a", 6.0), (b"b", 10.5), (b"c", 15.0), (b"a", 24.0), (b"z", 99.0)]
    counts = metrics.packet_errors(sent, decoded, period=10, periods=3)
    assert counts == [
        metrics.MessageErrors(*row) for row in ((2, 3, 0, 1), (1, 1, 1, 1), (1, 2, 0, 1))
    ]


def test_the_pooled_rate_counts_messages_and_not_frames():
    frames = [metrics.MessageErrors(*row) for row in ((0, 0, 0, 0), (1, 0, 1, 0), (9, 10, 0, 1))]
    rate = metrics.pooled_error_rate(frames)
    assert rate.value == pytest.approx(1 / 10 + 1 / 10) and rate.low < rate.value < rate.high
    assert metrics.pooled_error_rate(frames[:1]).value == 0


def test_scatter_between_frames_sets_the_width_as_in_students_interval():
    rates = np.random.default_rng(4).normal(0.3, 0.002, 8)
    expected = stats.t.interval(0.95, 7, rates.mean(), stats.sem(rates))
    assert metrics.rate_interval(rates)[1:] == pytest.approx(expected, abs=5e-5)
    assert metrics.rate_interval(rates + 1)[1:] == pytest.approx(np.add(expected, 1), abs=5e-5)


def test_intervals_at_the_ends_of_their_range():
    exact = stats.binomtest(20, 20).proportion_ci(method="exact")
    assert metrics.rate_interval(np.ones(20)) == pytest.approx((1, exact.low, 1))
    assert metrics.rate_interval([0]) == pytest.approx((0, 0, 0.975))
    assert metrics.mean_interval([3]) == (3, 0, np.inf)
    assert metrics.mean_interval([0, 1]).low == 0


def test_a_score_at_the_threshold_is_inactive():
    frames = [metrics.split_scores([1, 2, 2, 3, 0], [1, 3])]
    missed, false_alarm = metrics.detection_errors(frames, 2)
    assert (missed.value, false_alarm.value) == (0.5, 0)
    curve = metrics.roc(frames)
    assert curve.missed.tolist() == [0, 0, 0, 0.5, 1]
    assert curve.false_alarm == pytest.approx([1, 2 / 3, 1 / 3, 0, 0])


def test_a_packet_at_the_tolerance_is_right_and_an_early_one_counts_in_the_first_period():
    counts = metrics.packet_errors([(b"a", 1)], [(b"a", 3), (b"b", -1)], 10, 2, tolerance=2)
    assert counts == [metrics.MessageErrors(1, 2, 0, 1), metrics.MessageErrors(0, 0, 0, 0)]
