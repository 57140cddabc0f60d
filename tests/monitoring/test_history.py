"""What displays are given: true to the events, and bounded."""

import math

import numpy as np
import pytest

import massiveura as mu
from massiveura.monitoring import AirHistory, Bulletin, StreamScale, history, payload_text
from massiveura.monitoring.indicators import indicators
from massiveura.radio import Frame, Report, Status

SCALE = StreamScale(frame_samples=1000, samples_per_symbol=8, sample_rate=1e6)


def frame(number, users=2):
    result = mu.DecodeResult(
        "numpy",
        noise_variance=0.5,
        payloads=[bytes([user]) for user in range(users)],
        powers=np.full(users, 5.0),
        carrier_offsets=np.array([0.01, np.nan] * (users // 2)),
    )
    return Frame(number, 1000.0 * number, None, result, 0.1, 0.0)


def filled(frames, whole):
    made = AirHistory(SCALE, whole)
    for number in range(frames):
        status = Status(sample=1000 * (number + 1), load=number, antenna_levels_db=(-3, -math.inf))
        made.add([frame(number), Report("gap", "lost")], status)
    return made


def test_marks_are_in_seconds_hertz_and_decibels():
    made = filled(2, whole=False)
    marks = made.marks()
    assert marks["time"] == pytest.approx([0, 0, 1e-3, 1e-3])
    assert marks["carrier"] == pytest.approx([13_750, 12_500] * 2)  # of 125,000 symbols a second
    assert marks["snr_db"] == pytest.approx([10] * 4)
    assert made.now == pytest.approx(2e-3)
    np.testing.assert_array_equal(made.trends().levels_db, [[-3, np.nan]] * 2)


@pytest.mark.parametrize("whole", [False, True])
def test_a_long_stream_keeps_its_end_or_an_even_share_of_the_whole(monkeypatch, whole):
    for limit in ("MAX_MARKS", "MAX_READINGS", "MAX_LOG_LINES", "MAX_NOTICES"):
        monkeypatch.setattr(history, limit, 100)
    made = filled(3000, whole)
    assert (made.messages, made.notice_counts) == (6000, {"gap": 3000})
    assert len(made.log) == len(made.notices) == 100
    for times in (made.marks()["time"], made.trends().time):
        assert 50 <= len(times) <= 101
        assert times[-1] > 2.9
        assert times[0] < 0.1 if whole else times[0] > 2.8
        assert np.diff(times).max() < 0.1


def test_an_observation_survives_json():
    status = Status(sample=np.int64(7), antenna_levels_db=(-math.inf,), antenna_states=("silent",))
    sent = Bulletin.of([frame(3), Report("dead", "Привет")], status)
    received, scale = Bulletin.from_json(sent.to_json(SCALE))
    assert (received.status, received.notices, scale) == (status, sent.notices, SCALE)
    np.testing.assert_equal(received.sightings, sent.sightings)


@pytest.mark.parametrize("text", [b"", b"\xff", b"[]", b'{"sightings": [[1, "00"]]}'])
def test_other_bytes_are_refused(text):
    with pytest.raises(ValueError, match="monitor port"):
        Bulletin.from_json(text)


@pytest.mark.parametrize(
    "text", ["hello", "<b>&amp;", "Привет", "你好", "नमस्ते", "می\u200cروم", "👩\u200d🔬", "a\xa0b"]
)
def test_text_in_any_script_is_text(text):
    assert payload_text(text.encode() + bytes(3)) == text


@pytest.mark.parametrize("payload", [b"\xff\xfe", b"a\0b", b"\x1b[2J", "a\u202eb".encode()])
def test_other_payloads_are_not(payload):
    assert payload_text(payload) == ""


def test_indicators_name_what_is_wrong():
    def shown(**figures):
        return {each.label: each[1:] for each in indicators(Status(sample=1, **figures), SCALE)}

    calm = shown(locked=True, locks=1, frames=1, load=2.0, carrier_offset=-0.01)
    assert calm["Receiver"] == ("Locked", "1 frame", "good")
    assert calm["Carrier"][0] == "-1,250 Hz"
    assert calm["Messages"][1] == "2,000 a second"
    assert "bad" not in {verdict for *_, verdict in calm.values()}

    troubled = shown(gaps=2, lost_samples=5000, interference_db=30, spoiled_frames=3, lag=20)
    assert troubled["Receiver"][0] == "Searching"
    assert troubled["Losses"] == ("2 gaps", "5,000 samples", "bad")
    assert troubled["Interference"] == ("+30 dB", "3 frames spoiled", "bad")
    assert troubled["Lag"] == ("20 ms", "20.0 frames", "bad")
