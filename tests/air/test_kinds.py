"""Every entry point of the library names a first argument of the wrong kind."""

import numpy as np
import pytest

import massiveura as mu
from massiveura import channel, messages, radio, recordings
from massiveura.detectors import references

FRAMES, PACKETS = mu.Scheme.preset("testbed"), mu.Scheme.preset("aloha")
BOOK, MATRIX = mu.Codebook.generate("dft", 8, 20), np.eye(8, dtype=complex)
RNG = np.random.default_rng(0)
FOR_MESSAGES = {
    "decode": lambda first: mu.decode(first, MATRIX),
    "stitch": lambda first: mu.stitch(first, []),
    "split_message": lambda first: messages.split_message(first, b"hi"),
    "max_message_bytes": messages.max_message_bytes,
    "MessageJoiner": messages.MessageJoiner,
    "hex_payload": lambda first: recordings.hex_payload(first, "00"),
    "text_payload": lambda first: recordings.text_payload(first, "hi"),
    "beacon_payload": radio.beacon_payload,
    "random_payloads": lambda first: channel.random_payloads(RNG, first, 1),
    "poisson_traffic": lambda first: channel.poisson_traffic(RNG, first, 1, 1),
}
FOR_PILOTS = {
    "Detector": lambda first: mu.Detector(first, 4),
    "AmpDetector": lambda first: mu.AmpDetector(first, 1.0, 0.1, 1.0),
    "estimate_powers": lambda first: mu.estimate_powers(first, MATRIX, 1.0),
    "coordinate_descent": lambda first: references.coordinate_descent(first, MATRIX, 1.0),
}
FOR_BOTH = {
    "StreamReceiver": lambda first: radio.StreamReceiver(first, 4),
    "FrameSync": lambda first: radio.FrameSync(first, 4),
    "PacketChannel": lambda first: channel.PacketChannel(first, 4),
}
ALL = FOR_MESSAGES | FOR_PILOTS | FOR_BOTH


@pytest.mark.parametrize("name", ALL)
def test_anything_else_is_shown_with_a_mend(name):
    for first, shown in [(None, "None"), (100, "100"), (MATRIX, "an array")]:
        with pytest.raises(ValueError, match=f"must be a (Scheme|Codebook).*, not {shown}: use "):
            ALL[name](first)


@pytest.mark.parametrize(
    "names, first, cause",
    [
        (FOR_MESSAGES, BOOK, "must be a Scheme, not a Codebook, whose pilots carry no messages"),
        (FOR_PILOTS, FRAMES, "book must be a Codebook, not a Scheme: pass its .codebook"),
        (FOR_PILOTS, MATRIX, "Codebook.from_matrix"),
        (["FrameSync"], PACKETS, "a Scheme of frames or a Codebook, not one with a preamble"),
    ],
)
def test_another_kind_is_named(names, first, cause):
    for name in names:
        with pytest.raises(ValueError, match=cause):
            ALL[name](first)
