"""The synchroniser by itself: with a stage that is no receiver, and as its log shows it."""

import logging
import threading

import numpy as np

import massiveura as mu
from massiveura.radio import FrameSync, StreamReceiver, Waveform
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.stage import FrameFormat
from massiveura.radio.frontend.buffer import SampleBuffer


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

    def is_plain(self, result):
        return True

    def parts(self, result):
        return [result]


def test_any_stage_gets_aligned_symbols(small, record, receive, monkeypatch):
    stage = Correlator(small, bytes(small.payload_bytes))
    monkeypatch.setattr("massiveura.radio.receiver.MessageStage", lambda *_: stage)
    capture = record(small, [0] * 5, 4, 30, 4, 311.4, 0.043, ppm=80, extra=[stage.payload])
    frames = receive(FrameSync(small, 4, Waveform(4)), capture.samples).frames
    np.testing.assert_allclose([frame.sample + 32 for frame in frames], capture.peaks, atol=0.3)
    snr = small.snr(30)
    assert min(stage.share(frame.symbols) for frame in frames) > 0.99 * snr / (1 + snr)


def test_a_frame_that_is_read_alone_is_read_in_the_callers_thread(
    small, record, receive, monkeypatch
):
    stage, threads = Correlator(small, bytes(small.payload_bytes)), set()
    find = stage.find
    stage.find = lambda *arguments: threads.add(threading.current_thread()) or find(*arguments)
    monkeypatch.setattr("massiveura.radio.receiver.MessageStage", lambda *_: stage)
    capture = record(small, [0] * 2, 4, 30, 2, extra=[stage.payload])
    receive(StreamReceiver(small, 4, Waveform(2), threads=1), capture.samples)
    assert threads == {threading.current_thread()}


def test_no_sample_is_let_go_that_a_search_reads_after_a_pause(small, record, monkeypatch):
    """A pause hands out doubtful frames, and the next search still looks back into them."""
    stage = Correlator(small, bytes(small.payload_bytes))
    doubtful = mu.DecodeResult("numpy", 1.0, [stage.payload], confidences=[0.5], powers=[1e-3])
    stage.find = lambda *_: doubtful.completed(8)
    released, spare, read = [-np.inf], [], SampleBuffer.read

    def watched(self, start, stop):
        spare.append(start - max(released))
        return read(self, start, stop)

    monkeypatch.setattr("massiveura.radio.receiver.MessageStage", lambda *_: stage)
    monkeypatch.setattr(SampleBuffer, "release", lambda _, before: released.append(before))
    monkeypatch.setattr(SampleBuffer, "read", watched)
    receiver = StreamReceiver(small, 8, Waveform(2), threads=1)
    samples = record(small, [2], 8, 14, 2, start=2.3 * small.frame_length).samples
    for block in np.split(samples, [round(2 * 2.2 * small.frame_length)]):
        receiver.push(block)
        receiver.pause()
        receiver.drain()
    assert -1 < min(spare) < small.slot_length, sorted(spare)


def test_the_log_says_why_a_frame_gave_nothing(small, record, receive, caplog):
    other = mu.Scheme(48, 9, (0, *[4] * 10, 9))  # the same codebook
    samples = record(other, [2] * 3, 8, 14, 2, 300).samples
    with caplog.at_level(logging.DEBUG, "massiveura.radio.frames"):
        receive(StreamReceiver(small, 8, Waveform(2), threads=1), samples)
    assert "frame 0 gave nobody for sure" in caplog.text
    assert "SlotSighting(start=4.0" in caplog.text  # 300, less the pulse's 8 symbols and 6 slots
    assert "no lock at" in caplog.text
