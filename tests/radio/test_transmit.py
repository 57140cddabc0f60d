import itertools
import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import massiveura as mu
from massiveura.channel import random_payloads
from massiveura.radio import (
    BurstScheduler,
    PlainScheduler,
    PulseShaper,
    Waveform,
    beacon_payload,
    modulate,
)
from massiveura.radio.transmit.mixer import UserMixer

RATE = 48_000
ALOHA = mu.Scheme.preset("aloha")
RADIOS = runpy.run_path(Path(__file__).with_name("strict_radio.py"))
StrictRadio, StrictHackRF = RADIOS["StrictRadio"], RADIOS["StrictHackRF"]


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
@given(
    st.floats(2, 20) | st.sampled_from([2, 3, 8]),
    st.lists(st.integers(0, 300), min_size=1, max_size=4),
)
def test_shaping_at_any_ratio_is_a_sum_of_pulses_however_the_stream_is_cut(ratio, cuts):
    waveform = Waveform(ratio)
    symbols = np.exp(2j * np.pi * np.random.default_rng(0).random(300))
    samples = shaped(waveform, *np.split(symbols, sorted(cuts)))
    times = np.arange(len(samples))[:, None] / ratio - 8 - np.arange(300)
    assert len(samples) == np.ceil(316 * Fraction(ratio))
    # Rounding decides whether the pulse's very last tap, which is 0.002, is inside its span.
    assert samples == pytest.approx(waveform.pulse(times) @ symbols, abs=5e-3)


@pytest.mark.parametrize("ratio", [4, 2.5])
def test_channels_are_shaped_each_by_itself(ratio):
    symbols = np.random.default_rng(0).normal(size=(40, 6)).view(complex)
    alone = [shaped(Waveform(ratio), column) for column in symbols.T]
    assert abs(shaped(Waveform(ratio), symbols) - np.transpose(alone)).max() < 1e-5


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


def test_a_seed_gives_the_fading_of_version_1_0(small):
    mixer = UserMixer(small, Waveform(), "frame", seed=7, channels=2)
    released = [(-1.1082 - 0.2712j), (1.4375 - 1.2743j), (0.5091 + 0.4089j), (-0.0603 - 0.5102j)]
    assert mixer.gains(2, mixer.generator(3)).ravel() == pytest.approx(released, abs=1e-4)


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
        (lambda scheme: BurstScheduler(scheme, RATE, frequency_offset=20e3), "19950 Hz"),
        (lambda scheme: BurstScheduler(ALOHA, RATE), "need no time"),
        (
            lambda scheme: PlainScheduler(scheme, RATE, continuous=True, gap=5),
            "between the packets",
        ),
        (lambda scheme: modulate(ALOHA, [[]], fading="slot"), "fading"),
        (lambda scheme: modulate(ALOHA, [[]], Waveform(beacon=True)), "beacon"),
        (lambda scheme: modulate(ALOHA, [[]], carrier_spread=5e3), "not hertz"),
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
    seam = 0 if ratio == 1 else round(7.5 * ratio) + 1  # just past halfway to the first peak
    for one, after in itertools.pairwise(bursts):
        assert after.time == one.time + Fraction(len(one.samples) + 1, RATE)
        assert 0 <= (after.time - after.frame * scheduler.period) * RATE - seam < 1
    joined = np.concatenate([burst.samples[:, 0] for burst in bursts])
    whole = np.concatenate(list(modulate(small, [b.payloads for b in bursts], Waveform(ratio))))
    whole = np.delete(
        whole, [int((burst.time - bursts[0].time) * RATE) - 1 for burst in bursts[1:]]
    )
    assert joined / abs(joined).max() == pytest.approx(whole / abs(whole).max(), abs=1e-5)


@pytest.mark.parametrize("codebook", ["dft", "sphere"])
@pytest.mark.parametrize("users, fading", [(1, "none"), (1, "slot"), (20, "none"), (20, "frame")])
def test_no_burst_passes_the_peak(codebook, users, fading):
    scheme = mu.Scheme(48, 9, (0, 5, 5, 9), codebook)
    scheduler = BurstScheduler(scheme, RATE, peak=0.5, users=users, fading=fading, channels=2)
    for seed in range(40):
        scheduler.submit_frame(payloads(scheme, users, seed))
    assert 0.2 < max(abs(burst.samples).max() for burst in drain(scheduler, 0)) <= 0.5


@pytest.mark.parametrize("ratio", [1, 4])
def test_bursts_leave_in_time_and_never_touch(small, ratio):
    rng = np.random.default_rng(0)
    scheduler = BurstScheduler(small, RATE, Waveform(ratio), lead=0.1)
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
        assert after.time >= one.time + Fraction(len(one.samples) + 1, RATE)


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


def test_an_empty_frame_holds_a_place_in_the_queue_until_it_is_sent(small):
    scheduler = BurstScheduler(small, RATE, max_queue=2)
    for now in (0, 100):
        scheduler.submit_frame([])
        scheduler.submit_frame([])
        with pytest.raises(ValueError, match="is full"):
            scheduler.submit_frame([])
        assert [burst.payloads for burst in drain(scheduler, now)] == [[], []]
        assert scheduler.queued == 0


