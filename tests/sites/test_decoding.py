"""`decode` with antennas at several sites."""

import numpy as np
import pytest

import massiveura as mu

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
