"""The channel for radios' samples, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import j0

from massiveura.channel import RadioChannel

RATE = 1e4
EVERYTHING = {
    "transmitters": 2,
    "delay": [0.3, 40.7],
    "carrier_offset_hz": [100, -30],
    "clock_ppm": [900, -900],
    "doppler_hz": 20,
    "echo_delay": 5,
    "rician_factor": 1,
    "correlation": 0.5,
}


def tones(time):
    frequencies = np.array([-0.34, -0.1, 0.02, 0.33])
    return np.exp(2j * np.pi * np.outer(time, frequencies)).mean(axis=1)


def test_each_transmitter_has_its_own_gain_delay_carrier_and_clock():
    own = {"delay": [0, 3.37], "carrier_offset_hz": [-70, 450], "clock_ppm": [0, 800]}
    channel = RadioChannel(2, RATE, 2, 2, [1, 4], 0, "none", **own)
    received = channel.push(np.tile(tones(np.arange(3000))[:, None], 2))[20:]
    time = 20 + np.arange(len(received))
    assert len(received) > 2960
    assert_allclose(received[:, 0], tones(time) * np.exp(-2j * np.pi * 0.007 * time), atol=1e-5)
    late = 2 * tones((time - 6.74) * 1.0008) * np.exp(2j * np.pi * 0.045 * time)
    assert_allclose(received[:, 1], late, atol=3e-3)


def test_the_result_does_not_depend_on_the_cuts():
    rng = np.random.default_rng(0)
    sent = rng.normal(size=(3000, 2)) + 0j
    whole, cut = (RadioChannel(3, RATE, 2.5, noise_variance=1, **EVERYTHING) for _ in range(2))
    pieces = np.split(sent, [0, 1, 2, 9, *np.sort(rng.integers(10, 3000, 12))])
    got = np.vstack([*map(cut.push, pieces), cut.end_burst()])
    assert_allclose(got, np.vstack([whole.push(sent), whole.end_burst()]), atol=1e-4)


def test_a_burst_comes_out_whole_and_silence_needs_no_push():
    channel = RadioChannel(3, RATE, 2, noise_variance=0, **EVERYTHING)
    channel.push(np.ones((50, 2)))
    assert channel.end_burst()[80:].any()
    assert len(channel.end_burst()) == 0
    assert not channel.push(np.zeros((500, 2))).any()


def test_fading_is_rayleigh_independent_and_drawn_again_for_each_burst():
    def coefficients(channel):
        middle = channel.push(np.ones(40))[20]
        channel.end_burst()
        return middle

    options = {"gains": 3, "noise_variance": 0}
    channel = RadioChannel(2000, RATE, fading="burst", **options)
    first, second = coefficients(channel), coefficients(channel)
    assert stats.kstest(abs(first) ** 2 / 3, "expon").pvalue > 1e-3
    assert max(abs(np.vdot(first, second)), abs(np.vdot(first[1:], first[:-1]))) < 0.1 * 3 * 2000
    fixed = RadioChannel(4, RATE, **options)
    assert_allclose(coefficients(fixed), coefficients(fixed), atol=1e-5)


def test_doppler_has_clarkes_correlation_far_into_the_stream():
    channel = RadioChannel(1500, RATE, 2, noise_variance=0, doppler_hz=40)
    fading = channel.push(np.ones(3000))[2500:]
    lags = np.arange(0, 480, 17)
    assert_allclose(fading[lags] @ fading[0].conj() / 1500, j0(2 * np.pi * 0.004 * lags), atol=0.09)


def test_echoes_share_the_power_and_noise_is_given_in_the_symbols_band():
    echoing = RadioChannel(3000, RATE, 4, noise_variance=0, echo_delay=30)
    response = np.vstack([echoing.push(np.eye(20)[10]), echoing.end_burst()])
    powers = np.mean(abs(response) ** 2, axis=1)
    first = 1 / (1 + 10**-0.4 + 10**-0.8)
    assert (powers[10], powers.sum()) == pytest.approx((first, 1), abs=0.08)
    noise = RadioChannel(50, RATE, 4, noise_variance=0.5).push(np.zeros(2000))
    assert np.mean(abs(noise) ** 2) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"samples_per_symbol": 1}, "2 or more"),
        ({"delay": -1}, "delay must be from 0"),
        ({"clock_ppm": [1, 2]}, "one number or 1"),
        ({"carrier_offset_hz": RATE}, "carrier_offset_hz must be from"),
        ({"fading": "none", "doppler_hz": 1}, "leave doppler_hz"),
        ({"transmitters": 2, "gains": [1]}, "holds 1 powers"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        RadioChannel(2, RATE, **options)
