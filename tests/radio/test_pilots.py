"""Known users' pilots behind a radio, from a modulator that shares no code with the product."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import interpolate, signal

import massiveura as mu
from massiveura.radio import FrameSync, StreamReceiver, Waveform
from massiveura.radio.budget import Budget
from massiveura.radio.frames.attempts import FrameAttempts
from massiveura.radio.frames.tracking import FrameTracker
from massiveura.receivers.deadline import Deadline

BOOK = mu.Codebook.generate("dft", 64, 500)
SPS = 2


def gaussian(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


@dataclass
class Air:
    """`slots` holds each slot's first sample, and its users' SNRs in dB."""

    samples: np.ndarray
    slots: list

    def __add__(self, later):
        moved = [(start + len(self.samples), users) for start, users in later.slots]
        return Air(np.vstack([self.samples, later.samples]), self.slots + moved)

    def truth(self, frame):
        return next((users for start, users in self.slots if abs(start - frame.sample) < 1), {})

    def errors(self, frames):
        """Missed and false users."""
        right = sum(len(self.truth(f).keys() & set(f.result.users)) for f in frames)
        found = sum(len(frame.result.users) for frame in frames)
        return sum(len(users) for _, users in self.slots) - right, found - right


@pytest.fixture
def air(root_raised_cosine):
    def send(
        loads, antennas=8, snr_db=-4, spread_db=0, start=77.3, offset=0.03, ppm=30, noise=1.0,
        book=BOOK, one_radio=False, tail=20, seed=0,
    ):  # fmt: skip
        rng = np.random.default_rng(seed)
        snrs_db, spacing = snr_db + rng.uniform(0, spread_db, book.size), SPS * (1 + 1e-6 * ppm)
        slots, symbols, direction = [], [], np.exp(2j * np.pi * rng.random(antennas))
        for number, load in enumerate(loads):
            users = rng.choice(book.size, load, replace=False)
            fading = gaussian(rng, load, antennas)
            if one_radio:
                fading = np.outer(np.exp(2j * np.pi * rng.random(load)), direction)
            symbols.append(book.columns(users) * 10 ** (snrs_db[users] / 20) @ fading)
            first = (start + number * book.length) * spacing - 8 * SPS
            slots.append((first, {user: snrs_db[user] for user in users}))
        fine = signal.upfirdn(root_raised_cosine(8), np.concatenate(symbols), 8, axis=0)
        time = np.arange(int((start + len(loads) * book.length + tail) * spacing))
        spline = interpolate.CubicSpline(np.arange(len(fine)), fine, extrapolate=False)
        samples = np.nan_to_num(spline((time / spacing - start + 10) * 8))
        samples *= np.exp(2j * np.pi * offset / SPS * time)[:, None]
        samples += np.sqrt(noise * SPS) * gaussian(rng, *samples.shape)
        return Air(samples.astype(np.complex64), slots)

    return send


def detector(antennas=8, book=BOOK, kind=StreamReceiver, **settings):
    return kind(book, antennas, Waveform(SPS), **{"threads": 1, **settings})


@pytest.mark.parametrize("seed", range(4))
def test_every_slot_comes_once_with_its_users_and_their_snrs(air, receive, seed):
    start, offset = np.random.default_rng(seed).uniform([8, -0.1], [2500, 0.1])
    sent = air([10] * 40, spread_db=10, start=start, offset=offset, seed=seed)
    outcome = receive(detector(), sent.samples)
    assert sum(sent.errors(outcome.frames)) <= 4
    assert [frame.number for frame in outcome.frames] == list(range(int((start + 1.5) // 64) + 40))
    errors = [
        snr_db - sent.truth(frame).get(user, np.nan)
        for frame in outcome.frames
        for user, snr_db in zip(frame.result.users, frame.result.snrs_db, strict=True)
    ]
    assert np.nanmean(errors) == pytest.approx(-0.27, abs=0.4)  # the mean log of 8 fading powers
    assert [event.kind for event in outcome.events if not hasattr(event, "result")] == ["locked"]


@pytest.mark.parametrize(
    "loads, antennas, settings",
    [
        ([80] * 25, 64, {"snr_db": -8}),
        ([10] * 50, 8, {"spread_db": 30}),
        ([10] * 10 + [0] * 120 + [10] * 10, 8, {}),
        ([8] * 30, 8, {"one_radio": True}),
        ([4] * 30, 4, {"noise": 0}),
        ([0] * 40 + [1] + [0] * 9, 4, {"snr_db": 6}),
        (
            [0] * 33 + [2] + [0] * 9,
            4,
            {"snr_db": 6, "book": mu.Codebook.generate("sphere", 48, 300)},
        ),
        ([2], 4, {"snr_db": 10, "start": 8, "tail": 8}),
        ([6] * 30, 8, {"book": mu.Codebook.generate("sphere", 48, 300)}),
        ([3] * 30, 8, {"book": mu.Codebook.generate("dft", 16, 40), "snr_db": 3}),
    ],
    ids=[
        "more users than symbols",
        "near and far",
        "a long pause",
        "one radio",
        "no noise",
        "a lone slot",
        "a lone slot of sphere",
        "one slot in all",
        "sphere",
        "short pilots",
    ],
)
def test_traffic_of_all_kinds(air, receive, loads, antennas, settings):
    sent = air(loads, antennas, **settings)
    outcome = receive(detector(antennas, settings.get("book", BOOK)), sent.samples)
    assert sum(sent.errors(outcome.frames)) <= 0.015 * sum(loads)
    assert not outcome.reports("interference") + outcome.reports("overload")


@pytest.mark.parametrize("early", [2, 32, 55])
def test_a_lone_slot_across_the_border_of_two_runs_is_found(air, receive, early):
    receiver = detector()
    run = receiver.config.frames_at_once * BOOK.length
    sent = air([3], snr_db=0, start=8 + run - early, tail=2 * run)
    assert sent.errors(receive(receiver, sent.samples).frames) == (0, 0)


def test_traffic_that_ends_with_a_run_is_not_seen_again_in_the_next(air, receive):
    receiver = detector()
    run = receiver.config.frames_at_once
    outcome = receive(receiver, air([4] * run + [0] * 2 * run, snr_db=10, start=20).samples)
    assert [event.kind for event in outcome.events if not hasattr(event, "result")] == ["locked"]


def test_a_few_strong_users_in_turn_do_not_sway_the_antennas_levels(air, receive):
    sent = air([0, 0, 0, 1] * 12, 4, snr_db=10, spread_db=20)
    outcome = receive(detector(4, kind=FrameSync), sent.samples * np.float32([1, 2, 0.5, 1]))
    assert sent.errors(outcome.frames) == (0, 0)
    idle = np.vstack([frame.symbols for frame in outcome.frames[:20] if not sent.truth(frame)])
    assert np.ptp(10 * np.log10(np.mean(abs(idle) ** 2, axis=0))) < 1


@pytest.mark.parametrize("length, users", [(8, 10), (16, 16), (32, 32)])
def test_pilots_that_add_up_to_white_noise_do_not_make_users_of_it(length, users):
    book, rng = mu.Codebook.generate("dft", length, users), np.random.default_rng(0)
    slots = [3 * book.columns([1, 5]) @ gaussian(rng, 2, 8) for _ in range(32)]
    slots += gaussian(rng, 32, length, 8)
    found = mu.Detector(book, 8).detect_all(map(mu.sample_covariance, slots))
    is_active = mu.activity_probabilities(book, found) > 0.5
    assert is_active[:, [1, 5]].all() and is_active.sum() <= 2 * 32 + 2


def test_a_given_matrix_keeps_its_norms_and_snrs_are_those_received(air, receive):
    norms = np.where(np.arange(300) % 2, 3.0, 1.0)
    book = mu.Codebook.from_matrix(mu.Codebook.generate("sphere", 48, 300).matrix() * norms)
    sent = air([6] * 30, 16, book=book)
    frames = receive(detector(16, book), sent.samples).frames
    assert sum(sent.errors(frames)) <= 2
    users, snrs_db = (
        np.hstack([getattr(f.result, x) for f in frames]) for x in ("users", "snrs_db")
    )
    assert np.median(snrs_db - 20 * np.log10(norms[users])) == pytest.approx(-4, abs=0.5)


def test_noise_gives_nobody_and_no_symbols(air, receive):
    frames = receive(detector(kind=FrameSync), air([0] * 200).samples).frames
    assert len(frames) > 190
    assert not any(frame.result.payloads or frame.symbols is not None for frame in frames)


@pytest.mark.parametrize("jam_db", [3, 10, 30])
@pytest.mark.parametrize("spread_db", [0, 25])
def test_another_system_does_not_pass_for_users(air, receive, jam_db, spread_db):
    sent, rng = air([10] * 50, spread_db=spread_db), np.random.default_rng(1)
    steps = np.repeat(rng.choice([0.02, 0.12], 300), 12)
    wave = np.exp(2j * np.pi * np.cumsum(steps)) * 10 ** (jam_db / 20)
    sent.samples[1500:5100] += np.outer(wave, gaussian(rng, 8))
    outcome = receive(detector(), sent.samples)
    assert sum(sent.errors(outcome.frames)) <= 12 + spread_db  # of 500; more hides in leakage
    assert outcome.reports("interference") or jam_db < spread_db


def test_without_time_the_slots_of_another_system_are_given_up_and_not_guessed(
    air, receive, monkeypatch
):
    monkeypatch.setattr(Budget, "deadline", lambda *_: Deadline(0))
    sent, rng = air([10] * 100), np.random.default_rng(1)
    wave = 4 * np.exp(2j * np.pi * np.cumsum(np.repeat(rng.choice([0.02, 0.12], 150), 12)))
    sent.samples[7000:8800] += np.outer(wave, gaussian(rng, 8))
    receiver = detector()
    missed, false = sent.errors(receive(receiver, sent.samples).frames)
    assert 120 <= missed <= 200
    assert false <= 5
    assert receiver.status.hurried_frames == 1


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("leak_db", [-99, 0, 25])
def test_a_user_who_never_stops_is_told_from_a_tone(root_raised_cosine, receive, antennas, leak_db):
    rng = np.random.default_rng(4)
    symbols = np.tile(BOOK.columns([7, 300]) @ [10, 3j], 60)
    wave = signal.upfirdn(root_raised_cosine(SPS), symbols, SPS)[:, None]
    wave += 10 ** (leak_db / 20) * np.exp(0.37j * np.arange(len(wave)))[:, None]
    samples = wave * gaussian(rng, antennas) + SPS**0.5 * gaussian(rng, len(wave), antennas)
    outcome = receive(detector(antennas), samples)
    frames = outcome.frames
    lost = [frame.number for frame in frames[:60] if not {7, 300} <= set(frame.result.users)]
    # The last run of slots is short, so some of a loud tone stays, and is nulled with the users.
    assert not lost or (leak_db > 0 and min(lost) >= 50 and outcome.reports("interference"))
    assert sum(len(frame.result.users) - 2 for frame in frames) <= (20 if antennas == 1 else 2)
    strong, weak = np.median(
        [np.sort(frame.result.snrs_db)[:-3:-1] for frame in frames[:50]], axis=0
    )
    assert strong - weak == pytest.approx(20 * np.log10(10 / 3), abs=1)


def test_slots_with_far_too_many_users_are_reported(air, receive):
    sent = air([5] * 10 + [300] * 3 + [5] * 10, snr_db=0)
    outcome = receive(detector(), sent.samples)
    assert sent.errors(outcome.frames)[1] <= 3
    assert outcome.reports("overload")


@pytest.mark.parametrize("gains", [[1], [1, 0.2j]])
def test_one_radio_into_one_antenna_or_two_unequal_ones(air, receive, gains):
    sent, rng = air([6] * 50, 1, snr_db=5, spread_db=10, noise=0), np.random.default_rng(5)
    samples = sent.samples * gains + SPS**0.5 * gaussian(rng, len(sent.samples), len(gains))
    outcome = receive(detector(len(gains)), samples)
    missed, false = sent.errors(outcome.frames)
    assert missed <= 18 and false <= 6  # of 300, some of whom are in a deep fade
    assert np.median([f.result.noise_variance for f in outcome.frames]) == pytest.approx(
        1, abs=0.15
    )
    assert [event.kind for event in outcome.events if not hasattr(event, "result")] == ["locked"]


@pytest.mark.parametrize("seed", range(3))
def test_a_mirrored_signal_gives_no_lock_and_nobody(air, receive, seed):
    receiver = detector(4)
    frames = receive(receiver, air([3] * 100, 4, snr_db=10, seed=seed).samples.conj()).frames
    assert not receiver.status.locks and not any(frame.result.payloads for frame in frames)


@pytest.mark.parametrize("antennas", [2, 8])
@pytest.mark.parametrize("dc_db", [-5, 3, 30])
def test_the_radios_dc_passes_for_no_user(air, receive, antennas, dc_db):
    sent = air([5] * 30, antennas, snr_db=5)
    sent.samples += 10 ** (dc_db / 20) * np.exp(2j * np.arange(antennas)).astype("F")
    outcome = receive(detector(antennas), sent.samples)
    assert sum(sent.errors(outcome.frames)) <= 4
    assert not outcome.reports("interference")


def test_a_gap_costs_only_the_slots_that_it_touches(air, receive):
    sent, receiver = air([5] * 90, snr_db=0, start=8), detector()
    parts = sent.samples[:2600], 200, sent.samples[2800:5000], 4500, sent.samples[9500:]
    outcome = receive(receiver, *parts)
    lost = [n for r in outcome.reports("lost") for n in range(r.frame, r.frame + r.count)]
    assert lost == [20, 21, *range(38, 75)]
    assert sorted(lost + [frame.number for frame in outcome.frames]) == list(range(90))
    assert sent.errors(outcome.frames) == pytest.approx((5 * len(lost), 0), abs=2)
    assert (receiver.status.lost_frames, receiver.status.locks) == (len(lost), 1)


@pytest.mark.parametrize("snr_db, load", [(-4, 10), (20, 10), (-4, 1)])
@pytest.mark.parametrize("book", [BOOK, mu.Codebook.generate("sphere", 64, 200)], ids=repr)
def test_a_sender_who_starts_again_at_another_timing_is_found(air, receive, snr_db, load, book):
    first = air([load] * 30 + [0] * 30, snr_db=snr_db, book=book)
    sent = first + air([load] * 60, snr_db=snr_db, start=41.6, offset=-0.05, book=book, seed=1)
    receiver = detector(book=book)
    assert sum(sent.errors(receive(receiver, sent.samples).frames)) <= 2 + load // 2
    assert receiver.status.locks == 2


def test_a_pause_brings_out_the_slots_that_are_complete_and_none_comes_twice(air):
    sent, receiver, frames = air([3] * 40, snr_db=5, start=8), detector(), []
    for low, high, slots in [(0, 700, 5), (700, 720, 5), (720, 1500, 11), (1500, 3400, 26)]:
        frames += receiver.push(sent.samples[low:high])
        receiver.pause()
        frames = [event for event in frames + receiver.drain() if hasattr(event, "result")]
        assert [frame.number for frame in frames] == list(range(slots))
    frames += receiver.push(sent.samples[3400:]) + receiver.flush()
    assert [frame.number for frame in frames] == list(range(40))
    assert sum(sent.errors(frames)) <= 1


def test_bursts_of_one_slot_between_pauses_each_have_their_own_timing(air):
    bursts = [air([2], snr_db=10, start=8 + 7.3 * n, tail=8, seed=n) for n in range(6)]
    receiver, frames = detector(), []
    for count, burst in enumerate(bursts, 1):
        frames += receiver.push(burst.samples)
        receiver.pause()
        frames = [event for event in frames + receiver.drain() if hasattr(event, "result")]
        assert sum(bursts[1:count], bursts[0]).errors(frames) == (0, 0)
    assert not receiver.status.lost_frames + receiver.status.interfered_frames


def test_results_depend_neither_on_chunks_nor_on_threads_nor_on_scale(air, receive):
    samples = air([8] * 60).samples
    one = receive(detector(), samples, chunk=10**6).frames
    other = receive(detector(threads=2), samples * np.float32(2.0**-60), chunk=333).frames
    assert [f.result.payloads for f in one] == [f.result.payloads for f in other]


def test_a_plain_detector_behind_it_does_as_well_as_on_ideal_slots(air, receive):
    """Near and far, where a small error of the timing would show."""
    sent = air([10] * 50, snr_db=0, spread_db=30)
    frames = receive(detector(kind=FrameSync), sent.samples).frames
    busy = [frame for frame in frames if sent.truth(frame)]
    assert len(busy) == 50
    for frame in busy:
        columns = BOOK.columns(list(sent.truth(frame)))
        left = frame.symbols - columns @ np.linalg.lstsq(columns, frame.symbols, rcond=None)[0]
        assert np.sum(abs(left) ** 2) / (8 * 54) < 1.6  # the noise is 1, and the users are 1500


@pytest.mark.parametrize(
    "act, cause",
    [
        (lambda: StreamReceiver("testbed", 8), "a Scheme or a Codebook, not 'testbed'"),
        (lambda: StreamReceiver(BOOK, 8, Waveform(beacon=True)), "pilots have no beacon"),
        (lambda: FrameSync(mu.Scheme.preset("aloha"), 8), "no slots in common"),
    ],
)
def test_refusals(act, cause):
    with pytest.raises(ValueError, match=cause):
        act()


def test_steady_runs_are_mostly_spared_the_probes_of_the_timing(air, receive, monkeypatch):
    probed, measure = [], FrameTracker.measure
    monkeypatch.setattr(FrameTracker, "measure", lambda *a: probed.append(1) or measure(*a))
    sent = air([8] * 25 * 24)
    assert sum(sent.errors(receive(detector(), sent.samples).frames)) <= 8
    assert len(probed) < 18


@pytest.mark.parametrize("kind, level", [("burst", 1.0), ("tone", 0.6), ("jump", 0)])
def test_a_change_is_seen_in_the_run_that_it_comes_in(air, receive, monkeypatch, kind, level):
    inspected, first = [], FrameAttempts.first
    monkeypatch.setattr(
        FrameAttempts, "first", lambda own, *a: inspected.append(own.plan.index) or first(own, *a)
    )
    sent, run = air([8] * 25 * 11, snr_db=0, start=8, ppm=0), 25 * 64 * SPS
    later = sent.samples[10 * run :][: 300 if kind == "burst" else None]
    later += level * np.exp(0.4j * np.arange(len(later)))[:, None]
    if kind == "jump":
        later[:-1] = 0.7 * later[:-1] + 0.4 * later[1:]
    receive(detector(), sent.samples)
    assert 10 in inspected and 9 not in inspected
