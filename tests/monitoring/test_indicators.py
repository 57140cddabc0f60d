"""What each indicator says, in each state and in each kind of unit."""

import pytest

from massiveura.monitoring import AirHistory, Bulletin, StreamScale
from massiveura.monitoring.indicators import indicators
from massiveura.radio import Status

FRAMES = StreamScale(1000, 8, 1e4)
PACKETS = StreamScale(1000, 8, None, has_packets=True)


@pytest.mark.parametrize(
    ("scale", "status", "shown"),
    [
        (FRAMES, {"sample": 0}, ("Receiver", "Waiting", "for samples", "neutral")),
        (PACKETS, {}, ("Receiver", "Listening", "for packets", "neutral")),
        (PACKETS, {"load": 0.1}, ("Receiver", "Receiving", "packets", "good")),
        (FRAMES, {"load": 0.1}, ("Receiver", "Searching", "for frames", "neutral")),
        (FRAMES, {"carrier_offset": 0.1}, ("Carrier", "unknown", "", "neutral")),
        (
            PACKETS,
            {"messages": 1, "carrier_offset": 0.015, "drift_ppm": -2},
            ("Latest carrier", "+1.50%", "clock -2.0 ppm", "neutral"),
        ),
        (
            FRAMES,
            {"messages": 1234, "load": 0.25},
            ("Messages", "1,234", "2.5 a second", "neutral"),
        ),
        (FRAMES, {"load": 1}, ("Messages", "0", "10 a second", "neutral")),
        (PACKETS, {"load": 1}, ("Messages", "0", "", "neutral")),
        (FRAMES, {"load": 9, "overloaded_frames": 2}, ("Load", "9.0 users", "2 overloaded", "bad")),
        (FRAMES, {"interference_db": 12}, ("Interference", "+12 dB", "nulled", "neutral")),
        (FRAMES, {}, ("Losses", "none", "", "neutral")),
        (
            FRAMES,
            {"lost_frames": 2, "dropped_frames": 1},
            ("Losses", "3 frames", "no gap in the samples", "bad"),
        ),
        (PACKETS, {"undecoded": 35}, ("Losses", "35 packets", "undecoded", "bad")),
        (FRAMES, {"undecoded": 1}, ("Losses", "1 frame", "undecoded", "bad")),
        (PACKETS, {"out_of_range": 2}, ("Losses", "2 packets", "undecoded", "bad")),
        (PACKETS, {"out_of_range": 2}, ("Latest carrier", "unknown", "2 out of range", "bad")),
        (PACKETS, {"gaps": 1, "undecoded": 3}, ("Losses", "1 gap", "and 3 undecoded", "bad")),
        (FRAMES, {"clipped_frames": 4}, ("Clipping", "4 frames", "lower the gain", "bad")),
        (FRAMES, {"lag": 2}, ("Lag", "200 ms", "2.0 frames", "neutral")),
        (FRAMES, {"lag": 2, "hurried_frames": 3}, ("Lag", "200 ms", "3 frames hurried", "bad")),
        (PACKETS, {"lag": 2}, ("Lag", "2.0 frames", "", "neutral")),
    ],
)
def test_what_is_shown(scale, status, shown):
    assert shown in indicators(Status(**{"sample": 1} | status), scale)


def test_without_a_sample_rate_time_is_in_samples_and_carriers_in_percent():
    assert (PACKETS.time_per_sample, PACKETS.symbol_rate) == (1, 100)


def test_trends_have_a_reading_each_frame_length_and_the_latest():
    history = AirHistory(FRAMES)
    for sample in range(500, 3000, 500):
        history.add([], Status(sample=sample, load=sample, interference_db=sample // 2000 * 9))
    trends = history.trends()
    assert trends.time == pytest.approx([0.1, 0.2, 0.25])
    assert trends.load.tolist() == [1000, 2000, 2500]
    assert trends.interference_db == pytest.approx([float("nan"), 9, 9], nan_ok=True)
    assert history.rises("interference_db", "gaps").tolist() == [False, True, False]
    for sample, scale, is_same in [(2500, FRAMES, True), (2499, FRAMES, False), (2500, PACKETS, 0)]:
        assert history.continues_with(Bulletin([], [], Status(sample=sample)), scale) == is_same
