"""Flowgraphs as a newcomer builds them: defaults, one message, stock blocks, start() and wait()."""

import runpy
import threading
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

gr = pytest.importorskip("gnuradio.gr")

import pmt  # noqa: E402
from gnuradio import blocks, channels, filter, massiveura  # noqa: E402
from gnuradio.massiveura.radio.rates import stream_rate  # noqa: E402

import massiveura as mu  # noqa: E402
from massiveura.channel import random_payloads  # noqa: E402
from massiveura.flowgraphs.listener import Listener  # noqa: E402
from massiveura.radio import StreamReceiver, Waveform  # noqa: E402

HERE = Path(__file__).parent
StandInSink = runpy.run_path(HERE / "stand_in_sink.py")["StandInSink"]
RATE = 200e3
HELLO = b"hello, world"


@pytest.fixture
def log(capfd):
    """Returns a function that gives all that has been logged so far."""
    lines = []
    return lambda: lines.extend(capfd.readouterr()) or "".join(lines)


def pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def payloads(scheme, count):
    return random_payloads(np.random.default_rng(0), scheme, count)


def heard_by(bench, block, port="payloads"):
    pdus = bench.collect(block, port)
    return lambda: [data.tobytes() for _, data in pdus()]


def radio_tags(offset, seconds, rate):
    time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(float(seconds % 1)))
    values = {"rx_time": time, "rx_rate": pmt.from_double(rate)}
    return [gr.python_to_tag((offset, pmt.intern(k), v, pmt.PMT_F)) for k, v in values.items()]


class EndlessWait(gr.sync_block):
    """Plays its samples, and then neither gives more nor ends."""

    def __init__(self, samples):
        super().__init__("endless_wait", None, [(np.complex64, samples.shape[1:])])
        self.left = samples

    def work(self, inputs, outputs):
        count = min(len(self.left), len(outputs[0]))
        outputs[0][:count], self.left = self.left[:count], self.left[count:]
        return count


def radio_clock(sink):
    return lambda: sink.get_time_now().get_real_secs()


def test_at_2_ms_s_every_frame_period_reaches_the_air(bench, small, log):
    sink = StandInSink(2e6, "B2xx")
    transmitter = massiveura.burst_transmitter(
        small, 2e6, 16, clock=radio_clock(sink), actual_rate=sink.get_samp_rate
    )
    bench.chain(transmitter, sink)
    frames = bench.collect(transmitter, "sent")
    bench.post(transmitter, "payloads", *map(pdu, payloads(small, 60)))
    bench.run()
    assert np.diff([metadata["frame"] for metadata, _ in frames()]).tolist() == [1] * 59
    assert (sink.radio.faults, transmitter.skipped_periods) == ([], 0)
    assert "burst_transmitter" not in log()


