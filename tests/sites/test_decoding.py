"""`decode` with antennas at several sites."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.receivers.deadline import Deadline

SCHEME = mu.Scheme.preset("testbed")
LABELS = np.arange(16) // 4


@pytest.mark.parametrize(("fading", "ebn0_db"), [("frame", 0), ("slot", 5)])
def test_each_message_has_its_power_at_each_site(spread_air, fading, ebn0_db):
    labels = np.array([2, 0, 1] * 6 + [2, 2, 3, 3])
    sent, powers, samples = spread_air(SCHEME, 12, labels, ebn0_db, fading)
    gains = np.array([1e3, 1e-2, 1, 0])
    names = np.array(list("abcd"))[labels]
    result = mu.decode(SCHEME, samples * gains[labels] ** 0.5, sites=names, threads=2)
    assert set(result.payloads) <= set(sent) and len(result.payloads) >= 10
    truth = powers[[sent.index(payload) for payload in result.payloads]]
    assert result.site_powers.shape == truth.shape and not result.site_powers[:, 3].any()
    heard, truth = result.site_powers[:, :3] / gains[:3], truth[:, :3]
    is_loud = truth > truth.mean()
    assert np.median(abs(np.log(heard[is_loud] / truth[is_loud]))) < 0.4
    assert heard[truth < truth.mean() / 20].max() < truth.mean() / 2
    assert np.allclose(result.powers, result.site_powers[:, labels].mean(axis=1))


@pytest.mark.parametrize(
    ("sites", "complaint"),
    [
        (3, "does not split 16 antennas"),
        (0, "number of equal groups"),
        ("north", "number of equal groups"),
        ([0, 1], "2 labels, but there are 16 antennas"),
        ([0.5] * 16, "all integers or all names"),
        (np.zeros((4, 4), int), "all integers or all names"),
    ],
)
def test_bad_sites_are_refused(sites, complaint):
    with pytest.raises(ValueError, match=complaint):
        mu.decode(SCHEME, np.zeros((SCHEME.frame_length, 16), complex), sites=sites)


def _alone(samples, labels, **settings):
    results = (mu.decode(SCHEME, samples[:, labels == n], **settings) for n in set(labels))
    return set().union(*(result.payloads for result in results))


@pytest.mark.parametrize(("fading", "users", "ebn0_db"), [("frame", 150, -6), ("slot", 70, -3)])
def test_sites_decode_more_together_than_alone(spread_air, fading, users, ebn0_db):
    sent, _, samples = spread_air(SCHEME, users, LABELS, ebn0_db, fading)
    together = set(mu.decode(SCHEME, samples, sites=4, max_paths=9000).payloads)
    alone = _alone(samples, LABELS, max_paths=9000)
    assert len(together ^ set(sent)) < len(alone ^ set(sent)) / 2


@pytest.mark.parametrize(("fading", "ebn0_db"), [("frame", -5), ("slot", 0)])
def test_an_array_that_stands_together_loses_nothing(spread_air, fading, ebn0_db):
    sent, _, samples = spread_air(SCHEME, 15, LABELS, ebn0_db, fading, together=True)
    assert set(mu.decode(SCHEME, samples, sites=8).payloads) == set(sent)


def test_strong_users_are_cancelled_down_to_the_noise(spread_air):
    sent, _, samples = spread_air(SCHEME, 20, LABELS, 45, "frame")
    result = mu.decode(SCHEME, samples, "coherent", sites=4, max_paths=1000)
    assert set(result.payloads) == set(sent) and not result.overloaded
    assert result.noise_variance == pytest.approx(1, abs=0.05)


def test_the_back_ends_agree(spread_air):
    scheme = mu.Scheme(32, 7, (0, *[4] * 7, 7, 7))
    sent, _, samples = spread_air(scheme, 8, LABELS, 8, "slot")
    native, numpy = (
        mu.decode(scheme, samples, "list", backend=backend, sites=4, max_paths=2000)
        for backend in ("auto", "numpy")
    )
    assert set(native.payloads) == set(numpy.payloads) == set(sent)
    order = [numpy.payloads.index(payload) for payload in native.payloads]
    assert np.allclose(native.site_powers, numpy.site_powers[order], atol=0.1 * native.powers.max())


def test_noise_and_silence_give_nothing(spread_air):
    for samples in (spread_air(SCHEME, 0, LABELS, 0, "slot")[2], np.zeros((1600, 16), complex)):
        result = mu.decode(SCHEME, samples, sites=4)
        assert result.site_powers.shape == (0, 4) and not (result.payloads or result.overloaded)


@pytest.mark.parametrize("fading", ["frame", "slot"])
def test_past_a_deadline_each_site_has_one_look(spread_air, fading, caplog):
    sent, _, samples = spread_air(SCHEME, 40, LABELS, 4, fading)
    settings = mu.ReceiverSettings(sites=4, deadline=Deadline(0.0))
    with caplog.at_level("DEBUG", "massiveura.receivers.sites"):
        result = mu.receive(SCHEME, samples, settings)
    assert set(result.payloads) <= set(sent) and len(result.payloads) > 10
    assert settings.deadline.has_refused and len(caplog.records) <= 2


def test_a_tone_at_one_site_gives_no_messages(spread_air):
    sent, _, samples = spread_air(SCHEME, 10, LABELS, 4, "slot", seed=1)
    gains = 3 * np.random.default_rng(1).normal(size=16) * (LABELS == 1)
    tone = np.outer(np.exp(0.3j * np.arange(len(samples))), gains)
    found = set(mu.decode(SCHEME, samples + tone, sites=4).payloads)
    assert found <= set(sent) and len(found) >= 8
