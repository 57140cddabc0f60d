"""At one sample a symbol a signal is white, so it has no band that would show its rate."""

import numpy as np

import massiveura as mu
from massiveura.channel import Channel, random_payloads


def test_bare_symbols_that_are_taken_for_shaped_ones_get_the_option_that_mends_it(decode):
    scheme = mu.Scheme.preset("testbed")
    channel = Channel(4, scheme.slot_length, scheme.slots, gains=scheme.snr(16), fading="frame")
    sent = random_payloads(np.random.default_rng(0), scheme, 5)
    np.vstack([channel.receive(scheme.encode([each]), 0) for each in sent]).tofile("x")
    notes = decode("x --scheme testbed --antennas 4 --sps 2").notes
    assert "decodes with --samples-per-symbol 1" in notes