def play(scheduler, radio, count, stall_at=None):
    """Hand `count` bursts to the radio, asking for each only once it has taken the one before."""
    bursts = []
    while len(bursts) < count:
        if burst := scheduler.next_burst(radio.now):
            radio.send(burst.samples[:, 0], burst.time)
            bursts.append(burst)
            radio.now += Fraction(1, 2) if len(bursts) == stall_at else 0
        radio.now += Fraction(1, 1000)
    return bursts


def test_the_stand_in_is_as_strict_as_a_usrp():
    radio = StrictRadio(200e3, "N310", buffer=1000)
    assert float(radio.rate) == pytest.approx(200_320.5, abs=0.1)
    assert [StrictRadio(250e3, model).rate for model in ("X3x0", "N310")] == [250e3, 250e3]
    assert 0 < abs(StrictRadio(300e3, "B2xx").rate / 300e3 - 1) < 1e-8
    for first in (1000, 1600, 2201, 0):
        radio.send(np.ones(600), first / radio.rate)
    assert radio.faults == ["touching", "late"]
    assert radio.now * radio.rate == 1801  # it blocked until all but 1000 samples had left


@pytest.mark.parametrize("ratio", [2, 8, 9.6])
def test_a_frame_keeps_one_phase_though_each_burst_has_its_own(small, ratio, root_raised_cosine):
    radio, sent = StrictRadio(250e3, "X3x0"), payloads(small, 6)
    scheduler = BurstScheduler(small, 250e3, Waveform(ratio))
    for payload in sent:
        scheduler.submit(payload)
    play(scheduler, radio, len(sent))
    fine = signal.resample_poly(radio.air(), 240, round(5 * ratio))  # 48 samples a symbol
    matched = signal.fftconvolve(fine, root_raised_cosine(48), "same")[8 * 48 :: 48]
    symbols = small.encode(sent)
    turns = matched[: symbols.size].reshape(symbols.shape) / symbols
    phases = np.median(turns.real, axis=1) + 1j * np.median(turns.imag, axis=1)
    errors = abs(turns / phases[:, None] - 1)
    assert abs(np.diff(phases / abs(phases))).max() > 1.5
    assert errors[:, 2:-2].max() < 0.15  # the two at each seam have some of their neighbour's
    assert errors.max() < 0.6
    assert radio.faults == []


def test_a_burst_after_an_interruption_does_not_touch_the_one_before(small):
    radio, scheduler = StrictRadio(250e3, "X3x0"), BurstScheduler(small, 250e3)
    for payload in payloads(small, 4):
        scheduler.submit(payload)
    play(scheduler, radio, 2)
    scheduler.interrupt()
    play(scheduler, radio, 2)
    assert radio.faults == []


@pytest.mark.parametrize("continuous", [False, True])
def test_silence_pushes_the_last_packets_out_of_a_hackrf(continuous):
    def radiated(radio_buffer):
        radio, heard = StrictHackRF(2e6), []
        scheduler = PlainScheduler(
            ALOHA, 2e6, Waveform(16), continuous=continuous, radio_buffer=radio_buffer
        )
        for closing, batch in ((False, payloads(ALOHA, 5)), (True, payloads(ALOHA, 1, 1))):
            for payload in batch:
                scheduler.submit(payload)
            for _ in range(40):
                if burst := scheduler.next_burst(0, closing):
                    radio.send(burst.samples[:, 0])
            heard.append(np.count_nonzero(radio.air(has_stopped=closing)) / 16 / ALOHA.frame_length)
        return heard

    assert radiated(StrictHackRF.BUFFER) == pytest.approx([5, 6], abs=0.05)
    assert radiated(0)[1] < 5


def test_a_full_radio_is_not_taken_for_lateness():
    scheme, radio = mu.Scheme(64, 8, (0,) * 25), StrictRadio(2e6, "X3x0")
    scheduler = BurstScheduler(scheme, 2e6, Waveform(8, beacon=True))
    bursts = play(scheduler, radio, 60)
    assert bursts[-1].time - radio.now < 0.03  # the radio holds it back, far inside the lead
    assert (bursts[-1].frame - bursts[0].frame, radio.faults) == (59, [])
    assert not any(burst.skipped_periods for burst in bursts)


def test_every_period_that_a_stall_costs_is_reported(small):
    radio, scheduler = StrictRadio(250e3, "N310"), BurstScheduler(small, 250e3)
    for payload in payloads(small, 20):
        scheduler.submit(payload)
    bursts = play(scheduler, radio, 20, stall_at=7)
    gaps = [after.frame - one.frame - 1 for one, after in itertools.pairwise(bursts)]
    assert [burst.skipped_periods for burst in bursts[1:]] == gaps
    assert (np.flatnonzero(gaps).tolist(), radio.faults) == ([6], [])


