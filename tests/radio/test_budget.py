"""A live receiver's deadlines, in made-up time."""

import math

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import Frame, StreamConfig, StreamReceiver, Waveform
from massiveura.radio.frames.acquisition import SearchRun
from massiveura.receivers.coherent.peeling import Peeling
from massiveura.receivers.deadline import NO_DEADLINE, Deadline


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_a_deadline_refuses_what_would_overrun_and_remembers_it():
    clock = Clock()
    deadline = Deadline(3, clock)
    clock.now = 1
    assert (deadline.elapsed, deadline.seconds_left) == (1, 2)
    assert deadline.allows(1.9) and not deadline.has_refused
    assert not deadline.allows(2.1)
    assert deadline.allows() and deadline.has_refused
    clock.now = 4
    assert not deadline.allows()
    assert NO_DEADLINE.allows(1e99) and NO_DEADLINE.elapsed == 0


@pytest.mark.parametrize(
    ("waiting", "is_one_block", "lengths"),
    [(0, False, 9), (16, False, 1), (20, False, 0), (20, True, 9)],
)
def test_a_frame_gets_less_time_the_more_is_overdue(small, waiting, is_one_block, lengths):
    frame, clock = 2 * small.frame_length, Clock()
    config = StreamConfig(small, 1, Waveform(2), 10 * frame, max_backlog=32, wall_clock=clock)
    receiver = StreamReceiver.from_config(config)
    for _ in range(waiting + 1):
        receiver.announce(frame)
        receiver.feed(np.zeros((frame, 1), complex))
        clock.now += 0 if is_one_block else 0.1
    seconds = receiver._budget.deadline(0, frame).seconds_left
    assert seconds == pytest.approx(0.1 * (lengths + is_one_block / 2))


@pytest.mark.parametrize("lacking", ["max_backlog", "sample_rate"])
def test_a_stream_without_a_pace_never_reads_the_clock(small, lacking):
    config = StreamConfig(small, 1, Waveform(2), 1e3, max_backlog=8, wall_clock=lambda: 1 / 0)
    receiver = StreamReceiver.from_config(config.updated(**{lacking: None}))
    receiver.announce(8 * small.frame_length)
    receiver.push(np.zeros((8 * small.frame_length, 1), complex))
    assert receiver._budget.deadline(0, 1).seconds_left == math.inf


@pytest.mark.parametrize("hard_frames", [3, 40])
@pytest.mark.parametrize("block", [1, 25])
def test_hard_frames_get_the_time_that_there_is_and_cost_no_easy_one(
    small, record, hard_frames, block
):
    """A frame lasts 0.1 s, and a hard one could use 5 s. The source hands over `block` at once."""
    loads, clock, spent = [1] * 3 + [2] * hard_frames + [1] * 32, Clock(), []

    def labouring(scheme, symbols, settings):
        result, began = mu.decode(scheme, symbols, "coherent", threads=1), clock.now
        clock.now += 0.02
        while len(result.payloads) > 1 and clock.now < began + 5 and settings.deadline.allows(0.01):
            clock.now += 0.01
        spent.append(clock.now - began)
        return result

    capture, frame = record(small, loads, 4, 20, 1, fading="frame", tail=0), small.frame_length
    config = StreamConfig(small, 4, Waveform(1), 10 * frame, "aligned", max_backlog=16)
    config = config.updated(receiver=labouring, threads=1, wall_clock=clock)
    receiver = StreamReceiver.from_config(config)
    for start in range(0, len(loads), block):
        due = 0.1 * (start + block)
        while clock.now < due and receiver.step():
            pass
        clock.now, now = due, max(clock.now, due)  # as if another thread had fed it on time
        receiver.announce(block * frame)
        receiver.feed(capture.samples[start * frame : (start + block) * frame])
        clock.now = now
    events = receiver.flush()
    decoded = [set(event.result.payloads) for event in events if isinstance(event, Frame)]
    assert decoded == [set(sent) for sent in capture.sent]
    assert max(spent) > 0.4
    assert receiver.status.hurried_frames == hard_frames
    assert [event.frame for event in events if getattr(event, "kind", "") == "hurried"] == [3]


