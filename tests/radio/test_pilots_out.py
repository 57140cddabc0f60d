"""Pilots from the schedulers, read by a matched filter that shares no code with the product."""

import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import massiveura as mu
from massiveura.pilot_traffic import draw_gains_db, draw_users
from massiveura.radio import BurstScheduler, PlainScheduler, Waveform, modulate

StrictRadio = runpy.run_path(Path(__file__).with_name("strict_radio.py"))["StrictRadio"]
BOOK = mu.Codebook.generate("dft", 100, 300)
RATE, SPS = 250e3, 4
SLOT = 100 * SPS


@pytest.fixture
def fit(root_raised_cosine):
    """Gives the coefficients of `users` in a slot, and the power that they leave unexplained."""

    def coefficients(samples, slot, users, book=BOOK):
        taps = root_raised_cosine(SPS)
        filtered = signal.fftconvolve(samples[slot * SLOT :][: 2 * SLOT], taps / (taps @ taps))
        symbols = filtered[len(taps) // 2 + 8 * SPS :: SPS][:100]
        values, left = np.linalg.lstsq(book.columns(users), symbols, rcond=None)[:2]
        return values * np.sqrt(taps @ taps / SPS), left[0] / np.vdot(symbols, symbols).real

    return coefficients


def slots(count, active=5):
    return [draw_users(3, slot, BOOK.size, active) for slot in range(count)]


def test_each_user_has_its_gain_in_every_slot(fit):
    sent = slots(6) + [[17, 4]]
    chunks = modulate(BOOK, sent, Waveform(SPS), seed=9, spread_db=20, gains_db={17: -3})
    samples = np.concatenate(list(chunks))
    assert len(samples) == 8 * SLOT and abs(samples).max() == pytest.approx(0.7, rel=1e-4)
    gains = draw_gains_db(9, BOOK.size, 20)
    gains[17] = -3
    levels = np.hstack([fit(samples, n, u)[0] / 10 ** (gains[u] / 20) for n, u in enumerate(sent)])
    assert_allclose(levels, levels[0].real, rtol=0.03)


def test_fading_is_rayleigh_and_independent_by_user_slot_and_channel(fit):
    options = {"peak": None, "users": 8, "channels": 2, "fading": "slot", "gains_db": {0: 10}}
    scheduler = PlainScheduler(BOOK, RATE, Waveform(SPS), **options)
    for _ in range(200):
        scheduler.submit_frame(range(8))
    samples = scheduler.next_burst(0, closing=True).samples
    gains = np.array([[fit(lane, n, range(8))[0] for n in range(200)] for lane in samples.T])
    gains[..., 0] /= 10**0.5
    assert stats.kstest(abs(gains.ravel()) ** 2, "expon").pvalue > 1e-3
    assert np.mean(abs(gains[..., 0]) ** 2) == pytest.approx(1, abs=0.2)
    for axis in range(3):
        assert abs(np.mean(gains * np.roll(gains, 1, axis).conj())) < 0.08


@pytest.mark.parametrize("mode", ["timed", "bursts", "continuous"])
def test_slots_keep_one_grid_and_their_numbers_across_pauses(fit, mode):
    options = {"users": 5, "max_queue": 100, "fading": "slot"}
    if mode == "timed":
        scheduler = BurstScheduler(BOOK, RATE, Waveform(SPS), lead=0.02, **options)
    else:
        continuous = mode == "continuous"
        scheduler = PlainScheduler(BOOK, RATE, Waveform(SPS), continuous=continuous, **options)
    radio = StrictRadio(RATE, "B2xx", has_lo_offset=False)
    sent, numbered, pieces = slots(82), {}, []
    for batch in (sent[:40], sent[40:41], sent[41:]):
        for users in batch:
            scheduler.submit_frame(users)
        for _ in range(120):
            radio.now += Fraction(1, 1000)
            if burst := scheduler.next_burst(radio.now):
                radio.send(burst.samples[:, 0], burst.time)
                numbered |= dict(enumerate(burst.frames, burst.frame or 0))
                pieces.append(burst.samples[:, 0])
    assert not radio.faults and len(numbered) == 82
    assert sum(map(np.any, pieces)) <= 10  # bursts, with the tails of a continuous stream
    air, first = (radio.air(), min(numbered)) if mode == "timed" else (np.concatenate(pieces), 0)
    assert abs(air).max() <= 0.7
    for number, users in zip(numbered, sent, strict=True):
        assert fit(air, number - first, users)[1] < 0.02
    assert np.count_nonzero(np.diff(list(numbered)) > 1) == 2


def test_a_peaky_matrix_keeps_its_norms_and_one_level(fit):
    book = mu.Codebook.from_matrix(np.eye(100)[:, :3] * [1, 10, 30])
    scheduler = PlainScheduler(book, RATE, Waveform(SPS))
    for user in range(3):
        scheduler.submit(user)
    samples = scheduler.next_burst(0, closing=True).samples[:, 0]
    levels = [fit(samples, user, [user], book)[0][0] for user in range(3)]
    assert_allclose(levels, levels[2], rtol=0.05)
    assert 0.3 < abs(samples).max() <= 0.7


@pytest.mark.parametrize(
    "act, cause",
    [
        (lambda: modulate(BOOK, [[300]]), "a user id must be an integer from 0 to 299"),
        (lambda: modulate(BOOK, [[1, 1]]), "an id is repeated"),
        (lambda: modulate(BOOK, [1, 2]), "a frame must be a list"),
        (lambda: modulate(BOOK, [[1]], Waveform(beacon=True)), "no beacon"),
        (lambda: modulate(BOOK, [[1]], gains_db=[0, 1]), "all 300 users"),
        (lambda: modulate(BOOK, [[1]], gains_db={300: 1}), "from 0 to 299"),
        (lambda: modulate(BOOK, [[1]], gains_db={1: 200}), "from -100 to 100"),
        (lambda: BurstScheduler("testbed", RATE), "a Scheme or a Codebook"),
        (lambda: [*map(PlainScheduler(BOOK, RATE, max_queue=2).submit, [1, 2, 3])], "2 slots"),
    ],
)
def test_refusals(act, cause):
    with pytest.raises(ValueError, match=cause):
        act()


def test_a_source_at_half_the_speed_gives_long_runs():
    scheduler, numbers = BurstScheduler(BOOK, RATE, Waveform(SPS)), []
    for step in range(600):
        scheduler.submit_frame([step % 7])
        if burst := scheduler.next_burst(2 * step * scheduler.period):
            numbers += range(burst.frame, burst.frame + len(burst.frames))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    assert len(runs) > 2 and min(map(len, runs[:-1])) >= 48
