import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import random_payloads
from massiveura.radio import StreamReceiver, Waveform, beacon_payload, modulate

RATE = 48_000


def receiver_for(scheme, antennas=8, sps=4, beacon=False, **settings):
    settings = {"threads": 1, **settings}
    return StreamReceiver(scheme, antennas, Waveform(sps, beacon=beacon), RATE, **settings)


def numbered(sent, first=0):
    return {first + index: set(frame) for index, frame in enumerate(sent) if frame}


@pytest.mark.parametrize("preset", ["L100", "testbed"])
def test_a_testbed_with_every_impairment_and_an_overflow(record, receive, preset):
    scheme = mu.Scheme.preset(preset)
    capture = record(scheme, [20] * 7, 8, 6.0, 8, 1234.56, offset=0.05, ppm=20, hardware=True)
    cut = int(capture.peaks[4]) - 500
    parts = capture.samples[:cut], 3000, capture.samples[cut + 3000 :]
    outcome = receive(StreamReceiver(scheme, 8, threads=1), *parts)
    assert sorted(outcome.decoded) == [0, 1, 2, 5, 6]
    assert [(lost.frame, lost.count) for lost in outcome.reports("lost")] == [(3, 1), (4, 1)]
    assert outcome.error_rate(capture.sent[:3] + capture.sent[5:]) <= 0.05
    last = outcome.frames[-1]
    assert last.carrier_offset == pytest.approx(0.05, abs=3e-4)
    assert last.drift_ppm == pytest.approx(20, abs=8)
    assert last.sample + 64 == pytest.approx(capture.peaks[6], abs=0.5)


