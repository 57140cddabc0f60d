"""What a live source needs: pauses, tuning, frames side by side, and a status to show."""

import threading

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import Frame, StreamReceiver, Waveform, modulate

FRAME = 2304  # samples of the small scheme


def payloads(events):
    return [p for event in events if isinstance(event, Frame) for p in event.result.payloads]


@pytest.mark.parametrize("sps", [1, 4, 9.6])
def test_each_burst_comes_out_at_its_pause_wherever_it_lies(small, sps):
    rng, receiver = np.random.default_rng(0), StreamReceiver(small, 1, Waveform(sps))
    for silence in (0, 0, 7, 400, 1000, 3):
        payload = rng.bytes(small.payload_bytes - 1) + b"\0"
        burst = np.concatenate(list(modulate(small, [[payload]], Waveform(sps))))
        # A filter on the way still holds the last samples.
        samples = np.concatenate([np.zeros(int(silence * sps) + 3), burst[:-3]])
        samples += 0.01 * rng.standard_normal(2 * len(samples)).view(complex)
        events = receiver.push(samples[:, None])
        receiver.pause()
        assert payloads(events + receiver.drain()) == [payload]
    assert payloads(receiver.flush()) == []


@pytest.mark.parametrize("seed", range(3))
def test_pauses_at_any_place_lose_and_repeat_nothing(small, record, seed):
    rng = np.random.default_rng(seed)
    capture = record(small, [2, 0, 3, 1], ebn0=11, start=rng.uniform(20, 560), offset=0.04)
    receiver, events = StreamReceiver(small, 8, Waveform(4)), []
    for chunk in np.split(capture.samples, np.sort(rng.integers(len(capture.samples), size=9))):
        receiver.feed(chunk)
        receiver.pause()
        events += receiver.drain()
        receiver.pause()
        assert not receiver.step()
    frames = [event for event in events + receiver.flush() if isinstance(event, Frame)]
    assert [(f.number, set(f.result.payloads)) for f in frames] == [
        (number, set(sent)) for number, sent in enumerate(capture.sent)
    ]


@pytest.mark.parametrize("sps", [1, 4])
def test_a_first_frame_that_lacks_its_first_symbols_decodes(small, record, receive, sps):
    capture = record(small, [3] * 2, ebn0=11, sps=sps, start=-3)
    outcome = receive(StreamReceiver(small, 8, Waveform(sps)), capture.samples)
    assert outcome.decoded == dict(enumerate(map(set, capture.sent)))


def test_a_signal_aside_in_a_wide_stream_is_tuned_in_past_dc_and_a_neighbour(
    small, record, receive
):
    capture = record(small, [3] * 2, 4, 13, sps=40.7, start=100, offset=-9 + 0.05)
    samples = capture.samples + 100
    samples += 300 * np.exp(-2j * np.pi * 7 / 40.7 * np.arange(len(samples)))[:, None]
    receiver = StreamReceiver(small, 4, Waveform(40.7), 40_700, frequency_offset=-9000)
    outcome = receive(receiver, samples)
    assert outcome.error_rate(capture.sent) == 0
    assert outcome.frames[1].sample + 8 * 40.7 == pytest.approx(capture.peaks[1], abs=4)
    assert outcome.frames[1].carrier_offset == pytest.approx(0.05, abs=2e-3)


def test_frames_run_side_by_side_and_give_what_they_give_one_by_one(small, record, receive):
    samples = record(small, [3, 3, 0, 2, 3, 3, 1], start=300.3, offset=0.06, ppm=90).samples
    alone = receive(StreamReceiver(small, 8, Waveform(4), threads=1), samples, chunk=500)
    threads = set()

    def decode_and_note_the_thread(scheme, symbols, settings):
        threads.add(threading.get_ident())
        return mu.decode(scheme, symbols, threads=1)

    receiver = StreamReceiver(small, 8, Waveform(4), receiver=decode_and_note_the_thread, threads=3)
    together = receive(receiver, samples, chunk=10**6)
    assert together.decoded == alone.decoded
    for one, other in zip(alone.frames, together.frames, strict=True):
        assert one.sample == pytest.approx(other.sample, abs=1e-3)
    assert len(alone.decoded) == 6
    assert threads - {threading.get_ident()}


def test_an_error_in_a_frames_thread_reaches_the_caller(small, record):
    receiver = StreamReceiver(small, 8, Waveform(4), receiver=lambda *_: 1 / 0, threads=2)
    with pytest.raises(ZeroDivisionError):
        receiver.push(record(small, [0] * 4).samples)


def test_an_idle_band_is_seldom_decoded_but_a_faint_frame_in_it_is(small, record, receive):
    calls = []

    def counted(scheme, symbols, settings):
        calls.append(1)
        return mu.decode(scheme, symbols, threads=1)

    capture = record(small, [0] * 60 + [1, 0], ebn0=4, sps=2, start=333, fading="frame")
    outcome = receive(StreamReceiver(small, 8, Waveform(2), receiver=counted), capture.samples)
    assert outcome.decoded == {60: set(capture.sent[60])}
    assert len(calls) < 35


def test_the_status_shows_levels_lock_load_and_lag(small, record):
    capture = record(small, [3] * 10, 4, 13, start=8)
    samples = capture.samples * np.float32([1, 1, 10, 0])
    receiver = StreamReceiver(small, 4, Waveform(4), max_backlog=20)
    receiver.feed(samples)
    receiver.step()
    status = receiver.status
    assert (status.lag, status.sample) == pytest.approx((9, FRAME), abs=0.1, rel=0.01)
    kinds = [event.kind for event in receiver.drain() if not isinstance(event, Frame)]
    assert sorted(kinds) == ["dead", "lag", "locked"]
    assert (status.locked, status.load) == (True, 3)
    assert status.lag < 0.1
    assert status.antenna_states == ("ok", "ok", "ok", "silent")
    # Noise of 1 a symbol rate, in a band of two, and three users.
    level = 10 * np.log10(2 + 3 * small.snr(13))
    assert status.antenna_levels_db == pytest.approx((level, level, level + 20, -np.inf), abs=1.5)


def test_frames_that_hold_too_many_users_are_reported_once_and_counted(small, record, receive):
    capture = record(small, [3, 90, 90, 3], 4, 12, start=8)
    receiver = StreamReceiver(small, 4, Waveform(4), receiver="list", max_paths=1000)
    outcome = receive(receiver, capture.samples)
    assert [report.frame for report in outcome.reports("overload")] == [1]
    assert receiver.status.overloaded_frames == 2
    assert sorted(outcome.decoded) == [0, 3]


def test_channels_are_those_of_the_streams_own_antennas(small, receive):
    rng, channel = np.random.default_rng(0), np.array([1, 2j, 0, -0.3, 5])
    sent = np.concatenate(list(modulate(small, [[bytes(small.payload_bytes)]], Waveform(4))))
    noise = 0.02 * rng.standard_normal((len(sent), 10)).view(complex)
    outcome = receive(StreamReceiver(small, 5, Waveform(4)), (sent[:, None] + noise) * channel)
    (heard,) = outcome.frames[0].result.channels
    assert np.isnan(heard[2])
    assert np.nan_to_num(heard / heard[0]) == pytest.approx(channel, rel=0.05)
