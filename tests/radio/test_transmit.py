import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import massiveura as mu
from massiveura.channel import random_payloads
from massiveura.radio import BurstScheduler, PulseShaper, Waveform, beacon_payload, modulate

RATE = 48_000


def payloads(scheme, count, seed=0):
    return random_payloads(np.random.default_rng(seed), scheme, count)


def shaped(waveform, *pieces):
    shaper = PulseShaper(waveform)
    return np.concatenate([*map(shaper.shape, pieces), shaper.flush()])


def drain(scheduler, now):
    return list(iter(lambda: scheduler.next_burst(now, closing=True), None))


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 0.35, 1.0])
def test_the_pulse_is_the_textbook_root_raised_cosine(root_raised_cosine, rolloff):
    samples = shaped(Waveform(8, rolloff), [1.0])
    assert samples[:129] == pytest.approx(root_raised_cosine(8, rolloff, span=8), abs=1e-5)
    assert not samples[129:].any()


def test_the_golden_waveform_of_version_1():
    scheme = mu.Scheme.preset("L100")
    assert beacon_payload(scheme).hex() == "b5228ffc69d643b01d8af764"
    symbols = scheme.encode([bytes(range(12))])[0]
    samples = shaped(Waveform(4), symbols)
    assert len(samples) == 4 * (3200 + 16)
    golden = [0.7266 + 0.9374j, 0.5991 + 0.482j, 0.3541 - 0.2732j, 0.0768 - 0.9647j]
    assert samples[32:36] == pytest.approx(golden, abs=1e-4)


@settings(max_examples=25)
@given(st.floats(2, 20), st.lists(st.integers(0, 300), min_size=1, max_size=4))
def test_shaping_at_any_ratio_is_a_sum_of_pulses_however_the_stream_is_cut(ratio, cuts):
    waveform = Waveform(ratio)
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random(300))
    samples = shaped(waveform, *np.split(symbols, sorted(cuts)))
    times = np.arange(len(samples))[:, None] / ratio - 8 - np.arange(300)
    assert len(samples) == np.ceil(316 * Fraction(ratio))
    # Rounding decides whether the pulse's very last tap, which is 0.002, is inside its span.
    assert samples == pytest.approx(waveform.pulse(times) @ symbols, abs=5e-3)


def test_a_matched_filter_returns_the_symbols_and_the_peak_is_as_stated(small, root_raised_cosine):
    frames = [payloads(small, 3), [], payloads(small, 1, seed=1)]
    samples = np.concatenate(list(modulate(small, frames, peak=0.5)))
    assert 0.4999 < abs(samples).max() <= 0.5
    symbols = np.concatenate([small.encode(frame).sum(axis=0) for frame in frames])
    heard = np.convolve(samples, root_raised_cosine(8, span=8))[128::8][: len(symbols)]
    heard *= np.vdot(symbols, symbols) / np.vdot(symbols, heard)
    assert abs(heard - symbols).max() < 0.02


def test_the_spectrum_stays_in_its_band(small):
    samples = np.concatenate(list(modulate(small, [payloads(small, 5)] * 4, fading="slot")))
    frequency, density = signal.welch(samples, 8, "blackmanharris", 512, return_onesided=False)
    assert density[abs(frequency) > 0.8].sum() < 1e-5 * density.sum()


@pytest.mark.parametrize("fading, changes", [("slot", True), ("frame", False)])
def test_each_user_gets_its_own_rayleigh_fading(small, fading, changes):
    users = payloads(small, 2)
    frames = list(modulate(small, [users] * 200, Waveform(1), fading=fading))[:-1]
    columns = small.encode(users).T.reshape(small.slots, small.slot_length, 2)
    slots = np.reshape(frames, (200, small.slots, small.slot_length, 1))
    gains = (np.linalg.pinv(columns) @ slots)[..., 0]
    assert (abs(gains[:, 0] - gains[:, 1]).max() > 1e-3) == changes
    gains = gains[:, 0] / gains[:, 0].std()
    assert abs(np.mean(gains[:, 0] * gains[:, 1].conj())) < 0.2
    assert np.mean(abs(gains) ** 4) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda scheme: Waveform(1.5), "samples_per_symbol"),
        (lambda scheme: Waveform(8, 0), "rolloff"),
        (lambda scheme: modulate(scheme, [[]], peak=1.5), "peak"),
        (lambda scheme: modulate(scheme, [[b"x"]]), "1 bytes"),
        (lambda scheme: modulate(scheme, payloads(scheme, 1)), "list of payloads"),
        (lambda scheme: modulate(scheme, [[beacon_payload(scheme)]], Waveform(beacon=True)), "res"),
        (lambda scheme: PulseShaper(Waveform()).shape([np.nan]), "NaN"),
        (lambda scheme: BurstScheduler(scheme, 0), "sample_rate"),
    ],
)
def test_bad_input_is_refused_by_name(small, make, cause):
    with pytest.raises(ValueError, match=cause):
        make(small)