@pytest.mark.parametrize("seed", range(9))
def test_any_start_offset_drift_and_ratio_is_acquired(small, record, receive, seed):
    rng = np.random.default_rng(seed)
    sps, fading = (2, 3.7, 8)[seed % 3], ("slot", "frame", "static")[seed // 3]
    start, offset = rng.uniform(-0.9, 2.9) * small.frame_length, rng.uniform(-0.1, 0.1)
    ppm = rng.uniform(-200, 200)
    capture = record(small, [4] * 4, 8, 12, sps, start, offset, ppm, fading, True, seed)
    receiver = receiver_for(small, sps=sps)
    outcome = receive(receiver, capture.samples)
    expected = numbered(capture.sent, int(start // small.frame_length))
    expected.pop(-1, None)
    assert outcome.decoded == expected
    assert [frame.number for frame in outcome.frames] == list(range(max(expected) + 1))
    assert receiver.status.locks == 1


@pytest.mark.parametrize("offset", [-0.1, 0.1])
def test_one_sample_a_symbol_is_acquired_too(small, record, receive, offset):
    capture = record(small, [4] * 2, sps=1, start=301, offset=offset, tail=0)
    outcome = receive(receiver_for(small, sps=1), capture.samples)
    assert outcome.decoded == numbered(capture.sent)
    assert outcome.frames[0].sample == 301
    assert not outcome.reports("cut")


@pytest.mark.parametrize(
    "scheme",
    [
        mu.Scheme(48, 9, (0, *[5] * 9, 9, 9), "sphere"),
        mu.Scheme(24, 10, (0, *[6] * 9, 10, 10)),  # too few equal spacings for the fast search
        mu.Scheme(48, 9, (0, *[5] * 9, 9, 9), slot_powers="decaying"),
        mu.Scheme(64, 9, (0,)),
    ],
    ids=["dense", "sparse rows", "decaying", "one-shot"],
)
def test_other_schemes_are_acquired(record, receive, scheme):
    start = 0.7 * scheme.frame_length
    capture = record(scheme, [3] * 3, 16, 10, start=start, offset=-0.03)
    assert receive(receiver_for(scheme, 16), capture.samples).decoded == numbered(capture.sent)


@pytest.mark.parametrize("start", [0, 0.25, 0.5, 0.75, 1.5, 4.999])
def test_a_lone_frame_is_found_wherever_it_lies(small, record, receive, start):
    capture = record(small, [1], start=start * small.frame_length, offset=0.02, tail=0)
    outcome = receive(receiver_for(small), capture.samples)
    assert list(outcome.decoded.values()) == [set(capture.sent[0])]


def test_the_beacon_locks_without_the_codebook_search_and_is_not_delivered(
    small, record, receive, monkeypatch
):
    monkeypatch.setattr("massiveura.radio.frames.acquisition.SIGHTING_DEVIATIONS", np.inf)
    capture = record(
        small, [0, 1, 0], ebn0=4, start=200, offset=0.07, extra=[beacon_payload(small)]
    )
    assert not receive(receiver_for(small), capture.samples).decoded
    outcome = receive(receiver_for(small, beacon=True), capture.samples)
    assert outcome.decoded == numbered(capture.sent)
    assert outcome.frames[0].carrier_offset == pytest.approx(0.07, abs=3e-3)


@pytest.mark.parametrize("seed", [5, 7, 8])
def test_noise_after_the_last_frame_is_no_cut_on_two_antennas(record, receive, seed):
    scheme = mu.Scheme.preset("testbed")
    capture = record(scheme, [2, 2], 2, 20, start=375, fading="frame", seed=seed, tail=400)
    outcome = receive(receiver_for(scheme, 2), capture.samples)
    assert outcome.decoded == numbered(capture.sent)
    assert not outcome.reports("cut")


def test_the_modulators_own_waveform_decodes_without_noise(small, receive):
    frames = [random_payloads(np.random.default_rng(n), small, n) for n in (1, 0, 3)]
    samples = np.concatenate(list(modulate(small, frames, Waveform(4, beacon=True))))
    outcome = receive(receiver_for(small, 1, beacon=True), samples[:, None])
    assert outcome.decoded == numbered(frames)
    assert [frame.sample for frame in outcome.frames] == pytest.approx([0, 2304, 4608], abs=0.3)
    assert not outcome.reports("cut")


def test_idle_frames_keep_the_lock_and_drift_is_followed_past_many_symbols(small, record, receive):
    capture = record(small, [3] * 8 + [0] * 6 + [3] * 16, sps=2, start=77.7, ppm=-300)
    receiver = receiver_for(small, sps=2)
    assert receive(receiver, capture.samples).decoded == numbered(capture.sent)
    assert receiver.status.locks == 1
    assert receiver.status.drift_ppm == pytest.approx(-300, abs=15)


def test_an_unreported_loss_and_a_new_carrier_are_acquired_again(small, record, receive):
    one = record(small, [3] * 3, start=50, offset=0.04)
    other = record(small, [3] * 3, start=-300, offset=-0.08, seed=1)
    receiver = receiver_for(small)
    outcome = receive(receiver, one.samples[: int(one.peaks[2]) + 500], other.samples)
    assert list(outcome.decoded.values()) == [set(f) for f in one.sent[:2] + other.sent[1:]]
    assert receiver.status.locks == 2


@pytest.mark.parametrize("scale", [2.0**-70, 2.0**70])
def test_results_do_not_depend_on_chunks_or_scale(small, record, receive, scale):
    samples = record(small, [3, 0, 3], start=400.3, offset=0.06, hardware=True).samples
    whole = receive(receiver_for(small), samples, chunk=10**6)
    pieces = receive(receiver_for(small), samples * np.float32(scale), chunk=37)
    assert pieces.decoded == whole.decoded != {}
    assert [f.sample for f in pieces.frames] == pytest.approx([f.sample for f in whole.frames])


def test_aligned_symbols_give_exactly_what_decode_gives(small, record, receive):
    samples = record(small, [5, 0, 5], ebn0=3, sps=1, tail=0).samples
    receiver = receiver_for(small, sps=1, timing="aligned", condition=False)
    outcome = receive(receiver, samples[:-1])
    for frame, symbols in zip(outcome.frames, np.split(samples, 3)[:2], strict=True):
        expected = mu.decode(small, symbols)
        assert frame.result.payloads == expected.payloads
        assert list(frame.result.powers) == list(expected.powers)
    assert [cut.frame for cut in outcome.reports("cut")] == [2]


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_noise_with_a_tone_give_empty_frames(small, record, receive, level):
    noise = record(small, [0] * 6, start=8).samples
    tone = 3 * np.exp(0.3j * np.arange(len(noise)))[:, None]
    receiver = receiver_for(small)
    outcome = receive(receiver, level * (noise + tone))
    assert len(outcome.frames) == 6
    assert not outcome.decoded
    assert (receiver.status.locks, receiver.status.dead_antennas) == (0, ())
    assert (receiver.status.power > 0) == bool(level)


@pytest.mark.parametrize("delay, offset", [(0, 0), (37.3, 0.03)])
def test_the_shared_grid_numbers_frames_by_the_clock(small, record, receive, delay, offset):
    period = Fraction(4 * small.frame_length, RATE)
    first = 37_500_000_001  # in the year 2027
    capture = record(small, [3] * 3, start=400 + 8 + delay, offset=offset)
    receiver = receiver_for(small, timing="grid")
    receiver.set_time(first * period - Fraction(4 * 400, RATE))
    outcome = receive(receiver, capture.samples)
    assert outcome.decoded == numbered(capture.sent, first)
    assert outcome.frames[0].time == pytest.approx(first * period + delay * 4 / RATE, abs=2e-5)


def test_times_tell_gaps_from_retunes_and_from_a_clock_set_back(small, record, receive):
    capture = record(small, [3] * 6, start=8)
    receiver, events = receiver_for(small), []
    zero = Fraction(1_800_000_000)
    for start, stop, clock in [(0, 3000, zero), (3000, 5000, zero), (9400, 10000, zero)]:
        receiver.set_time(clock + Fraction(start, RATE))
        events += receiver.push(capture.samples[start:stop])
    receiver.set_time(5.0)
    outcome = receive(receiver, capture.samples[10000:])
    assert [e.count for e in events if getattr(e, "kind", "") == "gap"] == [4400]
    assert len(outcome.reports("clock")) == 1
    assert outcome.decoded == numbered(capture.sent[5:], 5)
    assert outcome.frames[-1].time == pytest.approx(5 + (5 * 2304 - 10000) / RATE, abs=1e-4)
    status = receiver.status
    assert (status.gaps, status.lost_frames, status.messages) == (1, 3, 9)


@pytest.mark.parametrize("seed", range(6))
def test_random_gaps_cost_only_the_frames_they_touch(small, record, receive, seed):
    rng = np.random.default_rng(seed)
    start, offset = rng.uniform(0, 0.95 * small.frame_length), rng.uniform(-0.1, 0.1)
    capture = record(small, [3] * 9, ebn0=11, start=start, offset=offset, ppm=40, seed=seed)
    ends = np.sort(rng.integers(0, len(capture.samples) - 3000, 3))
    holes = [(int(end), int(rng.choice([5, 200, 2500]))) for end in ends]
    parts, place, touched = [], 0, set()
    for first, count in holes:
        first = max(first, place)
        parts += [capture.samples[place:first], count]
        place = first + count
        touched |= set(np.flatnonzero((capture.peaks < place) & (capture.peaks + 2304 > first)))
    receiver = receiver_for(small)
    outcome = receive(receiver, *parts, capture.samples[place:])
    for number in set(range(9)) - touched:
        assert outcome.decoded[number] == set(capture.sent[number])
    lost = [n for r in outcome.reports("lost") for n in range(r.frame, r.frame + r.count)]
    assert set(lost) <= touched
    assert sorted(lost + [frame.number for frame in outcome.frames]) == list(range(9))


def test_a_gap_of_years_is_a_few_reports(small, record, receive):
    one, other = (record(small, [3] * 2, start=8, ppm=30, seed=seed) for seed in (0, 1))
    receiver = receiver_for(small)
    outcome = receive(receiver, one.samples, 10**13, other.samples)
    assert list(outcome.decoded.values()) == [set(frame) for frame in one.sent + other.sent]
    assert len(outcome.events) < 15
    status = receiver.status
    assert status.frames + status.lost_frames == outcome.frames[-1].number + 1


def test_a_receiver_that_falls_behind_drops_whole_frames_and_counts_them(small, record, receive):
    capture = record(small, [3] * 20, start=8)
    receiver = receiver_for(small, max_backlog=2)
    early = receiver.push(capture.samples[:5000])
    receiver.feed(capture.samples[5000:])
    outcome = receive(receiver)
    (dropped,) = outcome.reports("dropped")
    assert (dropped.frame, receiver.status.dropped_frames) == (2, dropped.count)
    assert 11 <= dropped.count <= 16  # of the 18 that waited
    assert early[-1].number == 1
    assert outcome.decoded == numbered(capture.sent[2 + dropped.count :], 2 + dropped.count)


def test_a_receiver_that_is_always_behind_still_locks(small, record):
    capture = record(small, [3] * 54, start=222, offset=0.03)
    receiver = receiver_for(small, max_backlog=1)
    for chunk in np.array_split(capture.samples, 36):
        receiver.feed(chunk)
        receiver.step()
    assert receiver.status.dropped_frames > 0
    assert receiver.status.messages > 10


def test_the_threshold_receiver_locks_once(small, record, receive):
    capture = record(small, [1] * 4, 32, ebn0=10, start=99.9, offset=-0.04)
    receiver = receiver_for(small, 32, receiver="threshold")
    assert receive(receiver, capture.samples).error_rate(capture.sent) == 0
    assert receiver.status.locks == 1


def test_memory_stays_flat(small, record):
    samples = record(small, [2] * 4, 16, start=8, tail=0).samples[: 4 * 2304]
    receiver = receiver_for(small, 16)
    receiver.push(samples)
    tracemalloc.start()
    for _ in range(10):
        receiver.push(samples)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert receiver.status.messages > 70
    assert held < 2.5 * samples.nbytes


@pytest.mark.parametrize(
    "fault, why",
    [
        (lambda x, noise: 0.3 + 0 * x, "is silent"),
        (lambda x, noise: 0.01 * noise, "is silent"),
        (lambda x, noise: noise, "hears only noise"),
        (lambda x, noise: np.where(np.arange(len(x)) % 999, x, np.inf), "NaN or infinite"),
    ],
)
def test_a_dead_antenna_is_dropped_reported_and_taken_back(small, record, receive, fault, why):
    capture = record(small, [6] * 6, ebn0=10, start=100.5, offset=0.02)
    noise = record(small, [0] * 6, seed=1).samples
    until = int(capture.peaks[3])
    capture.samples[:until, 5] = fault(capture.samples[:until, 5], noise[:until, 5])
    receiver = receiver_for(small)
    outcome = receive(receiver, capture.samples)
    assert outcome.decoded == numbered(capture.sent)
    (dead,) = outcome.reports("dead")
    assert dead.message.startswith("antenna 5 ")
    assert why in dead.message
    assert len(outcome.reports("revived")) == 1
    assert receiver.status.dead_antennas == ()


def test_a_frame_of_nan_is_lost_and_the_next_decodes(small, record, receive):
    capture = record(small, [3] * 3, start=8)
    capture.samples[3500] = np.nan
    outcome = receive(receiver_for(small), capture.samples)
    assert [lost.frame for lost in outcome.reports("lost")] == [1]
    assert outcome.decoded == {0: set(capture.sent[0]), 2: set(capture.sent[2])}


def test_gains_are_equalised_and_powers_keep_their_units(small, record, receive):
    capture = record(small, [6] * 6, 9, ebn0=8, start=8)
    samples = capture.samples * 10 ** (np.linspace(-8, 8, 9, dtype=np.float32) / 20)
    outcome = receive(receiver_for(small, 9), samples)
    assert outcome.decoded == numbered(capture.sent)
    results = [frame.result for frame in outcome.frames]
    assert np.mean([result.noise_variance for result in results]) == pytest.approx(1, rel=0.15)
    assert np.mean([result.powers for result in results]) == pytest.approx(small.snr(8), rel=0.15)


@pytest.mark.parametrize(
    "act, cause",
    [
        (lambda s: StreamReceiver(s, 0), "antennas"),
        (lambda s: StreamReceiver(s, 8, timing="grid"), "sample_rate"),
        (lambda s: StreamReceiver(s, 8, max_carrier_offset=500), "not hertz"),
        (lambda s: StreamReceiver(s, 8, noise_variance=-1), "noise_variance"),
        (lambda s: StreamReceiver(s, 60_000, Waveform(1000)), "GiB"),
        (lambda s: StreamReceiver(s, 8).push(np.zeros((9, 8))), "complex"),
        (lambda s: StreamReceiver(s, 8).push(np.zeros((8, 9), complex)), r"\(time, 8\)"),
        (lambda s: StreamReceiver(s, 8).gap(-1), "count"),
        (lambda s: StreamReceiver(s, 8, frequency_offset=5), "sample_rate"),
        (lambda s: receiver_for(s, frequency_offset=915e6), "within the stream"),
        (lambda s: StreamReceiver(s, 8).set_time(1.0), "sample_rate"),
        (lambda s: receiver_for(s).set_time(np.nan), "seconds"),
    ],
)
def test_bad_input_is_refused_by_name(small, act, cause):
    with pytest.raises(ValueError, match=cause):
        act(small)