def test_a_traffic_source_is_asked_for_enough_frames_to_fill_the_lead(bench, small):
    source = massiveura.traffic_source(small, 1)
    transmitter = massiveura.burst_transmitter(small, 460_800, lead=0.195, clock=lambda: 0)
    bench.wire(source, "frames", transmitter, "payloads")
    bench.wire(transmitter, "ready", source, "next")
    bench.chain(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    bench.top.start()
    bench.until(lambda: transmitter.queued == 20)  # of 10 ms each


def test_periods_that_a_stall_costs_are_logged_and_counted(bench, small, log):
    times = iter([0.0] * 3)
    transmitter = massiveura.burst_transmitter(small, RATE, clock=lambda: next(times, 5.0))
    bench.chain(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    frames = bench.collect(transmitter, "sent")
    bench.post(transmitter, "payloads", *map(pdu, payloads(small, 6)))
    bench.run()
    numbers = [metadata["frame"] for metadata, _ in frames()]
    assert transmitter.skipped_periods == numbers[-1] - numbers[0] - 5 > 0
    assert f"skipped {transmitter.skipped_periods} frame periods" in log()


def test_the_transmitter_keeps_its_symbol_rate_on_a_radio_that_rounds(bench, small, receive):
    sink, sent = StandInSink(RATE, "N310"), payloads(small, 8)
    transmitter = massiveura.burst_transmitter(
        small, RATE, clock=radio_clock(sink), actual_rate=sink.get_samp_rate
    )
    bench.chain(transmitter, sink)
    bench.post(transmitter, "payloads", *map(pdu, sent))
    bench.run()
    air = sink.radio.air()[:, None]
    air += np.random.default_rng(0).normal(0, 0.01, (len(air), 2)).view(complex)
    waveform = Waveform(float(sink.radio.rate) / 25e3)
    outcome = receive(StreamReceiver(small, 1, waveform, timing="aligned"), air)
    assert list(outcome.decoded.values()) == [{payload} for payload in sent]


@pytest.mark.parametrize(
    "tagged, expected, taken",
    [
        (300e3 * (1 - 3e-9), 300e3, 300e3),  # a B2xx
        (125e6 / 624, 200e3, 125e6 / 624),  # an N310
        (200e6 / 83, 2.4e6, 200e6 / 83),  # an X3x0
        (800e3 * (1 + 3e-9), 200e3, 200e3),  # a decimator
        (125e6 / 156, 200e3, 125e6 / 624),  # a decimator after an N310
        (125e6 / 313, 200e3, 125e6 / 626),  # one that halves a rate which was rounded down
        (2.4e6, 125e3, 125e3),  # resamplers
        (2.048e6, 250e3, 250e3),
        (200e3, 250e3, 250e3),
        (50e3, 48e3, None),
    ],
)
def test_a_rate_tag_is_told_from_a_resamplers_leftover(tagged, expected, taken):
    assert stream_rate(tagged, expected) == (taken and pytest.approx(taken, rel=1e-12))


@pytest.mark.parametrize("decimation, ppm", [(1, 0), (1, 1602.6), (4, 0), (4, 1602.6)])
def test_the_receiver_follows_the_radios_rate_with_no_false_warning(
    bench, small, record, log, decimation, ppm
):
    capture = record(small, [3] * 5, 4, 12, sps=4 * decimation, start=50, ppm=ppm)
    rate = 48e3 * decimation * (1 + ppm * 1e-6)
    stated = rate * (1 + 3e-9)
    tags = [t for at in (0, 4002, 9003) for t in radio_tags(at, 7 + at / Fraction(rate), stated)]
    receiver = massiveura.radio_receiver(small, 4, 48e3, 4)
    taps = filter.firdes.low_pass(1, decimation, 0.3, 0.2)
    for port, row in enumerate(capture.samples.T):
        source = blocks.vector_source_c(row.tolist(), False, 1, tags)
        bench.chain(source, filter.fir_filter_ccf(decimation, taps), (receiver, port))
    heard = heard_by(bench, receiver)
    bench.run()
    assert set(heard()) == set().union(*capture.sent)
    assert abs(receiver.status.drift_ppm) < 150
    assert "radio_receiver :warning" not in log()


@pytest.mark.parametrize(
    "scheme, mode", [("testbed", "auto"), ("testbed", "bursts"), ("aloha", "auto")]
)
def test_each_lone_message_comes_out_without_another_to_push_it(bench, scheme, mode, log):
    transmitter = massiveura.burst_transmitter(scheme, RATE, mode=mode, frequency_offset=40e3)
    receiver = massiveura.radio_receiver(scheme, 1, RATE, frequency_offset=40e3)
    bench.chain(transmitter, channels.channel_model(noise_voltage=0.01), receiver)
    heard = heard_by(bench, receiver)
    bench.top.start()
    for count in (1, 2, 3):
        bench.post(transmitter, "payloads", pdu(HELLO), done=False)
        bench.until(lambda count=count: len(heard()) >= count)
    bench.top.stop()
    bench.wait()
    assert heard() == [HELLO] * 3
    assert ":warning" not in log()


@pytest.mark.parametrize("scheme", ["testbed", "aloha"])
def test_a_continuous_stream_has_no_tags_and_silence_between_messages(bench, scheme):
    transmitter = massiveura.burst_transmitter(scheme, RATE, 2, mode="continuous")
    throttle = blocks.throttle(gr.sizeof_gr_complex, RATE / 4)
    receiver = massiveura.radio_receiver(scheme, 1, RATE, 2)
    bench.chain(transmitter, throttle, channels.channel_model(noise_voltage=0.01), receiver)
    output, heard = bench.record(throttle, 1), heard_by(bench, receiver)
    bench.top.start()
    bench.until(lambda: receiver.status.sample > 0)
    bench.post(transmitter, "payloads", pdu(HELLO))
    bench.wait()
    samples, tags = output()
    assert (heard(), tags) == ([HELLO], [])
    assert not samples[:3000].any()


@pytest.mark.parametrize("live", [False, True, "receiver"])
def test_a_stop_loses_nothing_that_was_received(bench, small, record, live):
    def slow(scheme, samples, settings):
        began.set()
        time.sleep(0.15)
        return mu.decode(scheme, samples, "list")

    began = threading.Event()
    if live == "receiver":
        capture = record(small, [3], sps=1, tail=0)
        receiver = massiveura.receiver(small, 8, receiver=slow)
    else:
        capture = record(small, [3] * 2, start=8, tail=10)
        options = {"timing": "aligned", "live": live, "separate_streams": False, "receiver": slow}
        receiver = massiveura.radio_receiver(small, 8, RATE, 4, **options)
    source = EndlessWait(capture.samples)
    bench.chain(source, receiver)
    heard = heard_by(bench, receiver)
    bench.top.start()
    bench.until(lambda: began.is_set() and not len(source.left))
    bench.top.stop()
    bench.top.wait()
    assert set(heard()) == set().union(*capture.sent)


def test_with_no_radio_between_them_timed_bursts_still_keep_their_grid(bench, small):
    sent = payloads(small, 6)
    receivers = {
        1: massiveura.receiver(small, 1, True),
        2: massiveura.radio_receiver(small, 1, RATE, 2, timing="aligned"),
    }
    for ratio, receiver in receivers.items():
        transmitter = massiveura.burst_transmitter(small, RATE, ratio)
        bench.chain(transmitter, receiver)
        bench.post(transmitter, "payloads", *map(pdu, sent))
    heard = [heard_by(bench, receiver) for receiver in receivers.values()]
    bench.run()
    assert [each() for each in heard] == [sent, sent]


@pytest.mark.parametrize("count", [1, 3])
def test_the_symbol_rate_transmitter_before_the_radio_receiver_is_named(bench, count, log):
    transmitter = massiveura.transmitter("testbed")
    receiver = massiveura.radio_receiver("testbed", 1, RATE)
    bench.chain(transmitter, channels.channel_model(noise_voltage=0.01), receiver)
    reports = heard_by(bench, receiver, "status")
    bench.top.start()
    bench.post(transmitter, "payloads", *[pdu(HELLO)] * count, done=False)
    bench.until(lambda: any(b"1 sample a symbol" in text for text in reports()))
    assert "radio_receiver :warning: the stream has 1 sample a symbol" in log()


def test_blocks_that_read_slots_refuse_packets_and_name_the_block_to_use():
    for make in (massiveura.tree_stitcher, lambda s: massiveura.covariance_accumulator(s, 4)):
        with pytest.raises(ValueError, match="use radio_receiver"):
            make("aloha")


@pytest.mark.parametrize("culprit", ["transmitter", "receiver", "listener"])
def test_a_failure_behind_a_strobe_ends_a_plain_wait_and_no_other_flowgraph(
    bench, make_bench, small, culprit
):
    def gone(*_):
        raise RuntimeError("the radio is gone")

    other, counter = make_bench(), blocks.message_debug()
    other.wire(blocks.message_strobe(pmt.PMT_T, 10), "strobe", counter, "store")
    other.top.start()
    transmitter = massiveura.burst_transmitter(
        small, RATE, clock=gone if culprit == "transmitter" else None
    )
    receiver = massiveura.radio_receiver(
        small, 1, RATE, receiver=gone if culprit == "receiver" else "list"
    )
    bench.wire(
        blocks.message_strobe(pdu(payloads(small, 1)[0]), 20), "strobe", transmitter, "payloads"
    )
    bench.chain(transmitter, channels.channel_model(noise_voltage=0.01), receiver)
    bench.wire(receiver, "frames", Listener(gone), "in")
    try:
        with pytest.raises(RuntimeError, match="is gone"):
            bench.run()
        seen = counter.num_messages()
        other.until(lambda: counter.num_messages() > seen + 3)
    finally:
        other.top.stop()
        other.top.wait()


@pytest.mark.parametrize("alias", [None, "rooftop"])
def test_logs_name_the_block_that_the_user_placed(bench, small, log, alias):
    nans = np.full((small.frame_length, 2), np.nan, np.complex64)
    placed = {
        "transmitter": massiveura.transmitter(small),
        "receiver": massiveura.receiver(small, 2),
        "radio_receiver": massiveura.radio_receiver(small, 2, RATE, 1, separate_streams=False),
    }
    for name, block in placed.items():
        if alias:
            block.set_block_alias(f"{alias}_{name}")
    bench.chain(placed["transmitter"], blocks.null_sink(gr.sizeof_gr_complex))
    bench.post(placed["transmitter"], "payloads", pdu(b"hi"))
    bench.chain(bench.source(nans), placed["receiver"])
    bench.chain(bench.source(nans), placed["radio_receiver"])
    bench.run()
    names = {line.partition(" :")[0] for line in log().splitlines() if " :warning" in line}
    assert names == {f"{alias}_{name}" if alias else name for name in placed}
    assert "message_splitter" in log()


def test_an_error_counter_after_the_radio_blocks_counts_by_payload_or_says_to(bench, small, log):
    source = massiveura.traffic_source(small, 2, frames=8)
    transmitter = massiveura.burst_transmitter(small, RATE, 4, users=2, fading="slot")
    receiver = massiveura.radio_receiver(small, 1, RATE, 4)
    bench.wire(source, "frames", transmitter, "payloads")
    bench.wire(transmitter, "ready", source, "next")
    bench.chain(transmitter, channels.channel_model(noise_voltage=0.003), receiver)
    counters = [massiveura.error_counter(match=match) for match in ("payload", "frame")]
    for counter in counters:
        bench.wire(transmitter, "sent", counter, "sent")
        bench.wire(receiver, "frames", counter, "decoded")
    bench.run()
    totals = counters[0].totals
    assert (totals.frames, totals.decoded, totals.error_rate) == (8, 16, 0)
    assert "use match='payload'" in log()


@pytest.mark.parametrize("ending", ["end", "pause"])
def test_a_signal_off_the_centre_gets_the_hint_that_mends_it(bench, small, record, ending):
    samples = record(small, [3] * 4, 4, 20, sps=8, start=50).samples
    samples = samples * np.exp(2j * np.pi * 0.25 * np.arange(len(samples)))[:, None]
    receiver = massiveura.radio_receiver(small, 4, RATE, separate_streams=False)
    bench.chain(bench.source(samples) if ending == "end" else EndlessWait(samples), receiver)
    reports = heard_by(bench, receiver, "status")
    bench.top.start()
    bench.until(lambda: any(b"frequency_offset" in text for text in reports()))


def test_noise_alone_gets_no_hint(bench, small, record, log):
    receiver = massiveura.radio_receiver(small, 8, RATE, 4, separate_streams=False)
    bench.chain(bench.source(record(small, [0] * 4, tail=0).samples), receiver)
    reports = bench.collect(receiver, "status")
    bench.run()
    assert "hint" not in [metadata["kind"] for metadata, _ in reports()]


@pytest.mark.parametrize("source", ["burst_transmitter", "transmitter"])
def test_the_symbol_rate_receiver_says_when_it_takes_the_radio_receiver(bench, source, log):
    transmitter = getattr(massiveura, source)("testbed", *[RATE] * (source != "transmitter"))
    receiver = massiveura.receiver("testbed", 1)
    bench.chain(transmitter, channels.channel_model(noise_voltage=0.01), receiver)
    bench.top.start()
    bench.post(transmitter, "payloads", pdu(HELLO), done=False)
    bench.until(lambda: "radio_receiver" in log())
    assert "frame_sync" in log()
    assert ("samples_per_symbol=8" in log()) == (source == "burst_transmitter")
