import numpy as np
import pytest

import massiveura as mu

ALOHA = mu.Scheme.preset("aloha")


def test_aloha_is_96_bits_in_at_most_2000_symbols_of_one_magnitude():
    frames = ALOHA.encode([bytes(12), b"hello, world"])
    assert ALOHA.payload_bits == 96
    assert frames.shape == (2, ALOHA.frame_length)
    assert ALOHA.frame_length <= 2000
    np.testing.assert_allclose(abs(frames), 1, atol=1e-6)


def test_a_frame_is_the_preamble_and_then_the_body():
    frame, body = ALOHA.encode([b"hello, world"])[0], ALOHA.body.encode([b"hello, world"])[0]
    np.testing.assert_array_equal(frame, np.concatenate([ALOHA.preamble, body]))
    assert ALOHA.body.to_dict()["version"] == 1
    assert ALOHA.body.body is ALOHA.body


def test_eb_n0_counts_the_preamble():
    frame = ALOHA.encode([bytes(12)])[0]
    assert ALOHA.snr(0) * np.vdot(frame, frame).real == pytest.approx(96, rel=1e-5)


@pytest.mark.parametrize("lag", [-6, 0, 3, 9])
def test_a_carrier_offset_moves_the_two_peaks_apart(lag):
    half = ALOHA.preamble_length // 2
    carrier = 0.75 * lag / half
    heard = ALOHA.preamble * np.exp(2j * np.pi * carrier * np.arange(2 * half))
    for sent, received, expected in zip(
        np.split(ALOHA.preamble, 2), np.split(heard, 2), (-lag, lag), strict=True
    ):
        correlation = abs(np.correlate(received, sent, "full"))
        assert np.argmax(correlation) - (half - 1) == expected
        assert correlation.max() == pytest.approx(half - abs(lag), rel=1e-4)


@pytest.mark.parametrize("length", [-2, 2, 33, 4098, 64.5, "long"])
def test_a_bad_preamble_length_is_refused(length):
    with pytest.raises(ValueError, match="preamble_length"):
        mu.Scheme(4, 5, [0, 2], preamble_length=length)


def test_a_version_1_file_cannot_have_a_preamble():
    with pytest.raises(ValueError, match="needs version = 2"):
        mu.Scheme.from_dict({**ALOHA.to_dict(), "version": 1})
