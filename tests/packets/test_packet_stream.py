"""What the stream receiver promises for packets: once, in order, on time, whatever the stream."""

import gc
import weakref

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import Frame, StreamReceiver, Waveform
from massiveura.radio.packets.layout import PacketLayout

ALOHA = mu.Scheme.preset("aloha")
LENGTH = ALOHA.frame_length
LAYOUT = PacketLayout(ALOHA, 1, 0.35, 0.1)
TILE_EDGE = -LAYOUT.lookahead % LAYOUT.tile / 2 - 8  # the start of a packet that lies on one


def summary(heard):
    return [
        (f.number, f.sample, f.carrier_offset, f.result.payloads, f.result.scores.tolist())
        for f in heard.frames
    ]


@pytest.fixture(scope="module")
def busy(band):
    return band(4, 7, sps=4.8).crowd(40, 8, spread_db=10)


def test_each_message_has_its_own_time_carrier_power_and_channel(busy):
    heard = busy.receive(sample_rate=600e3)
    sent = sorted(busy.sent, key=lambda packet: packet.start)
    assert heard.payloads == [packet.payload for packet in sent]
    assert [frame.number for frame in heard.frames] == list(range(40))
    assert heard.kinds == []
    assert heard.receiver.status.sample == len(busy.samples)
    for frame, packet in zip(heard.frames, sent, strict=True):
        assert frame.sample / busy.sps == pytest.approx(packet.start, abs=0.06)
        assert frame.time == pytest.approx(frame.sample / 600e3)
        assert frame.carrier_offset == pytest.approx(packet.carrier, abs=3e-5)
        assert frame.result.powers[0] == pytest.approx(np.mean(abs(packet.channel) ** 2), rel=0.15)
        assert frame.result.noise_variance == pytest.approx(1, rel=0.15)
        error = np.linalg.norm(frame.result.channels[0] - packet.channel)
        assert error < 0.15 * np.linalg.norm(packet.channel)


def test_results_depend_on_neither_chunks_nor_threads(busy):
    whole = summary(busy.receive())
    assert summary(busy.receive(chunk=777)) == whole
    assert summary(busy.receive(chunk=10_001, threads=3)) == whole


def test_numpy_gives_the_same_messages(band):
    air = band(3, 2.5).crowd(5, 8)
    heard = air.receive(backend="numpy")
    assert air.errors(heard) == (0, 0)
    assert heard.frames[0].result.backend == "numpy"


def test_a_message_comes_within_three_lengths_of_its_last_sample(band):
    air = band(2, 12)
    ends = {air.add(10, 700.0 * index).payload: 700 * index + LENGTH + 16 for index in range(20)}
    receiver, waits = air.receiver(), []
    for stop in range(256, len(air.samples), 256):
        for frame in receiver.push(air.samples[stop - 256 : stop]):
            waits.append((stop / 2 - ends[frame.result.payloads[0]]) / LENGTH)
    assert len(waits) == 20
    assert max(waits) < 3


def test_a_pause_brings_messages_out_and_they_do_not_come_again(band, heard_of):
    air = band(2, 6)
    for start in (0, 1500, 3000, 4200, 9000):
        air.add(10, start)
    receiver, events, position = air.receiver(), [], 0
    for complete, packet in enumerate(air.sent, 1):
        stop = int(2 * (packet.start + LENGTH + 16))
        events += receiver.push(air.samples[position:stop])
        receiver.pause()
        events += receiver.drain()
        assert heard_of(events, receiver).payloads == [p.payload for p in air.sent[:complete]]
        assert not receiver.step()
        position = stop
    assert receiver.push(air.samples[position:]) + receiver.flush() == []


def test_a_long_stream_keeps_no_old_results(band):
    air = band(1, 24).crowd(24, 20)
    receiver = air.receiver()
    frames = [event for event in receiver.push(air.samples) if isinstance(event, Frame)]
    results = [weakref.ref(frame.result) for frame in frames]
    del frames
    gc.collect()
    assert len(results) > 12
    assert not any(result() for result in results[:8])


@pytest.mark.parametrize("change", [{"threads": 2}, {"backend": "numpy"}])
def test_packets_in_the_window_outlast_a_change_of_settings(band, heard_of, change):
    air = band(2, 4).crowd(6, 15)
    receiver = air.receiver()
    events = receiver.push(air.samples[: 7 * LENGTH])
    receiver.update(**change)
    events += receiver.push(air.samples[7 * LENGTH :]) + receiver.flush()
    assert air.errors(heard_of(events, receiver)) == (0, 0)


