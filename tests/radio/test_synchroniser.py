"""The synchroniser by itself: with a stage that is no receiver, and as its log shows it."""

import logging

import numpy as np

import massiveura as mu
from massiveura.radio import FrameSync, StreamReceiver, Waveform
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.stage import FrameFormat


class Correlator:
    """Knows one user, by a matched filter."""

    def __init__(self, scheme, payload):
        self.format = FrameFormat(scheme.codebook, scheme.slots, scheme.tree_code)
        self.sent = scheme.encode([payload]).reshape(scheme.slots, 1, -1)
        self.payload = payload

    def share(self, symbols):
        """Of the symbols' energy, that which lies along the user's columns."""
        slots = symbols.reshape(self.format.slots, self.format.slot_length, -1)
        return np.sum(abs(self.sent.conj() @ slots) ** 2) / np.sum(abs(slots) ** 2) / slots.shape[1]

    def find(self, symbols, settings, shortcut):
        payloads = [self.payload] * bool(self.share(symbols) > 0.2)
        return mu.DecodeResult("numpy", 1.0, payloads, powers=[78.0] * len(payloads)).completed(
            symbols.shape[1]
        )

    def known_users(self, result):
        return KnownUsers(self.sent, 0.25)

    def part(self, result, part):
        return result


def test_any_stage_gets_aligned_symbols(small, record, receive, monkeypatch):
    stage = Correlator(small, bytes(small.payload_bytes))
    monkeypatch.setattr("massiveura.radio.receiver.MessageStage", lambda *_: stage)
    capture = record(small, [0] * 5, 4, 30, 4, 311.4, 0.043, ppm=80, extra=[stage.payload])
    frames = receive(FrameSync(small, 4, Waveform(4)), capture.samples).frames
    np.testing.assert_allclose([frame.sample + 32 for frame in frames], capture.peaks, atol=0.3)
    snr = small.snr(30)
    assert min(stage.share(frame.symbols) for frame in frames) > 0.99 * snr / (1 + snr)


def test_the_log_says_why_a_frame_gave_nothing(small, record, receive, caplog):
    other = mu.Scheme(48, 9, (0, *[4] * 10, 9))  # the same codebook
    samples = record(other, [2] * 3, 8, 14, 2, 300).samples
    with caplog.at_level(logging.DEBUG, "massiveura.radio.frames"):
        receive(StreamReceiver(small, 8, Waveform(2), threads=1), samples)
    assert "frame 0 gave nobody for sure" in caplog.text
    assert "SlotSighting(start=4.0" in caplog.text  # 300, less the pulse's 8 symbols and 6 slots
    assert "no lock at" in caplog.text
