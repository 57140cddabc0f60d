"""Acquisition and tracking near their limits, where a lost half decibel shows."""

import dataclasses

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import StreamReceiver, Waveform
from massiveura.radio.frames import decoding

TESTBED = mu.Scheme.preset("testbed")


def receiver_for(scheme, antennas=8, **settings):
    return StreamReceiver(
        scheme, antennas, Waveform(2), threads=1, **{"max_paths": 1000, **settings}
    )


@pytest.fixture
def locks(record, receive):
    def count(loads, ebn0, fading, seeds):
        total = 0
        for seed in range(seeds):
            start, offset = np.random.default_rng(seed).uniform([160, -0.1], [1440, 0.1])
            capture = record(TESTBED, loads, 8, ebn0, 2, start, offset, fading=fading, seed=seed)
            receiver = receiver_for(TESTBED, receiver="coherent" if fading == "frame" else "list")
            total += receive(receiver, capture.samples).error_rate(capture.sent) < 1
        return total

    return count


@pytest.fixture
def decodings(monkeypatch):
    """The settings of every call of a receiver."""
    calls = []

    def counted(scheme, symbols, settings):
        calls.append(settings)
        return mu.receive(scheme, symbols, settings)

    monkeypatch.setattr(decoding, "receive", counted)
    return calls


# Half a decibel lower, each of these gives fewer locks than it asks for.
@pytest.mark.parametrize(
    "loads, ebn0, fading, seeds, least",
    [
        ([20], -5.0, "frame", 10, 6),
        ([1], 0.0, "frame", 20, 13),
        ([10], -3.0, "slot", 10, 9),
        ([1] * 4, -1.5, "slot", 10, 8),
    ],
    ids=["crowd", "lone frame", "fleeting crowd", "steady user"],
)
def test_the_sensitivity_of_acquisition(locks, loads, ebn0, fading, seeds, least):
    assert locks(loads, ebn0, fading, seeds) >= least


def test_a_crowd_too_dense_for_the_beam_is_found_by_decoding_from_every_slot(record, receive):
    capture = record(TESTBED, [150], 8, 6, 2, 700.3, 0.04, fading="frame")
    outcome = receive(receiver_for(TESTBED, receiver="coherent"), capture.samples)
    assert outcome.error_rate(capture.sent) < 0.05


def test_an_easy_signal_is_decoded_once_to_lock_and_then_once_a_frame(
    small, record, receive, decodings
):
    capture = record(small, [3] * 5, 8, 12, 2, 300, 0.0625, fading="frame")
    assert receive(receiver_for(small), capture.samples).error_rate(capture.sent) == 0
    assert len(decodings) == 6


def test_a_signal_that_never_decodes_is_searched_thoroughly_ever_more_rarely(
    small, record, receive, decodings
):
    other = mu.Scheme(48, 9, (0, *[4] * 10, 9))  # the same codebook
    receiver = receiver_for(small)
    outcome = receive(receiver, record(other, [2] * 9, 8, 14, 2, 300).samples)
    assert not outcome.decoded
    assert receiver.status.undecoded >= 8
    in_full = [settings for settings in decodings if settings.receiver == "auto"]
    assert len(in_full) < 200  # 12 slots in 5 of the searches, each decoded two or three times
    assert not outcome.reports("interference") + outcome.reports("spoiled")


def test_a_frame_off_its_expected_place_is_decoded_again_there(small, record, receive):
    """At first only the strong users decode, and what leaks from them buries the weak."""
    strong = record(small, [3], 8, 24, 2, 8.4, 0.3 / 48)
    weak = record(small, [6], 8, 8, 2, 8.4, 0.3 / 48, seed=1)
    outcome = receive(receiver_for(small, receiver="list"), strong.samples + weak.samples)
    assert outcome.error_rate(strong.sent + weak.sent) == 0


def test_overloaded_frames_give_a_lock_and_steer_it(small, record, receive):
    def always_overloaded(scheme, symbols, settings):
        return dataclasses.replace(mu.decode(scheme, symbols, "list", threads=1), overloaded=True)

    capture = record(small, [3] * 6, 8, 12, 2, 8, ppm=300)
    receiver = receiver_for(small, receiver=always_overloaded)
    assert receive(receiver, capture.samples).error_rate(capture.sent) == 0
    assert (receiver.status.locks, receiver.status.drift_ppm) == (1, pytest.approx(300, abs=50))


def test_messages_own_delays_and_carriers_steer_between_inspections(small, record, receive):
    capture = record(small, [3] * 8, 8, 14, 2, 8, fading="frame")
    time = np.arange(len(capture.samples))[:, None] / (2 * small.frame_length)
    # The carrier climbs by 0.04 cycles a slot in each frame.
    drifting = capture.samples * np.exp(1j * np.pi * 0.04 * small.slots * time**2)
    receiver = receiver_for(small)
    outcome = receive(receiver, drifting)
    assert outcome.error_rate(capture.sent) == 0
    assert outcome.frames[-1].carrier_offset * 48 == pytest.approx(0.04 * 7.5, abs=0.01)


def test_a_weak_parity_waits_for_the_search_to_confirm_its_first_slot(record, receive):
    scheme = mu.Scheme(48, 9, (0, 6, 7, 9))
    capture = record(scheme, [3] * 4, 16, 14, 2, 8 + 48)
    outcome = receive(receiver_for(scheme, 16), capture.samples)
    assert list(outcome.decoded.values()) == [set(sent) for sent in capture.sent]


def test_a_frame_just_before_a_long_gap_is_found(small, record, receive):
    capture = record(small, [2], 8, 12, 2, 0.94 * small.frame_length, tail=2)
    assert receive(receiver_for(small), capture.samples, 10**6, capture.samples[:9]).decoded == {
        0: set(capture.sent[0])
    }


def test_frames_planned_before_a_large_correction_are_planned_anew(
    small, record, receive, decodings
):
    samples = record(small, [3] * 4, 8, 14, 2, 8.3).samples
    receiver = receiver_for(small, receiver="list", condition=False)
    assert len(receive(receiver, samples).decoded) == 4
    assert len(decodings) == 5  # only the first frame is decoded twice