@pytest.mark.parametrize("cycles, messages", [(2, 1), (60, 2)])
def test_one_payload_on_two_carriers_is_an_echo_only_within_a_doppler_shift(band, cycles, messages):
    air = band(4, 3)
    first = air.add(20, 700, 0.01)
    air.add(17, 710, 0.01 + cycles / LENGTH, first.payload)
    assert air.receive().payloads == [first.payload] * messages


@pytest.mark.parametrize("start", [700, TILE_EDGE - 0.3, TILE_EDGE + 0.3])
@pytest.mark.parametrize("delay, messages", [(-0.5, 1), (0.5, 1), (5, 2)])
def test_a_far_weaker_copy_is_a_sideband_only_if_it_has_the_same_start(
    band, start, delay, messages
):
    air = band(2, 2)
    first = air.add(40, start, 0.01)
    air.add(15, start + delay, 0.05, first.payload)
    frames = air.receive().frames
    assert [frame.result.payloads for frame in frames] == [[first.payload]] * messages
    assert frames[0].carrier_offset == pytest.approx(0.01, abs=1e-4)


def test_the_same_payload_comes_again_if_it_is_sent_again(band):
    air = band(2, 4)
    for start, carrier in ((10, 0.02), (10 + LENGTH, 0.02), (2500, 0.02), (2500, -0.05)):
        air.add(12, start, carrier, b"hello, world")
    assert air.receive().payloads == [b"hello, world"] * 4


@pytest.mark.parametrize("start", [500, TILE_EDGE - 3])  # the second puts the echo in the next tile
@pytest.mark.parametrize("delay", [0.8, 6.0])
def test_an_echo_is_not_a_second_message(band, start, delay):
    air = band(4, 2)
    first = air.add(16, start, 0.03)
    air.add(13, start + delay, 0.03, first.payload)
    heard = air.receive()
    assert heard.payloads == [first.payload]
    assert heard.frames[0].sample / 2 == pytest.approx(start, abs=0.5)


def test_packets_with_one_start_and_one_carrier_are_all_found(band):
    air = band(8, 2)
    for _ in range(12):
        air.add(4, 300, 0.01)
    assert air.errors(air.receive()) == (0, 0)


def test_order_holds_across_the_edge_of_a_tile(band):
    air = band(8, 2, seed=3)
    for index in range(24):
        air.add(6, TILE_EDGE + air.rng.uniform(-0.3, 0.1), -0.09 + 0.008 * index)
    heard = air.receive()
    assert len(heard.frames) >= 20
    samples = [frame.sample for frame in heard.frames]
    assert samples == sorted(samples)


def test_a_preamble_is_found_once_the_next_tiles_packet_is_off_it(band):
    air = band(1, 2)
    air.add(8, TILE_EDGE - 30)
    air.add(35, TILE_EDGE + 30)
    assert air.errors(air.receive()) == (0, 0)


@pytest.mark.parametrize("ppm", [-50, 50])
def test_a_strong_packet_shows_its_clock(band, ppm):
    air = band(4, 2, carriers=0.25)
    air.add(25, 100.4, ppm / 200, ppm=ppm)
    (frame,) = air.receive().frames
    assert frame.drift_ppm == pytest.approx(ppm, abs=10)
    assert frame.sample / 2 == pytest.approx(100.4, abs=0.02)


def test_times_stay_right_across_gaps_and_a_short_gap_loses_nothing(band, heard_of):
    air = band(4, 4)
    sent = [air.add(12, start) for start in (100, 5000)]
    receiver, long = air.receiver(), 10**13
    events = receiver.push(air.samples[:2000])
    receiver.gap(40)
    events += receiver.push(air.samples[2040:9000])
    receiver.gap(long)
    heard = heard_of(events + receiver.push(air.samples[9000:]) + receiver.flush(), receiver)
    assert heard.payloads == [packet.payload for packet in sent]
    assert [frame.sample for frame in heard.frames] == pytest.approx([200, long + 10_000], abs=0.3)
    assert heard.kinds == ["gap", "gap"]


