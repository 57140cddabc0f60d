import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import StreamReceiver, Waveform
from massiveura.radio.frontend.interference import find_interference
from massiveura.receivers.settings import DEFAULT_RECEIVER

FRAME = 2304  # samples of the small scheme


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2)) * 0.5**0.5).view(complex)[..., 0]


def jam(samples, bursts, level_db, seed=0):
    """Add white bursts from (start, stop) in frames, each from its own direction."""
    rng = np.random.default_rng(seed)
    for start, stop in bursts:
        part = samples[int(start * FRAME) : int(stop * FRAME)]
        direction = np.exp(2j * np.pi * rng.random(samples.shape[1]))
        part += np.outer(gaussian(rng, len(part)), direction) * 2 * 10 ** (level_db / 20)


def receiver_for(scheme, antennas, **settings):
    return StreamReceiver(scheme, antennas, Waveform(4), threads=1, **settings)


@pytest.mark.parametrize("antennas", [24, 80])
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_on_a_large_array_no_slot_that_stands_out_is_passed_over(antennas, scale):
    rng = np.random.default_rng(antennas)
    others = np.exp(2j * np.pi * (rng.random((25, 64, 1)) + rng.random((25, 1, antennas))))
    slots = gaussian(rng, 25, 64, antennas) + np.linspace(0, 0.8, 25)[:, None, None] * others
    slots[3] = 0
    found = find_interference((scale * slots).reshape(-1, antennas).astype(np.complex64), 64)
    largest = scale**2 * np.linalg.svd(slots, compute_uv=False)[:, 0] ** 2 / max(64, antennas)
    assert list(found.slots) == list(np.flatnonzero(largest > 2 * found.edge))
    assert 5 < len(found.slots) < 20 and found.floor / scale**2 == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("antennas", [1, 8, 100])
def test_suppression_lowers_one_direction_of_one_slot_to_the_noise(antennas):
    rng = np.random.default_rng(0)
    noise = gaussian(rng, 640, antennas).astype(np.complex64)
    clean = find_interference(noise, 64)
    assert (clean.level_db, clean.floor) == (0, pytest.approx(1, rel=0.15))
    heard = noise.copy()
    heard[192:256] += 100 * np.exp(2j * np.pi * np.add.outer(rng.random(64), rng.random(antennas)))
    found = find_interference(heard, 64)
    assert (list(found.slots), found.level_db) == ([3], pytest.approx(40, abs=1))
    left = found.suppressed(heard, found.floor)
    before, after = (np.linalg.svd(x[192:256], compute_uv=False) for x in (heard, left))
    assert sorted(after) == pytest.approx(
        sorted([np.sqrt(found.floor * max(64, antennas)), *before[1:]]), abs=0.02
    )
    assert np.array_equal(left[256:], noise[256:])


@pytest.mark.parametrize("receiver, fading", [("list", "slot"), (DEFAULT_RECEIVER, "frame")])
def test_bursts_are_nulled_and_reported_once_even_before_the_lock(
    small, record, receive, receiver, fading
):
    capture = record(small, [4] * 4, 4, 13, start=200.3, offset=0.05, fading=fading)
    jam(capture.samples, [(0, 1.5), (1.5, 1.8), (1.9, 2.1), (2.1, 3.2)], 40)
    stream = receiver_for(small, 4, receiver=receiver)
    outcome = receive(stream, capture.samples)
    assert outcome.error_rate(capture.sent) == 0
    assert [report.frame for report in outcome.reports("interference")] == [0]
    assert stream.status.interfered_frames == 3
    assert stream.status.spoiled_frames == sum(frame.result.overloaded for frame in outcome.frames)
    assert stream.status.dead_antennas == ()


