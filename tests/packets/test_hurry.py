"""A live receiver of packets, with all the time in the world and with none."""

import pytest

from massiveura.radio import StreamConfig, StreamReceiver, Waveform
from massiveura.radio.budget import Budget
from massiveura.receivers.deadline import Deadline


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_without_time_the_weakest_are_given_up_and_that_is_said(
    band, heard_of, monkeypatch, backend
):
    air = band(2, 8)
    loud = [air.add(45, 300 + 4000 * index).payload for index in range(3)]
    for index in range(3):  # each shows only once the stronger ones are out
        for level in (37, 29, 21, 13, 5):
            for _ in range(2):
                air.add(level, air.rng.uniform(300, 600) + 4000 * index)
    settings = {"backend": backend, "threads": 1, "max_carrier_offset": air.carriers}
    config = StreamConfig(air.scheme, 2, Waveform(2), 1e3, max_backlog=99).updated(**settings)

    def heard_in(seconds):
        monkeypatch.setattr(Budget, "deadline", lambda *_: Deadline(seconds))
        receiver = StreamReceiver.from_config(config)
        return heard_of(receiver.push(air.samples) + receiver.flush(), receiver)

    calm, hurried = heard_in(1e3), heard_in(0)
    assert air.errors(calm) == (0, 0) and not calm.receiver.status.hurried_frames
    missed, false = air.errors(hurried)
    assert set(loud) <= set(hurried.payloads) and missed >= 3 and not false
    assert hurried.receiver.status.hurried_frames and "hurried" in hurried.kinds