@pytest.mark.parametrize("name, fading", [("auto", "frame"), ("auto", "slot"), ("list", "slot")])
def test_a_receiver_without_time_gives_up_only_a_hard_frames_weakest(small, record, name, fading):
    def decode(frame, seconds):
        deadline = Deadline(seconds)
        settings = mu.ReceiverSettings(name, threads=1, deadline=deadline)
        return set(mu.receive(small, frame, settings).payloads), deadline.has_refused

    strong = record(small, [6], 8, 25, 1, fading=fading, tail=0)
    weak = record(small, [12], 8, 8, 1, fading=fading, tail=0, seed=1)
    hurried, has_refused = decode(strong.samples + weak.samples, 0)
    thorough, _ = decode(strong.samples + weak.samples, math.inf)
    assert has_refused
    assert hurried & set(strong.sent[0])
    assert hurried < thorough == {*strong.sent[0], *weak.sent[0]}


@pytest.mark.parametrize("is_locked", [False, True])
def test_a_search_out_of_time_tries_only_the_likeliest_start(small, record, monkeypatch, is_locked):
    trials, clock = [], Clock()

    def fail_slowly(_, at, **how):
        trials.append(at)
        clock.now += 1

    monkeypatch.setattr(SearchRun, "_trial", fail_slowly)
    known = record(small, [int(is_locked)] * 2, 8, 15, 2, 8, fading="frame", tail=0)
    other = record(small, [4, 0, 0], 8, 15, 2, 200, fading="frame", seed=1)
    config = StreamConfig(small, 8, Waveform(2), 1e6, max_backlog=32)
    receiver = StreamReceiver.from_config(config.updated(threads=1, wall_clock=clock))
    receiver.push(np.vstack([known.samples, other.samples]))
    receiver.flush()
    assert 0 < len(trials) < small.slots / 2
    assert receiver.status.hurried_frames


def test_with_no_time_at_all_a_known_sender_comes_before_any_search(small, record, monkeypatch):
    monkeypatch.setattr(SearchRun, "__init__", lambda *_: 1 / 0)
    known = record(small, [1, 1, 0, 0, 0] + [1] * 7, 8, 15, 2, 8, fading="frame")
    other = record(small, [4], 8, 15, 2, 2 * small.frame_length + 200, fading="frame", seed=1)
    known.samples[: len(other.samples)] += other.samples
    config = StreamConfig(small, 8, Waveform(2), 1e6, max_backlog=8, wall_clock=Clock())
    receiver = StreamReceiver.from_config(config.updated(threads=1))
    receiver.push(known.samples)
    assert receiver.status.messages == 9
    assert receiver.status.hurried_frames


@pytest.mark.parametrize("seed", range(4))
def test_a_search_after_dropped_frames_gives_none_of_them_a_later_number(small, record, seed):
    capture = record(small, [4] * 40, 8, 12, 2, 8, fading="frame", seed=seed)
    frame = 2 * small.frame_length
    receiver = StreamReceiver(small, 8, Waveform(2), max_backlog=1, threads=1)
    events = receiver.push(capture.samples[: 2 * frame + 100])
    events += receiver.push(capture.samples[2 * frame + 94 :]) + receiver.flush()  # a slip
    decoded = {each.number: set(each.result.payloads) for each in events if isinstance(each, Frame)}
    assert receiver.status.dropped_frames + len(decoded) == 40
    assert all(found == set(capture.sent[number]) for number, found in decoded.items())


@pytest.mark.parametrize("waiting", [4, 14])
def test_an_idle_band_is_given_up_before_a_new_senders_search(small, record, monkeypatch, waiting):
    looks, frame = [], 2 * small.frame_length
    monkeypatch.setattr(Peeling, "seems_empty", lambda _: looks.append(1) or True)
    idle = record(small, [2] + [0] * (10 + waiting), 8, 15, 2, 8, fading="frame", tail=0)
    burst = record(small, [4], 8, 15, 2, 200, fading="frame", seed=1, tail=small.frame_length)
    config = StreamConfig(small, 8, Waveform(2), 1e6, max_backlog=32, wall_clock=Clock())
    receiver = StreamReceiver.from_config(config.updated(threads=1))
    for part in np.split(idle.samples[: 10 * frame], 10):
        receiver.push(part)
    looks.clear()
    receiver.push(np.vstack([idle.samples[10 * frame :], burst.samples]))
    assert receiver.status.messages == 6
    assert bool(receiver.status.hurried_frames) == (waiting > 8)
    assert 0 < len(looks) <= 10