def test_one_antenna_blanks_a_short_burst_and_reports_a_long_one(small, record, receive):
    capture = record(small, [1] * 6, 1, 22, start=8, fading="static", seed=3)
    jam(capture.samples, [(1.3, 1.32), (2.99, 5)], 45)
    stream = receiver_for(small, 1)
    outcome = receive(stream, capture.samples)
    assert sorted(outcome.decoded) == [0, 1, 2, 5]
    assert [report.frame for report in outcome.reports("spoiled")] == [3]
    assert stream.status.spoiled_frames == 2


@pytest.mark.parametrize("antennas, users", [(1, 1), (2, 1), (8, 1), (8, 3), (64, 2)])
def test_strong_users_are_not_interference(small, record, receive, antennas, users):
    loads = [0, users, 0, users]
    capture = record(small, loads, antennas, 45, start=77.4, offset=0.03, fading="frame")
    stream = receiver_for(small, antennas)
    outcome = receive(stream, capture.samples)
    assert outcome.error_rate(capture.sent) == 0
    assert {event.kind for event in outcome.events if hasattr(event, "kind")} <= {"locked", "cut"}
    assert stream.status.undecoded == 0


@pytest.mark.parametrize("antennas", [1, 4])
def test_other_systems_alone_give_no_message_and_no_lock(small, record, receive, antennas):
    rng = np.random.default_rng(antennas)
    samples = record(small, [0] * 16, antennas).samples
    count = 2 * FRAME
    others = [
        np.exp(2j * np.pi * np.cumsum(np.repeat(rng.choice([-0.03, 0.03], count // 24), 24))),
        np.repeat(1j ** rng.integers(4, size=count // 4), 4),
        np.exp(2j * np.pi * np.cumsum(np.arange(count) % 512 / 2048 - 0.125)),
        np.repeat(rng.integers(2, size=count // 64), 64) * np.exp(0.2j * np.arange(count)),
    ]
    for number, other in enumerate(others):
        part = samples[int((1.3 + 3.5 * number) * FRAME) :][:count]
        part += 30 * np.outer(other, gaussian(rng, antennas))
    stream = receiver_for(small, antennas)
    outcome = receive(stream, samples)
    assert (stream.status.messages, stream.status.locks) == (0, 0)
    assert outcome.reports("interference") + outcome.reports("spoiled")


def test_an_antenna_in_an_interferers_fade_keeps_its_gain(small, record, receive):
    capture = record(small, [4] * 2, 6, 10, start=8)
    rng = np.random.default_rng(0)
    capture.samples += np.outer(gaussian(rng, len(capture.samples)), [200, 150, 2, 200j, 90, 20])
    stream = receiver_for(small, 6, receiver="list")
    assert receive(stream, capture.samples).error_rate(capture.sent) == 0
    assert stream.status.antenna_states == ("ok",) * 6


def test_a_loud_interferer_is_suppressed_before_the_receiver_labours_on_it(small, record, receive):
    peaks = []

    def watched(scheme, symbols, settings):
        if settings.max_paths is None:
            peaks.append(abs(symbols).max())
        return mu.decode(scheme, symbols, threads=1, max_paths=1000)

    capture = record(small, [3], 4, 13, start=8, fading="frame")
    jam(capture.samples, [(0.3, 0.8)], 40)
    outcome = receive(receiver_for(small, 4, receiver=watched), capture.samples)
    assert outcome.error_rate(capture.sent) == 0
    assert max(peaks) < 20


@pytest.mark.parametrize("confidence, overloaded", [(0.97, True), (0.3, False)])
def test_a_stray_gives_no_lock_and_from_an_overloaded_frame_without_slots_no_message(
    small, record, receive, confidence, overloaded
):
    def stray(scheme, symbols, settings):
        figures = {"confidences": np.array([confidence]), "powers": np.array([0.01])}
        return mu.DecodeResult("numpy", 1.0, [bytes(6)], overloaded=overloaded, **figures)

    stream = receiver_for(small, 4, receiver=stray)
    receive(stream, record(small, [0] * 2, 4).samples)
    assert (stream.status.locks, stream.status.messages) == (0, 0 if overloaded else 2)
