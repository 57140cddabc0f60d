"""Whole receivers at real sizes on several threads, for scripts/sanitize to watch.

The abuse reaches every binding, but with arrays too small for a kernel to share out its work.
"""

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import random_payloads
from massiveura.radio import Frame, StreamReceiver, Waveform, modulate


@pytest.mark.parametrize("preset", ["testbed", "aloha"])
def test_a_stream_decodes_on_three_threads(preset):
    scheme, waveform, rng = mu.Scheme.preset(preset), Waveform(4.5), np.random.default_rng(0)
    payloads = random_payloads(rng, scheme, 6)
    users = [np.concatenate(list(modulate(scheme, [[each]], waveform))) for each in payloads]
    sent = np.pad(np.column_stack(users), ((1000, 1000), (0, 0)))
    heard = sent @ rng.normal(size=(6, 16)).view(complex)
    heard += 0.5 * rng.normal(size=(len(heard), 16)).view(complex)

    receiver = StreamReceiver(scheme, 8, waveform, receiver="coherent", backend="native", threads=3)
    frames = [
        event for event in receiver.push(heard) + receiver.flush() if isinstance(event, Frame)
    ]
    assert sorted(each for frame in frames for each in frame.result.payloads) == sorted(payloads)
