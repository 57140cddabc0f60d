"""What the coherent receiver measures of the noise, and what it expects of a user."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.gaussians import complex_gaussian
from massiveura.receivers.coherent import effort, whitening
from massiveura.receivers.coherent.hypotheses import hypotheses, limit_snr
from massiveura.receivers.coherent.search import ChannelHypothesis


def test_noise_scores_a_standard_normal_and_a_crowd_its_number_times_its_share_squared():
    rng = np.random.default_rng(0)

    def measured(users):
        steering = np.exp(2j * np.pi * rng.random((users, 16)))
        samples = 2 * complex_gaussian(rng, 500, 16) + complex_gaussian(rng, 500, users) @ steering
        covariance = samples.conj().T @ samples / 500
        return whitening.directional_power(whitening.Whitening(None, None, 1, covariance), 500)

    scores = [measured(0)[1] for _ in range(300)]
    assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.2)
    assert np.mean([measured(6)[0] for _ in range(50)]) == pytest.approx(6 / 10**2, rel=0.1)


@pytest.mark.parametrize(("memory", "modes"), [(1.0, [20]), (0.0, [1] * 20)])
def test_at_the_limit_a_user_earns_its_bits(memory, modes):
    snrs = limit_snr(20, 96, 8, memory, 1.0) * np.array(modes)
    assert 8 * np.sum(snrs - np.log1p(snrs)) / np.log(2) == pytest.approx(96)


@pytest.mark.parametrize(("turn", "memory"), [(0.001, 1), (0.26, 0.96), (-0.42, 0.5), (0.49, 1)])
def test_the_search_comes_to_expect_users_like_those_that_it_found(turn, memory):
    scheme = mu.Scheme.preset("testbed")
    before = hypotheses(scheme, 8, np.empty(0), np.empty(0), 0)
    *after, fleeting = hypotheses(scheme, 8, np.full(50, turn), np.full(50, memory), 7)
    assert np.exp(np.array(after)[:, -1]).sum() == pytest.approx(np.exp(before[:, -1]).sum())
    likeliest = ChannelHypothesis(*max(after, key=lambda row: row[-1]))
    assert abs((likeliest.turn - turn + 0.5) % 1 - 0.5) < 0.02
    assert likeliest.memory == pytest.approx(max(memory, 0.88), abs=0.02)
    assert (ChannelHypothesis(*fleeting).memory, np.exp(fleeting[-1])) == (0, pytest.approx(7))


def test_the_effort_is_judged_by_each_users_snr_over_that_of_a_steady_user_at_the_limit(
    room, monkeypatch
):
    scheme, outlooks = mu.Scheme.preset("testbed"), []
    monkeypatch.setattr(effort, "next_width", lambda outlook, *_: outlooks.append(outlook))
    heard = room(scheme, 3, 8, 6)
    mu.decode(scheme, heard.samples, "coherent")
    snrs = scheme.slot_length * np.mean(abs(heard.channels) ** 2, axis=1)
    limit = limit_snr(scheme.slots, scheme.payload_bits, 8, memory=1.0)
    assert np.sort(outlooks[0].ratios) == pytest.approx(np.sort(snrs) / limit, rel=0.25)


def test_a_carrier_is_expected_no_more_than_a_slots_matched_filter_passes_of_it():
    rows = hypotheses(mu.Scheme.preset("testbed"), 8, np.empty(0), np.empty(0), 0)
    lasting = [each for row in rows if (each := ChannelHypothesis(*row)).memory == 1]
    turns, expected = np.array([(each.turn, np.exp(each[-1])) for each in lasting if each.turn]).T
    passed = abs(np.exp(2j * np.pi * np.outer(turns, np.arange(100) / 100)).mean(axis=1)) ** 2
    assert np.all(expected / expected.max() <= passed / passed.max() + 1e-6)


def test_a_small_delay_costs_the_search_what_a_matched_filter_loses():
    delays = np.array([0, -0.1, 0.2])
    assert effort.visibility(np.zeros(3), delays) == pytest.approx(np.sinc(delays) ** 2, abs=0.01)


@pytest.mark.parametrize(
    ("outlook", "added", "widths"),
    [
        pytest.param(effort.Outlook(np.empty(0)), 0, [], id="idle"),
        pytest.param(effort.Outlook(np.full(20, 30.0)), 0, [], id="all are strong"),
        pytest.param(effort.Outlook(np.full(20, 30.0)), 20, [1000], id="they may have hidden some"),
        pytest.param(effort.Outlook(np.ones(20)), 0, [9000, 50_000], id="more like these"),
        pytest.param(effort.Outlook(np.ones(20), 30), 20, [1000, 9000, 50_000], id="a crowd thins"),
        pytest.param(effort.Outlook(np.empty(0), 30), 0, [9000, 50_000], id="an unseen crowd"),
        pytest.param(effort.Outlook(np.full(1, 30.0), 30), 0, [9000], id="one beside a jammer"),
        pytest.param(effort.Outlook(np.empty(0), is_masked=True), 0, [9000], id="masked"),
    ],
)
def test_the_search_widens_only_while_it_may_find_more(outlook, added, widths):
    tried = [1000]
    while len(tried) < 9 and (width := effort.next_width(outlook, added, max(tried), 50_000)):
        tried, added = [*tried, width], 0
    assert tried[1:] == widths