def test_a_run_waits_for_a_payload_that_comes_just_after_its_turn(small):
    scheduler, frames = BurstScheduler(small, 2e6, Waveform(8)), []
    waiting = payloads(small, 12)
    for step in range(1000):
        while burst := scheduler.next_burst(step / 1000):
            frames.append(burst.frame)
        if waiting and scheduler.queued_frames < 2 and step % 5 == 0:
            scheduler.submit(waiting.pop())
    assert frames == list(range(frames[0], frames[0] + 12))


@pytest.mark.parametrize("make", [BurstScheduler, PlainScheduler])
def test_a_frequency_offset_is_one_unbroken_carrier(small, make):
    def turned_by(offset):
        scheduler = make(small, RATE, Waveform(4), frequency_offset=offset)
        for payload in payloads(small, 3):
            scheduler.submit(payload)
        return drain(scheduler, 1_800_000_000)

    position = 0
    for plain, moved in zip(turned_by(0), turned_by(-7001), strict=True):
        first = position if plain.time is None else int(plain.time * RATE)
        cycles = (-7001 * (first % RATE + np.arange(len(plain.samples)))) / RATE
        expected = plain.samples[:, 0] * np.exp(2j * np.pi * cycles)
        assert abs(moved.samples[:, 0] - expected).max() < 1e-5
        position += len(plain.samples)


def locate(samples, payload, ratio, pulse):
    """By brute force: the start, the carrier and the amplitude of a packet of `aloha`."""
    wave = signal.upfirdn(pulse, ALOHA.encode([payload])[0], ratio)
    # Products of neighbours do not mind the carrier.
    steps, known = (each[ratio:] * each[:-ratio].conj() for each in (samples, wave))
    start = int(abs(signal.correlate(np.pad(steps, (0, 9)), known, "valid")).argmax())
    piece = np.pad(samples, (0, 9))[start : start + len(wave)]
    spectrum = abs(np.fft.fft(piece * wave.conj(), 1 << 17)) / np.vdot(wave, wave).real
    return start, np.fft.fftfreq(1 << 17, 1 / ratio)[spectrum.argmax()], spectrum.max()


def test_one_user_sends_packets_with_silence_between_them(root_raised_cosine):
    sent, length = payloads(ALOHA, 2), 4 * (ALOHA.frame_length + 16)
    chunks = list(modulate(ALOHA, [[sent[0]], [], [sent[1]]], Waveform(4), gap=5000))
    samples, period = np.concatenate(chunks), length + 4 * 5000
    assert max(map(len, chunks)) <= length  # a long gap takes no memory
    assert len(samples) == 3 * period
    assert not samples[length : 2 * period].any()
    pulse = root_raised_cosine(4, span=8)
    assert [locate(samples, each, 4, pulse)[:2] for each in sent] == [(0, 0), (2 * period, 0)]


def test_each_user_of_a_crowd_has_its_own_start_and_carrier(root_raised_cosine):
    frames = [payloads(ALOHA, 3, seed) for seed in range(4)]
    samples = np.concatenate(list(modulate(ALOHA, frames, Waveform(2), carrier_spread=0.1)))
    pulse, period = root_raised_cosine(2, span=8), 2 * (ALOHA.frame_length + 16 + 64)
    found = np.array([[locate(samples, each, 2, pulse) for each in frame] for frame in frames])
    starts, carriers, amplitudes = found.transpose(2, 0, 1)
    assert (starts // period == np.arange(4)[:, None]).all()
    assert np.std(starts % period) > 0.15 * period
    assert carriers.std() > 0.03
    assert abs(carriers).max() < 0.1001
    assert amplitudes.min() > 0.8 * amplitudes.max()


@pytest.mark.parametrize("users, fading", [(1, "none"), (30, "none"), (4, "frame")])
@pytest.mark.parametrize("continuous", [False, True])
def test_plain_packets_have_no_time_and_keep_below_the_peak(users, fading, continuous):
    scheduler = PlainScheduler(
        ALOHA, RATE, Waveform(2), continuous=continuous, peak=0.5, users=users, fading=fading
    )
    idle = scheduler.next_burst(0)
    assert not idle.samples.any() if continuous else idle is None
    sent = payloads(ALOHA, 3 * users)
    for payload in sent:
        scheduler.submit(payload)
    bursts = drain(scheduler, 0)
    assert [payload for burst in bursts for payload in burst.payloads] == sent
    assert {burst.time for burst in bursts} == {None}
    assert 0.1 < max(abs(burst.samples).max() for burst in bursts) <= 0.5


def test_a_continuous_stream_of_frames_keeps_its_grid_through_idle_periods(small):
    scheduler, (one, other) = PlainScheduler(small, RATE, continuous=True), payloads(small, 2)
    scheduler.submit(one)
    bursts = [scheduler.next_burst(0) for _ in range(3)]
    scheduler.submit(other)
    joined = np.concatenate([burst.samples[:, 0] for burst in bursts + drain(scheduler, 0)])
    whole = np.concatenate(list(modulate(small, [[one], [], [], [other]])))
    assert joined / abs(joined).max() == pytest.approx(whole / abs(whole).max(), abs=1e-5)
