"""Pilots, and mappers' lanes, through the sending blocks and the radio channel."""

import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("gnuradio.gr")

import pmt
from gnuradio import blocks, massiveura

import massiveura as mu
from massiveura.channel import random_payloads
from massiveura.pilot_traffic import draw_gains_db, draw_users
from massiveura.radio import Frame, StreamReceiver, Waveform
from massiveura.recordings import RecordingInfo

HERE = Path(__file__).parent
StandInSink = runpy.run_path(HERE / "stand_in_sink.py")["StandInSink"]
BOOK = mu.Codebook.generate("dft", 64, 200)
RATE, SPS = 250e3, 2
OFFSETS = {"delay": 5.3, "carrier_offset_hz": 3e3, "clock_ppm": 20}


def pdu(payload):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(payload), list(payload)))


def pilot_sender(bench, through_mapper, slots, **options):
    """A traffic source of 6 users a slot, wired to a transmitter, which is returned."""
    source = massiveura.traffic_source(BOOK, 6, frames=slots, seed=4)
    kind = massiveura.lane_transmitter if through_mapper else massiveura.burst_transmitter
    taker = sender = kind(BOOK, RATE, SPS, users=6, fading="slot", **options)
    if through_mapper:
        taker = massiveura.pilot_mapper(BOOK, 6)
        bench.chain(taker, sender)
    bench.wire(source, "frames", taker, "users" if through_mapper else "payloads")
    bench.wire(taker, "ready", source, "next")
    return sender


@pytest.mark.parametrize("through_mapper", [False, True])
@pytest.mark.parametrize("mode", ["timed", "bursts", "continuous"])
def test_a_loopback_shows_the_papers_model(bench, mode, through_mapper):
    options = {"mode": mode, "channels": 8, "peak": None, "spread_db": 10, "clock": lambda: 0}
    sender = pilot_sender(bench, through_mapper, 50, **options)
    air = massiveura.radio_channel(8, RATE, SPS, 8, noise_variance=2, fading="none", **OFFSETS)
    bench.chain(sender, air)
    recorded, sent = bench.record(air, 8), bench.collect(sender, "sent")
    bench.run()
    samples, tags = recorded()
    times = [sum(map(Fraction, value)) for _, key, value in tags if key == "rx_time"]
    assert len(times) == (mode == "timed")
    first = round(sum(times) * RATE / (64 * SPS))
    receiver = StreamReceiver(BOOK, 8, Waveform(SPS), threads=1)
    frames = {
        first + event.number: event.result
        for event in receiver.push(samples) + receiver.flush()
        if isinstance(event, Frame)
    }
    wrong, errors, gains = 0, [], draw_gains_db(0, BOOK.size, 10)
    assert len(sent()) == 50
    for slot, (metadata, users) in enumerate(sent()):
        assert users.tolist() == draw_users(4, slot, BOOK.size, 6).tolist()
        found = frames[metadata["frame"]]
        wrong += len(set(found.users) ^ set(users))
        errors += list(found.snrs_db - gains[found.users])
    assert wrong <= 3
    assert np.mean(errors) == pytest.approx(-3 - 0.27, abs=0.5)  # the mean log of 8 fading powers


@pytest.mark.parametrize("through_mapper", [False, True])
def test_a_strict_usrp_sends_every_slot_on_the_grid(bench, through_mapper):
    sink = StandInSink(RATE, "X3x0")
    sender = pilot_sender(bench, through_mapper, 100, clock=lambda: 0)
    bench.chain(sender, sink)
    sent = bench.collect(sender, "sent")
    bench.run()
    assert not sink.radio.faults
    air, first = sink.radio.air(), sent()[0][0]["frame"]
    noise = np.random.default_rng(0).normal(scale=2e-3, size=(len(air), 8)).view(complex)
    receiver = StreamReceiver(BOOK, 4, Waveform(SPS), threads=1)
    events = receiver.push(np.outer(air, [1, 1j, -1, 1]) + noise) + receiver.flush()
    found = {first + e.number: set(e.result.users) for e in events if isinstance(e, Frame)}
    assert len(sent()) == 100
    assert sum(len(found[metadata["frame"]] ^ set(users)) for metadata, users in sent()) <= 30