def test_a_packet_that_is_cut_off_is_not_made_up(band):
    air = band(4, 2)
    air.add(20, 100)
    air.samples = air.samples[:3200]
    heard = air.receive()
    assert heard.payloads == []
    assert heard.receiver.status.undecoded == 1
    assert heard.kinds == ["cut"]


def test_a_backlog_is_reported_and_dropped_and_the_rest_decodes(band, heard_of):
    air = band(1, 40)
    first, last = air.add(15, 100), air.add(15, 38 * LENGTH)
    receiver = air.receiver(max_backlog=8)
    receiver.feed(air.samples)
    heard = heard_of(receiver.flush(), receiver)
    assert heard.payloads == [last.payload] != [first.payload]
    assert heard.kinds == ["dropped", "lag"]
    assert 25 < receiver.status.dropped_frames < 38


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
def test_bursts_without_noise_decode_at_any_scale(band, scale):
    air = band(1, 8, noise=0)
    sent = [air.add(13, start) for start in (0, 6000, 6500.5, 13_000)]
    air.samples *= np.float32(scale)
    heard = air.receive()
    assert heard.payloads == [packet.payload for packet in sent]
    assert heard.kinds == []
    assert heard.frames[0].result.powers[0] == pytest.approx(ALOHA.snr(13) * scale**2, rel=0.02)


def test_bare_symbols_decode():
    payloads = [b"hello, world", b"hello, again"]
    receiver = StreamReceiver(ALOHA, 1, Waveform(1))
    frames = receiver.push(ALOHA.encode(payloads).reshape(-1, 1)) + receiver.flush()
    assert [frame.result.payloads[0] for frame in frames] == payloads
    assert [frame.sample for frame in frames] == pytest.approx([0, LENGTH], abs=0.05)


def test_dc_and_a_spur_are_removed(band):
    air = band(1, 5).crowd(4, 10)
    air.samples += 30 + 10 * np.exp(0.41j * np.arange(len(air.samples)))[:, None].astype("F")
    assert air.errors(air.receive()) == (0, 0)
    assert air.errors(air.receive(condition=False))[0] == 4


def test_dead_and_unequal_antennas_are_survived_and_reported(band):
    air = band(6, 5).crowd(12, 5)
    air.samples *= np.array([1, 0, 1, 30, 0.03, 1], np.float32)
    air.samples[:, 2] = np.nan
    heard = air.receive()
    assert air.errors(heard) == (0, 0)
    assert heard.receiver.status.antenna_states == ("ok", "silent", "broken", "ok", "ok", "ok")
    assert any("taken as zero" in getattr(event, "message", "") for event in heard.events)


@pytest.mark.parametrize(
    "scheme",
    [
        mu.Scheme(16, 6, [0, *[4] * 9, 6, 6], "unit-modulus", preamble_length=64),
        mu.Scheme(64, 11, mu.Scheme.preset("testbed").parity_bits, preamble_length=256),
        mu.Scheme(100, 16, [0, 8, 8, 16], slot_powers="decaying", preamble_length=4096),
    ],
    ids=["short", "testbed", "long preamble"],
)
def test_other_schemes_with_a_preamble_are_received(band, scheme):
    air = band(4, 5, scheme=scheme).crowd(4, 20)
    assert air.errors(air.receive()) == (0, 0)


@pytest.mark.parametrize("carrier, ebn0, kind", [(0.103, 12, "range"), (0.2, 25, "range")])
def test_a_device_past_the_searched_carriers_is_pointed_out(band, carrier, ebn0, kind):
    air = band(3, 6)
    air.add(12, start=100, carrier=0.1)
    air.add(ebn0, start=5000, carrier=carrier)
    for reach, expected in ((0.1, [kind]), (0.25, [])):
        events = air.receive(max_carrier_offset=reach).events
        named = [e.kind for e in events if "`max_carrier_offset`" in getattr(e, "message", "")]
        assert named == expected


def test_too_many_antennas_are_refused():
    with pytest.raises(ValueError, match="antennas, for packets"):
        StreamReceiver(ALOHA, 257)


def test_an_antenna_that_fails_between_two_routine_looks_is_named_at_once(band):
    air = band(4, 12)
    air.samples[2 * 3072 : 5 * 3072, 1] = 0  # three tiles
    assert air.receive().kinds == ["dead", "revived"]