@pytest.mark.parametrize("ratio", [1, 4, 2.3])
def test_bursts_lie_on_the_grid_and_join_to_one_waveform(small, ratio):
    now = 1_800_000_000.123
    scheduler = BurstScheduler(small, RATE, Waveform(ratio), users=2)
    sent = payloads(small, 6)
    for payload in sent:
        scheduler.submit(payload)
    bursts = drain(scheduler, now)
    assert [burst.payloads for burst in bursts] == [sent[:2], sent[2:4], sent[4:]]
    assert bursts[0].time == bursts[0].frame * small.frame_length * Fraction(ratio) / RATE
    assert now + 0.2 < bursts[0].time < now + 0.4
    for one, after in itertools.pairwise(bursts):
        assert after.time == one.time + Fraction(len(one.samples), RATE)
        assert 0 <= (after.time - after.frame * scheduler.period) * RATE < 1
    joined = np.concatenate([burst.samples[:, 0] for burst in bursts])
    whole = np.concatenate(list(modulate(small, [b.payloads for b in bursts], Waveform(ratio))))
    assert joined / abs(joined).max() == pytest.approx(whole / abs(whole).max(), abs=1e-5)


@pytest.mark.parametrize("codebook", ["dft", "sphere"])
@pytest.mark.parametrize("users, fading", [(1, "none"), (1, "slot"), (20, "none"), (20, "frame")])
def test_no_burst_passes_the_peak(codebook, users, fading):
    scheme = mu.Scheme(48, 9, (0, 5, 5, 9), codebook)
    scheduler = BurstScheduler(scheme, RATE, peak=0.5, users=users, fading=fading, channels=2)
    for seed in range(40):
        scheduler.submit_frame(payloads(scheme, users, seed))
    assert 0.2 < max(abs(burst.samples).max() for burst in drain(scheduler, 0)) <= 0.5


def test_bursts_leave_in_time_and_never_overlap(small):
    rng = np.random.default_rng(0)
    scheduler = BurstScheduler(small, RATE, Waveform(4), lead=0.1)
    sent, bursts, now = payloads(small, 60), [], 0.0
    waiting = iter(sent)
    while len(bursts) < len(sent):
        now += rng.choice([0.01, 0.3], p=[0.98, 0.02])  # the computer sometimes stalls
        if rng.random() < 0.15 and (payload := next(waiting, None)):
            scheduler.submit(payload)
        if burst := scheduler.next_burst(now):
            assert 0.025 <= burst.time - now <= 0.1001
            bursts.append(burst)
    assert [payload for burst in bursts for payload in burst.payloads] == sent
    for one, after in itertools.pairwise(bursts):
        assert after.time >= one.time + Fraction(len(one.samples), RATE)


def test_sending_resumes_after_the_clock_is_set_back(small):
    scheduler = BurstScheduler(small, RATE, Waveform(beacon=True))
    for start in (1000, 0):
        bursts = [scheduler.next_burst(start + step / 50) for step in range(50)]
        times = [burst.time for burst in bursts if burst]
        assert len(times) >= 8
        assert start < min(times) < max(times) < start + 1.2


def test_the_queue_is_bounded_and_keeps_equal_payloads_apart(small):
    scheduler = BurstScheduler(small, RATE, users=3, max_queue=3)
    one, other = payloads(small, 2)
    for payload in (one, other, one):
        scheduler.submit(payload)
    with pytest.raises(ValueError, match="queue of 3 payloads is full"):
        scheduler.submit(other)
    assert [burst.payloads for burst in drain(scheduler, 0)] == [[one, other], [one]]
    assert scheduler.queued == 0