@pytest.mark.parametrize("mode", ["timed", "bursts"])
def test_a_lone_frame_from_a_mapper_is_what_the_burst_transmitter_sends(bench, small, mode):
    payloads = random_payloads(np.random.default_rng(0), small, 2)
    fading = "slot" if mode == "bursts" else "none"  # a timed frame's draw depends on the clock
    options = {"users": 2, "mode": mode, "fading": fading, "gains_db": [0, -6]}
    ticks = iter(np.arange(0, 1e3, 0.01))
    direct = massiveura.burst_transmitter(small, RATE, 4, clock=lambda: 0, **options)
    lanes = massiveura.lane_transmitter(small, RATE, 4, clock=lambda: next(ticks), **options)
    mapper = massiveura.codeword_mapper(small, 2)
    bench.chain(mapper, lanes)
    got, wanted = bench.record(lanes, 1), bench.record(direct, 1)
    bench.post(direct, "payloads", *map(pdu, payloads))
    bench.post(mapper, "payloads", *map(pdu, payloads), done=False)
    bench.top.start()
    length = (small.frame_length + 16) * 4
    bench.until(lambda: len(got()[0]) == len(wanted()[0]) == length)
    assert (0, "packet_len", length) in got()[1]
    assert_allclose(got()[0], wanted()[0], atol=1e-6)


@pytest.mark.parametrize("name, through_mapper", [("aloha", 0), ("aloha", 1), ("testbed", 0)])
def test_a_lone_message_passes_the_channel_while_the_flowgraph_runs(bench, name, through_mapper):
    scheme = mu.Scheme.preset(name)
    (payload,) = random_payloads(np.random.default_rng(1), scheme, 1)
    taker = sender = massiveura.burst_transmitter(scheme, RATE, SPS)
    if through_mapper:
        taker = massiveura.codeword_mapper(scheme)
        sender = massiveura.lane_transmitter(scheme, RATE, SPS)
        bench.chain(taker, sender)
    air = massiveura.radio_channel(4, RATE, SPS, **{**OFFSETS, "delay": 300.5, "echo_delay": 0.3})
    receiver = massiveura.radio_receiver(scheme, 4, RATE, SPS, separate_streams=False)
    bench.chain(sender, air, receiver)
    heard = bench.collect(receiver, "payloads")
    bench.post(taker, "payloads", pdu(payload), done=False)
    bench.top.start()
    bench.until(heard)
    assert heard()[0][1].tobytes() == payload


def test_the_channel_gives_the_same_however_the_scheduler_cuts(make_bench):
    sent = np.random.default_rng(0).normal(size=(900, 2)) + 0j
    tags = [(0, "packet_len", 300), (300, "packet_len", 600)]
    outputs = []
    for chunk in (10**7, 37):
        bench = make_bench()
        options = {"fading": "burst", "delay": [1.5, 30], "doppler_hz": 100, "clock_ppm": 500}
        air = massiveura.radio_channel(3, RATE, SPS, 2, separate_streams=True, **options)
        for port in range(2):
            bench.chain(bench.source(sent[:, port], tags), blocks.copy(8), (air, port))
        recorded = bench.record(air, 3)
        bench.run(chunk=chunk)
        outputs.append(recorded()[0])
    assert len(outputs[0]) > 900 + 2 * 57
    assert_allclose(*outputs, atol=1e-4)


def test_the_recording_sink_stores_a_codebook(bench, tmp_path):
    sink = massiveura.recording_sink(tmp_path / "x", BOOK, 2, RATE, separate_streams=False)
    bench.chain(bench.source(np.ones((50, 2), complex)), sink)
    bench.run()
    assert RecordingInfo.of(tmp_path / "x.sigmf-meta").scheme == BOOK


def test_timed_bursts_keep_their_distance_in_the_channel_and_bad_samples_are_skipped(bench):
    sent = np.ones((300, 1), complex)
    sent[250] = np.nan
    tags = [(n, "packet_len", 100) for n in (0, 100, 200)] + [(0, "continued", True)]
    for position, fraction in ((0, 0.0), (100, 101 / RATE), (200, 5000 / RATE)):
        tags.append((position, "tx_time", (7, fraction)))
    air = massiveura.radio_channel(1, RATE, SPS, noise_variance=0, fading="none")
    bench.chain(bench.source(sent, tags), air)
    recorded = bench.record(air, 1)
    bench.run()
    loud = np.flatnonzero(abs(recorded()[0]) > 0.5).tolist()
    assert loud == [*range(100), *range(101, 201), *range(5000, 5050), *range(5051, 5100)]
    assert air.skipped == 1
