"""The work that a live receiver is spared, counted in calls rather than in seconds."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import StreamReceiver, Waveform
from massiveura.radio.frames import acquisition, aligner, decoding
from massiveura.radio.frames.attempts import suspect
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.foreign import shows_a_path
from massiveura.radio.frames.frame_reader import FrameReader
from massiveura.radio.frontend.interference import with_peaks_clipped
from massiveura.radio.frontend.window import _matched_filters
from massiveura.receivers import auto
from massiveura.receivers.coherent.hypotheses import _grid
from massiveura.receivers.coherent.peeling import Peeling

TESTBED = mu.Scheme.preset("testbed")
LENGTH = TESTBED.frame_length


@pytest.fixture
def calls(monkeypatch):
    """`calls(owner, name)` returns a list that gains the arguments of each call of that."""

    def watch(owner, name):
        seen, function = [], getattr(owner, name)

        def watched(*arguments, **named):
            seen.append(arguments)
            return function(*arguments, **named)

        monkeypatch.setattr(owner, name, watched)
        return seen

    return watch


def live():
    return StreamReceiver(TESTBED, 8, Waveform(2), threads=1)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_a_frame_after_a_silence_costs_one_glance_and_one_decoding(record, calls, share):
    capture = record(
        TESTBED, [20], 8, 6, 2, (8 + share) * LENGTH, 0.03, fading="frame", tail=LENGTH
    )
    receiver = live()
    receiver.push(capture.samples[: 2 * 8 * LENGTH + 100])
    decodings, looks = calls(decoding, "receive"), calls(FrameReader, "_evidence")
    events = receiver.push(capture.samples[2 * 8 * LENGTH + 100 :])
    payloads = [p for event in events if hasattr(event, "result") for p in event.result.payloads]
    assert sorted(payloads) == sorted(capture.sent[0])
    receivers = [settings.receiver for *_, settings in decodings]
    assert [each for each in receivers if each is not auto.receive_quiet] == ["coherent", "auto"]
    assert len(looks) == 1


def test_if_the_first_slot_is_rated_wrongly_only_one_is_tried_in_full(
    record, receive, calls, monkeypatch
):
    monkeypatch.setattr(
        acquisition, "rate_first_slots", lambda _, scores, *rest: np.zeros(len(scores))
    )
    monkeypatch.setattr(acquisition, "sudden_changes", lambda *_: np.zeros(1))
    capture = record(TESTBED, [40, 40], 8, 6, 2, 0.7 * LENGTH, fading="frame")
    trials, listings = calls(acquisition.SearchRun, "_trial"), calls(auto, "receive_list")
    assert receive(live(), capture.samples).error_rate(capture.sent) == 0
    assert len(listings) <= 3 and len(trials) > 8


def test_a_steady_crowd_is_not_suspected_of_interference(record, receive, calls):
    capture = record(TESTBED, [40] * 10, 8, 6, 2, 8, fading="frame")
    suspicions = calls(aligner, "suspect")
    assert receive(live(), capture.samples).error_rate(capture.sent) == 0
    assert len(suspicions) < 6


def test_a_weak_crowd_on_a_large_array_is_not_taken_for_a_foreign_signal(record, receive, calls):
    capture = record(TESTBED, [90] * 7, 48, -6, 2, 8, fading="frame")
    inspections = calls(aligner.FrameAttempts, "_inspect")
    receiver = StreamReceiver(TESTBED, 48, Waveform(2), threads=1)
    assert receive(receiver, capture.samples).error_rate(capture.sent) == 0
    assert len(inspections) < 4


def test_an_idle_band_after_a_lock_is_mostly_spared_the_list_receiver(record, receive, calls):
    capture = record(TESTBED, [5] + [0] * 30, 8, 6, 2, 8, fading="frame")
    listings = calls(auto, "receive_list")
    assert receive(live(), capture.samples).error_rate(capture.sent) == 0
    assert len(listings) < 18


@pytest.mark.parametrize("fading", ["slot", "frame"])
def test_a_user_who_hides_in_a_gain_control_is_still_decoded(record, receive, fading):
    loads = [3] + [0] * 6 + [1, 0, 0] * 3
    capture = record(TESTBED, loads, 8, 3, 2, 8, fading=fading)
    for frame in np.split(capture.samples[: 2 * LENGTH * len(loads)], len(loads)):
        frame /= frame.std(axis=0)
    assert receive(live(), capture.samples).error_rate(capture.sent) == 0


def test_a_burst_at_another_timing_is_decoded_only_briefly_at_the_old_one(record, receive, calls):
    first = record(TESTBED, [5] + [0] * 8, 8, 6, 2, 8, fading="frame", tail=0)
    second = record(TESTBED, [20], 8, 6, 2, 500, 0.04, fading="frame", seed=1, tail=LENGTH)
    receiver = live()
    receiver.push(np.vstack([first.samples, second.samples[:100]]))
    decodings = calls(decoding, "receive")
    assert receive(receiver, second.samples[100:]).error_rate(second.sent) == 0
    assert [settings.receiver for *_, settings in decodings].count("auto") == 1


@pytest.mark.parametrize("start", [6.3, 7.15])
@pytest.mark.parametrize("fading", ["frame", "slot"])
def test_a_locked_sender_is_heard_under_a_burst_at_another_timing(record, receive, start, fading):
    ours = record(TESTBED, [5, *[0] * 6, 2, 0], 8, 12, 2, 8, fading=fading)
    other = record(TESTBED, [8], 8, 15, 2, start * LENGTH, 0.03, fading="frame", seed=1).samples
    ours.samples[int(2 * start * LENGTH) : len(other)] += other[int(2 * start * LENGTH) :]
    assert set(ours.sent[7]) <= receive(live(), ours.samples).decoded[7]


def test_faint_frames_before_a_loud_one_are_read_back(record, receive):
    heard = 0
    for seed in range(6):
        weak = record(TESTBED, [0] * 6 + [1, 1, 0, 0], 8, -4, 2, 500, fading="frame", seed=seed)
        loud = record(TESTBED, [0] * 8 + [20, 0], 8, 12, 2, 500, fading="frame", seed=9).samples
        onset = 2 * (8 * LENGTH + 500)
        weak.samples[onset:] = loud[onset:]
        decoded = set().union(*receive(live(), weak.samples).decoded.values())
        heard += len(decoded & {*weak.sent[6], *weak.sent[7]})
    assert heard >= 9


@pytest.mark.parametrize("tail", [20, 50, 140, 200])
@pytest.mark.parametrize("idle", [3, 30])
def test_noise_that_ends_early_in_a_frame_is_not_taken_for_slots(record, receive, idle, tail):
    for seed in range(30 // idle):
        receiver, loads = live(), [5] + [0] * idle
        capture = record(TESTBED, loads, 8, 6, 2, 8, fading="frame", tail=tail, seed=seed)
        receive(receiver, capture.samples)
        assert not receiver.status.undecoded


def test_a_crowd_is_not_suppressed_as_if_it_were_an_interferer(record):
    energies = ColumnEnergies(TESTBED.codebook)
    frames = record(TESTBED, [20] * 200, 8, 6, 1, fading="frame", tail=0).samples
    assert not any(suspect(frame, energies) for frame in np.split(frames, 200))


def with_foreign(record, capture, kind, seed=0):
    """Add another seed's crowd or its near device, or another system's bursts, to the end."""
    samples, rng = capture.samples, np.random.default_rng(seed)
    if kind == "bursts":
        for start in range(0, len(samples), 3 * LENGTH):
            part = samples[start : start + 2 * LENGTH]
            tones = np.repeat(rng.choice([-0.05, 0.05], len(part) // 12 + 1), 12)[: len(part)]
            wave = 7 * np.exp(2j * np.pi * np.cumsum(tones))
            part += np.outer(wave, rng.normal(size=16).view(complex))
        return samples
    users, ebn0 = {"crowd": (20, 4), "device": (1, 30)}[kind]
    other, loads = mu.Scheme.preset("testbed", seed=5), [users] * (len(capture.sent) + 1)
    theirs = record(other, loads, 8, 40 + ebn0, 2, -700, 0.02, fading="frame", seed=seed + 9)
    return samples + theirs.samples[: len(samples)] / 100


@pytest.mark.parametrize("kind", ["bursts", "crowd", "device"])
def test_beside_a_foreign_signal_lasting_users_need_no_list_receiver(record, receive, calls, kind):
    capture = record(TESTBED, [12] * 14, 8, 9, 2, 8, fading="frame")
    receiver, samples = live(), with_foreign(record, capture, kind)
    events = receiver.push(samples[: 2 * 3 * LENGTH])
    listings = calls(auto, "receive_list")
    outcome = receive(receiver, samples[2 * 3 * LENGTH :])
    early = sum(len(event.result.payloads) for event in events if hasattr(event, "result"))
    assert early + sum(map(len, outcome.decoded.values())) == 12 * 14
    assert len(listings) <= 3
    assert kind == "crowd" or receiver.status.interfered_frames >= 9


@pytest.mark.parametrize("kind", ["bursts", "crowd"])
def test_a_foreign_signal_alone_is_not_decoded_again_and_again(record, receive, calls, kind):
    capture = record(TESTBED, [0] * 16 + [4, 0], 8, 12, 2, 900, -0.04, fading="frame")
    receiver, decodings = live(), calls(decoding, "receive")
    assert receive(receiver, with_foreign(record, capture, kind)).error_rate(capture.sent) == 0
    assert len(decodings) < 16
    assert kind == "crowd" or receiver.status.interfered_frames >= 9


@pytest.mark.parametrize("kind, before", [("bursts", 0), ("device", 6)])
def test_a_user_who_does_not_last_is_heard_beside_a_foreign_signal(record, receive, kind, before):
    lasting = record(TESTBED, [6] + [before] * 7, 8, 9, 2, 8, fading="frame")
    fleeting = record(TESTBED, [0] * 6 + [1, 0], 8, 45, 2, 8, seed=1)
    lasting.samples += fleeting.samples / 100
    decoded = receive(live(), with_foreign(record, lasting, kind)).decoded
    assert decoded[6] == {*lasting.sent[6], *fleeting.sent[6]}


@pytest.mark.parametrize("antennas", [1, 8, 100])
def test_only_a_user_of_this_scheme_shows_a_path_and_only_until_it_is_known(record, antennas):
    def shows(scheme, users, is_known=False):
        capture = record(scheme, [users], antennas, 12, 1, fading="frame", tail=0, seed=1)
        known = TESTBED.columns(capture.sent[0]) if is_known else None
        energies, settings = ColumnEnergies(TESTBED.codebook), mu.ReceiverSettings(threads=1)
        symbols = with_peaks_clipped(capture.samples, TESTBED.slot_length)
        return shows_a_path(TESTBED.tree_code, energies, symbols, known, settings)

    assert shows(TESTBED, 3)
    assert not shows(TESTBED, 3, is_known=True)
    assert not shows(TESTBED, 0)
    assert not shows(mu.Scheme.preset("testbed", seed=5), 3)


@pytest.mark.parametrize("kind", ["bursts", "crowd"])
def test_a_known_foreign_signal_costs_no_inspection_and_one_wider_search(
    record, receive, calls, kind
):
    capture = record(TESTBED, [20] * 14, 8, 6, 2, 8, fading="frame")
    receiver, samples = live(), with_foreign(record, capture, kind)
    receiver.push(samples[: 2 * 2 * LENGTH + 100])
    inspections = calls(aligner.FrameAttempts, "_inspect")
    searches = calls(Peeling, "_likely_paths")
    receive(receiver, samples[2 * 2 * LENGTH + 100 :])
    assert receiver.status.messages == 20 * 14
    assert len(inspections) <= 4
    assert 12 * 5000 < sum(width for _, width, *_ in searches) < 12 * 13_000


@pytest.mark.parametrize("kind, ebn0", [("bursts", -3), ("crowd", 2)])
def test_weak_users_who_join_beside_a_foreign_signal_are_found(record, receive, kind, ebn0):
    strong = record(TESTBED, [6] * 14, 8, 12, 2, 8, fading="frame")
    weak = record(TESTBED, [0] * 4 + [1] * 10, 8, 40 + ebn0, 2, 8, fading="frame", seed=1)
    strong.samples += weak.samples / 100
    decoded = set().union(*receive(live(), with_foreign(record, strong, kind)).decoded.values())
    assert len(decoded & set().union(*weak.sent)) >= 8


@pytest.mark.parametrize("start", [0.4, -0.3])
def test_a_crowds_first_slot_is_where_its_channels_change(record, receive, calls, start):
    capture = record(TESTBED, [100] * 3, 32, 0, 2, start * LENGTH, fading="frame")
    trials = calls(acquisition.SearchRun, "_trial")
    receiver = StreamReceiver(TESTBED, 32, Waveform(2), threads=1)
    assert receive(receiver, capture.samples).error_rate(capture.sent[start < 0 :]) == 0
    assert len(trials) == 1


def test_no_frame_is_read_ahead_of_the_first_lock_and_thrown_away(record, receive, calls):
    capture, readings = (
        record(TESTBED, [5] * 6, 8, 6, 2, 700, fading="frame"),
        calls(FrameReader, "read"),
    )
    receive(StreamReceiver(TESTBED, 8, Waveform(2), threads=2), capture.samples, chunk=1 << 20)
    assert sorted(plan.index for _, _, plan, _ in readings) == [0, 0, 1, 2, 3, 4, 5, 6]


def test_a_live_receiver_fills_its_tables_before_the_first_sample(record, receive):
    capture, tables = record(TESTBED, [5], 7, 6, 2, 700, fading="frame"), (_grid, _matched_filters)
    for table in tables:
        table.cache_clear()
    receiver = StreamReceiver(TESTBED, 7, Waveform(2), max_backlog=8, threads=1)
    misses = [table.cache_info().misses for table in tables]
    assert receive(receiver, capture.samples).error_rate(capture.sent) == 0
    assert [table.cache_info().misses for table in tables] == misses
