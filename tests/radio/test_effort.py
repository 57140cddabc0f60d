"""The work that a live receiver is spared, counted in calls rather than in seconds."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import StreamReceiver, Waveform
from massiveura.radio.frames import decoding
from massiveura.radio.frames.attempts import suspect
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.frame_reader import FrameReader
from massiveura.receivers import auto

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
