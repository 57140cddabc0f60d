"""Sites and users on a map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import massiveura as mu
from massiveura.channel import Channel, PacketChannel, RadioChannel, SiteMap, Traffic

GRID = [(x, y) for x in (100, 300) for y in (100, 300)]


def place(users=2000, **arguments):
    return SiteMap(**{"side": 400} | arguments).place(np.random.default_rng(1), users)


@pytest.mark.parametrize(("sites", "spots"), [(4, GRID), ([(0, -50)], [(0, -50)])])
def test_powers_follow_the_distances_and_the_shadowing(sites, spots):
    powers, positions = place(power=3, sites=sites, exponent=3, shadowing_db=4, height=10)
    distances = [[np.hypot(np.hypot(*(user - spot)), 10) for spot in spots] for user in positions]
    shadows_db = 10 * np.log10(powers / 3) + 30 * np.log10(np.array(distances) / 200)
    assert_allclose(shadows_db.mean(axis=0), 0, atol=0.4)
    assert_allclose(np.atleast_2d(np.cov(shadows_db.T)), 16 * np.eye(len(spots)), atol=2)
    assert_allclose(np.quantile(positions, [0, 0.5, 1], axis=0).T, [[0, 200, 400]] * 2, atol=20)


def test_power_control_makes_up_its_share_of_the_mean_loss():
    none, half, full = (place(power=2, power_control=share) for share in (0, 0.5, 1))
    assert_allclose(full.powers, 2)
    assert_allclose(half.powers / 2, np.sqrt(none.powers / 2))
    assert_allclose(full.shares, none.shares)


def test_users_stay_put_when_the_sites_change_or_more_users_come():
    assert_allclose(place(sites=6).positions, place(sites=1).positions)
    assert_allclose(place(5).site_powers, place(9).site_powers[:5])


@pytest.mark.parametrize("more", [{}, {"rician_factor": 2, "correlation": 0.9, "doppler": 0.1}])
def test_each_site_hears_a_user_at_its_own_power_and_fades_by_itself(more):
    channel = Channel(6, 2, 1, 0, gains=np.tile([1, 9], (4000, 1)), **more)
    drawn = channel.realise(np.ones((4000, 2)))
    assert_allclose(drawn.channels.sum(axis=0), drawn.samples[1], rtol=1e-3, atol=0.02)
    covariance = drawn.channels.T @ drawn.channels.conj() / 4000
    assert_allclose(covariance.diagonal().real, [1, 1, 1, 9, 9, 9], rtol=0.1)
    assert abs(covariance[:3, 3:]).max() < 0.25


def test_a_crowd_under_slot_fading_keeps_its_sites():
    channel = Channel(8, 2, 200, gains=np.tile([0, 1], (9, 1)))
    powers = np.mean(abs(channel.receive(np.eye(9)[np.arange(400) % 9].T * 3)) ** 2, axis=0)
    assert_allclose(powers, [1] * 4 + [10] * 4, rtol=0.3)


def test_packets_and_radios_are_heard_only_where_they_have_power():
    scheme = mu.Scheme.preset("aloha")
    traffic = Traffic([bytes(12)] * 2, [0, 3 * scheme.frame_length])
    stream = PacketChannel(scheme, 4, 2, 0, [[1, 0], [0, 1]]).receive(traffic)
    heard = [half.any(axis=0).tolist() for half in np.array_split(stream, 2)]
    assert heard == [[True, True, False, False], [False, False, True, True]]

    radio = RadioChannel(4, 1e6, gains=[[1, 0]], noise_variance=0)
    assert radio.push(np.ones(99)).any(axis=0).tolist() == heard[0]
    radio.set_levels([[0, 1]], 0)
    assert radio.push(np.ones(99)).any(axis=0).tolist() == heard[1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channel(6, 8, gains=SiteMap()), "4 sites cannot share 6 antennas"),
        (lambda: PacketChannel("aloha", 6, gains=SiteMap()), "4 sites cannot share 6 antennas"),
        (lambda: RadioChannel(4, 1e6, gains=SiteMap(), fading="none"), "has no sites"),
        (lambda: SiteMap(sites=[1, 2]), "a pair of x and y for each"),
        (lambda: SiteMap(sites=[(1, 2), (3,)]), "a pair of x and y for each"),
        (lambda: SiteMap(sites=[(1, np.nan)]), "sites must be"),
        (lambda: SiteMap(sites=0), "sites must be an integer from 1"),
        (lambda: SiteMap(power_control=2), "power_control must be from 0 to 1"),
        (lambda: SiteMap(height=1e-6), "more than 150 dB"),
    ],
)
def test_a_wrong_map_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
