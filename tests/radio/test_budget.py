"""A live receiver's deadlines, in made-up time."""

import math

import numpy as np
import pytest

from massiveura.radio import StreamConfig, StreamReceiver, Waveform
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
        receiver.feed(np.zeros((frame, 1), complex))
        clock.now += 0 if is_one_block else 0.1
    seconds = receiver._budget.deadline(0, frame).seconds_left
    assert seconds == pytest.approx(0.1 * (lengths + is_one_block / 2))


@pytest.mark.parametrize("lacking", ["max_backlog", "sample_rate"])
def test_a_stream_without_a_pace_never_reads_the_clock(small, lacking):
    config = StreamConfig(small, 1, Waveform(2), 1e3, max_backlog=8, wall_clock=lambda: 1 / 0)
    receiver = StreamReceiver.from_config(config.updated(**{lacking: None}))
    receiver.push(np.zeros((8 * small.frame_length, 1), complex))
    assert receiver._budget.deadline(0, 1).seconds_left == math.inf
