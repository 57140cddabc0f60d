"""The synchroniser's estimators, each by itself, against the statistics that it assumes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import massiveura as mu
from massiveura.gaussians import complex_gaussian
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.squelch import BandLevel, Squelch
from massiveura.radio.frames.stage import FrameFormat
from massiveura.radio.frames.tracking import FrameTracker, SyncErrors
from massiveura.radio.frontend.interference import find_interference
from massiveura.radio.frontend.window import Alignment

SCHEME = mu.Scheme(32, 8, (0, *[4] * 15))
FORMAT = FrameFormat(SCHEME.codebook, SCHEME.slots, SCHEME.tree_code)
START = Alignment(100.0, 2.0, 0.0)
LENGTH = SCHEME.frame_length


def tracker():
    return FrameTracker(FORMAT, START, 0, True, True, True)


def users_in_noise(rng, users, antennas, snr):
    """The columns as (slots, users, symbols), and what the antennas hear without the noise."""
    sent = np.exp(2j * np.pi * rng.random((SCHEME.slots, users, 32))).astype("c8")
    channels = np.sqrt(snr) * complex_gaussian(rng, users, antennas)
    return sent, (sent.transpose(0, 2, 1) @ channels).reshape(LENGTH, antennas).astype("c8")


def delayed(symbols, delay):
    turn = np.exp(-2j * np.pi * delay * np.fft.fftfreq(len(symbols)))[:, None]
    return np.ascontiguousarray(np.fft.ifft(turn * np.fft.fft(symbols, axis=0), axis=0), "c8")


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_probes_find_the_delay_and_the_carrier_and_know_their_error(scale):
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        sent, clean = users_in_noise(rng, 4, 4, 0.05)
        turned = delayed(clean, 0.15) * np.exp(2j * np.pi * -0.1 / 32 * np.c_[:LENGTH])
        heard = scale * (turned + complex_gaussian(rng, LENGTH, 4))

        def read(at, heard=heard):
            return delayed(heard, -START.symbol(at.first))

        errors = tracker().measure(START, read(START), read, np.asarray, KnownUsers(sent, 0), None)
        assert [place for place, *_ in errors.timing] == [LENGTH / 4, 3 * LENGTH / 4]
        found.append([errors.timing[0][1:], errors.timing[1][1:], errors.carrier])
    values, variances = np.transpose(found, (2, 0, 1))
    assert_allclose(values.mean(axis=0), [0.15, 0.15, -0.1], atol=0.04)
    assert_allclose(np.sqrt(np.median(variances, axis=0)), values.std(axis=0), rtol=0.5)


def test_the_tracker_learns_drift_and_carrier_and_predicts_across_silence():
    rng, truth, held = np.random.default_rng(1), Alignment(100.4, 2.0001, 0.004), tracker()
    for index in range(100):
        at, frame = held.alignment(index), truth.moved(index * LENGTH)
        timing = tuple(
            (symbol, at.symbol(frame.place(symbol)) - symbol + 0.03 * rng.normal(), 0.03**2)
            for symbol in (LENGTH / 4, 3 * LENGTH / 4)
        )
        carrier = 32 * (truth.offset - at.offset) + 0.03 * rng.normal(), 0.03**2
        held = held.corrected(index, SyncErrors(at, timing, carrier))
    assert held.distance(120, truth.moved(120 * LENGTH)) < 0.1
    assert held.distance(120, truth.moved(120 * LENGTH, 1 / 32)) == pytest.approx(1, abs=0.1)
    assert held.index_at(truth.place(120.5 * LENGTH)) == pytest.approx(120.5, abs=1e-3)


def test_the_tracker_weighs_each_measurement_by_its_variance():
    held = tracker()
    for error, variance in ((0.1, 1e-6), (-0.3, 3e-6)):
        held = held.corrected(0, SyncErrors(START, ((0, error, variance),), (error, variance)))
    assert (START.symbol(held.at.first), 32 * held.at.offset) == pytest.approx((0, 0), abs=1e-4)
    assert (held.timing_covariance[0, 0], held.carrier_variance) == pytest.approx(
        (0.75e-6, 0.75e-6), rel=1e-3
    )


def test_the_tracker_averages_the_carrier_over_weak_frames():
    rng, held, misses = np.random.default_rng(5), tracker(), []
    for index in range(300):
        at = held.alignment(index)
        carrier = 0.1 - 32 * at.offset + 0.2 * rng.normal(), 0.2**2
        held = held.corrected(index, SyncErrors(at, (), carrier))
        misses.append(32 * held.at.offset - 0.1)
    assert np.sqrt(np.mean(np.square(misses[20:]))) < 0.2 / np.sqrt(5)  # as a mean of five would


def test_messages_own_offsets_are_averaged_unless_one_is_unknown():
    delays = np.random.default_rng(2).normal(0.2, 2, 100)
    result = mu.DecodeResult("numpy", delays=delays, carrier_offsets=delays / 32)
    errors = tracker().told(START, result)
    expected = pytest.approx((delays.mean(), stats.sem(delays) ** 2), rel=0.1)
    ((place, *timing),) = errors.timing
    assert (place, timing, errors.carrier) == (LENGTH / 2, expected, expected)
    delays[0] = np.nan
    assert tracker().told(START, result) is None


def test_known_users_leave_the_noise_at_its_power():
    rng = np.random.default_rng(3)
    sent, clean = users_in_noise(rng, 8, 16, 2.0)
    fit = KnownUsers(sent, 0).fit(clean + complex_gaussian(rng, LENGTH, 16))
    assert np.mean(abs(fit.residual) ** 2) == pytest.approx(1, abs=0.05)
    assert_allclose(fit.snrs, 32 / 8 * np.mean(abs(clean) ** 2, axis=0), rtol=0.2)


def test_the_squelch_spares_most_noise_but_no_frame_that_a_search_could_find():
    rng, squelch = np.random.default_rng(4), Squelch()

    def levels(power, count):
        return [BandLevel.of(power * rng.gamma(400, 1 / 400, 4), 400) for _ in range(count)]

    def share(rule, power):
        return np.mean([rule(level) for level in levels(power, 1000)])

    assert share(squelch.is_quiet, 1) == share(squelch.is_faint, 1) == 0
    assert share(squelch.is_louder, 9) == 0
    for level in levels(50, 10) + levels(7, 100):  # the gain was turned down
        squelch = squelch.after_empty(level)
    assert share(squelch.is_quiet, 7) == pytest.approx(5 / 6, abs=0.1)
    assert share(squelch.is_faint, 7) > 0.97 and share(squelch.is_louder, 7) < 0.003
    deviation = 1 / np.sqrt(4 * 400)
    for power in 7 * np.exp([5 * deviation, -7 * deviation]):
        assert share(squelch.is_quiet, power) < 0.003 and share(squelch.is_faint, power) < 0.03
    assert share(squelch.is_louder, 7 * np.exp(7 * deviation)) > 0.99


@pytest.mark.parametrize("antennas", [1, 9, 65])
def test_an_interferer_is_measured_against_the_noise(antennas):
    rng = np.random.default_rng(5)
    noise = 3 * complex_gaussian(rng, LENGTH, antennas)
    calm = find_interference(noise, 32)
    assert (len(calm.slots), calm.level_db, calm.lost_share) == (0, 0, 0)
    assert calm.floor == pytest.approx(9, rel=0.2)
    largest = np.linalg.norm(noise.reshape(-1, 32, antennas), 2, axis=(1, 2)).max() ** 2
    assert 0.9 < calm.edge * max(32, antennas) / largest < 1.6

    noise[160:192] += 30 * np.exp(2j * np.pi * (rng.random((32, 1)) + rng.random(antennas)))
    found = find_interference(noise, 32)
    assert (found.slots.tolist(), found.lost_share) == ([5], 1 / 16 / min(32, antennas))
    assert found.level_db == pytest.approx(20, abs=1)
    assert [len(find_interference(noise, 32, excused=p).slots) for p in (700, 1100)] == [1, 0]
