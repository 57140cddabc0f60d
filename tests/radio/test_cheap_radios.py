"""The receiving blocks behind stand-ins for an RTL-SDR, a HackRF, a Pluto and a KrakenSDR."""

import json
import runpy
import threading
import time
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("gnuradio.gr")

from gnuradio import blocks, gr, massiveura
from gnuradio.massiveura import listeners

import massiveura as mu
from massiveura.flowgraphs.listener import Listener
from massiveura.messages import split_message
from massiveura.radio import Report, StreamConfig, StreamReceiver, Waveform, modulate
from massiveura.radio.frontend.clock import ClockCheck
from massiveura.radio.pace import Pace
from massiveura.recordings import open_recording

HERE = Path(__file__).parent
SOURCE = runpy.run_path(HERE / "stand_in_source.py")
StandInSource, BUFFER = SOURCE["StandInSource"], SOURCE["RTL_BUFFER"]
ALOHA, RATE, SPS = mu.Scheme.preset("aloha"), 1e6, 16
LOST = [(2 * BUFFER, 3 * BUFFER), (6 * BUFFER, 8 * BUFFER)]


def band(payloads, spacing=BUFFER, sps=SPS):
    """One packet in each `spacing`, 1000 samples into it."""
    samples = np.random.default_rng(0).normal(0, 0.1, 2 * spacing * len(payloads)).view(complex)
    for number, payload in enumerate(payloads):
        packet = np.concatenate(list(modulate(ALOHA, [[payload]], Waveform(sps))))
        samples[number * spacing + 1000 :][: len(packet)] += packet
    return samples.astype(np.complex64)[:, None]


@pytest.fixture(scope="module")
def numbered():
    return band([bytes([number + 1] * 12) for number in range(10)])


@pytest.mark.parametrize(
    "driver, gaps, lost",
    [("rtl-0.3.3", 2, 3), ("rtl", 2, 3), ("hackrf", 2, 0), ("pluto", 0, 0)],
)
@pytest.mark.parametrize("retunes", [[], [9000, BUFFER + 70_001, 5 * BUFFER - 3]])
def test_overflows_count_as_the_driver_tells_them_and_retunes_do_not(
    bench, numbered, tmp_path, driver, gaps, lost, retunes
):
    receiver = massiveura.radio_receiver(ALOHA, 1, RATE, SPS, threads=1)
    recorder = massiveura.recording_sink(tmp_path / "band", ALOHA, 1, RATE, SPS)
    source = StandInSource(1, RATE, LOST, driver, retunes, numbered)
    bench.chain(source, receiver)
    bench.chain(source, recorder)
    heard = bench.collect(receiver, "payloads")
    bench.run()
    assert (receiver.status.gaps, receiver.status.lost_samples) == (gaps, lost * BUFFER)
    times = {int(data[0]) - 1: metadata["time"] for metadata, data in heard()}
    assert list(times) == [0, 1, 3, 4, 5, 8, 9]
    for kept, (number, seconds) in enumerate(times.items()):
        assert seconds * RATE == pytest.approx((number if lost else kept) * BUFFER + 1000, abs=SPS)

    path = tmp_path / "band.sigmf-meta"
    assert not any("core:datetime" in each for each in json.loads(path.read_text())["captures"])
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        with open_recording(path) as recording:
            end = max(index + len(samples) for index, samples in recording.blocks())
    assert end == (7 + lost) * BUFFER
    assert any("(2 in all), but not how many" in str(w.message) for w in told) == (gaps > lost)


def test_frame_sync_reports_a_hackrfs_overflows(bench, small):
    sync = massiveura.frame_sync(small, 1, RATE, 64, threads=1)
    source = StandInSource(1, RATE, LOST[0], "hackrf", [5], np.zeros((4 * BUFFER, 1), np.complex64))
    bench.chain(source, sync, blocks.null_sink(gr.sizeof_gr_complex))
    bench.run()
    assert sync.status.gaps == 1


def test_a_hackrf_that_is_started_again_has_not_overflowed(bench):
    receiver = massiveura.radio_receiver(ALOHA, 1, RATE, SPS)
    source = StandInSource(1, RATE, None, "hackrf", samples=np.ones((999, 1), np.complex64))
    bench.chain(source, receiver)
    for _ in range(2):
        source.place, source.must_tag = 0, True
        bench.run()
        assert receiver.status.gaps == 0


def test_a_long_gap_is_not_halved_in_a_usrps_stream_or_in_its_replay(bench, make_bench, tmp_path):
    source = StandInSource(1, RATE, (1024, 9216), samples=np.ones((10_000, 1), np.complex64))
    source.epoch = 0
    bench.chain(source, massiveura.recording_sink(tmp_path / "x", ALOHA, 1, RATE))
    bench.run()
    replay, receiver = make_bench(), massiveura.radio_receiver(ALOHA, 1, RATE)
    replay.chain(massiveura.recording_source(tmp_path / "x.sigmf-meta", 1, RATE), receiver)
    replay.run()
    assert receiver.status.lost_samples == 8192


def test_file_meta_of_an_rtl_sdr_has_its_true_gaps(bench, numbered, tmp_path):
    sink = blocks.file_meta_sink(gr.sizeof_gr_complex, str(tmp_path / "x.dat"), RATE)
    bench.chain(StandInSource(1, RATE, LOST, "rtl-0.3.3", samples=numbered), sink)
    bench.run()
    sink.close()
    with pytest.warns(match="twice the rate"), open_recording(tmp_path / "x.dat") as recording:
        for index, samples in recording.blocks():
            assert np.array_equal(samples, numbered[index : index + len(samples)])


@pytest.mark.parametrize("driver", ["rtl", "rtl-0.3.3"])
@pytest.mark.parametrize("decimation", [1, 2.4, 8])
def test_either_clock_is_followed_through_any_run_of_events(driver, decimation):
    for seed in range(30):
        rng, rate = np.random.default_rng(seed), RATE / decimation
        check, place, lost = ClockCheck(rate, Fraction(0), decimation), 40 * BUFFER, 0
        for is_retune in rng.random(8) < 0.5:
            buffers = 0 if is_retune else int(rng.integers(16, 40))
            place = (place // BUFFER + 1 + buffers) * BUFFER + is_retune * rng.integers(BUFFER)
            lost += buffers * BUFFER
            claimed = Fraction(SOURCE["claimed_time"](driver, int(place), RATE))
            true = check.corrected(round((place - lost) / decimation), claimed, is_retune)
            assert float(true) == pytest.approx(place / RATE, abs=2 / rate)


def test_receivers_of_unequal_pace_and_length_share_a_joiner(bench):
    joiner = massiveura.message_joiner(ALOHA, timeout=0.05)
    texts = [b"slow, and in three parts"[:20], b"fast, and in three parts"[:20]]
    slow, fast = (split_message(ALOHA, text) for text in texts)
    lone = split_message(ALOHA, bytes(20))[0]
    for payloads, pace in ((slow, 2e4), ([lone, *[bytes(12)] * 30, *fast], 1e9)):
        receiver = massiveura.radio_receiver(ALOHA, 1, RATE, 4, threads=1)
        throttle = blocks.throttle(gr.sizeof_gr_complex, pace)
        throttle.set_max_noutput_items(1000)
        bench.chain(bench.source(band(payloads, 12_000, 4)), throttle, receiver)
        bench.wire(receiver, "payloads", joiner, "payloads")
    joined = bench.collect(joiner, "messages")
    bench.run()
    assert sorted(data.tobytes() for _, data in joined() if len(data)) == sorted(texts)
    assert joiner.undelivered == 1


def test_an_idle_stream_times_a_message_out(bench):
    samples = band(split_message(ALOHA, bytes(20))[:1], 12_000, 4)
    idle = np.random.default_rng(1).normal(0, 0.1, (400_000, 2)).view(complex)
    source = StandInSource(1, RATE, samples=np.concatenate([samples, idle]))
    receiver = massiveura.radio_receiver(ALOHA, 1, RATE, 4, threads=1)
    joiner = massiveura.message_joiner(ALOHA, timeout=0.2)
    bench.chain(source, receiver)
    for producer in (receiver, massiveura.message_splitter(ALOHA)):  # which never ends
        bench.wire(producer, "payloads", joiner, "payloads")
    bench.top.start()
    bench.until(lambda: joiner.undelivered)


@pytest.mark.parametrize("live", [False, True])
def test_a_slow_listener_holds_a_receiver_back_unless_it_is_live(bench, monkeypatch, capfd, live):
    for name, value in {"_FULL": 2, "_ALARMING": 30, "_STALLED_SECONDS": np.inf}.items():
        monkeypatch.setattr(listeners, name, value)
    receiver = massiveura.radio_receiver(ALOHA, 1, RATE, 4, live=live, max_backlog=200, threads=1)
    samples, is_open = band([bytes([n] * 12) for n in range(100)], 12_000, 4), threading.Event()
    bench.chain(StandInSource(1, samples=samples), receiver)
    bench.wire(receiver, "payloads", Listener(lambda _: is_open.wait(120)), "in")
    bench.top.start()
    try:
        bench.until(lambda: receiver.status.messages >= (100 if live else 3))
        time.sleep(0 if live else 1)
        assert live or receiver.status.messages < 30
    finally:
        is_open.set()
    bench.wait()
    assert receiver.status.messages == 100
    assert ("memory grows" in "".join(capfd.readouterr())) == live


def reports_of_a_live_receiver(block, speed, seconds=6):
    """In made-up time: blocks come in pieces, and the work goes at `speed` times the air's."""
    tick, config = 0, StreamConfig(ALOHA, 1, Waveform(2), 5e4, max_backlog=4)
    receiver = StreamReceiver.from_config(config.updated(threads=1, wall_clock=lambda: tick / 50))
    piece = np.random.default_rng(0).normal(0, 1, (1000, 2)).view(complex)
    events, credit = [], 0.0
    for tick in range(1, 50 * seconds + 1):  # of a piece's length
        for _ in range(0 if tick % block else block):
            receiver.announce(len(piece))
            receiver.feed(piece)
        credit += speed * len(piece)
        while credit > 0:
            before = receiver.status.sample
            credit = credit - (receiver.status.sample - before) if receiver.step() else 0
        events += receiver.take_events()
    return {str(event.kind) for event in events if isinstance(event, Report)}


@pytest.mark.parametrize("block", [1, 52])
def test_large_blocks_are_no_lag_but_a_slow_receiver_still_drops(block):
    assert reports_of_a_live_receiver(block, speed=1.2) == set()
    assert reports_of_a_live_receiver(block, speed=0.3) == {"lag", "dropped"}


def test_what_may_come_early_is_bounded_and_is_forgotten():
    pace = Pace(1000, 0)
    assert pace.allowance(1, 0.5) == 500
    assert max(pace.allowance(1000, 0.5) for _ in range(100)) == pytest.approx(5000)
    assert [pace.allowance(10, tick / 100) for tick in range(50, 20_000)][-1] < 20


def test_a_live_block_takes_a_krakens_blocks(bench):
    samples = band([bytes([n] * 12) for n in range(20)], 12_000, 2) * np.complex64([1, 1j])
    receiver = massiveura.radio_receiver(ALOHA, 2, 2.5e5, 2, live=True, max_backlog=4, threads=1)
    source = StandInSource(2, 2.5e5, samples=samples, block=len(samples))
    for port in range(2):
        bench.chain((source, port), (receiver, port))
    bench.run()
    assert (receiver.status.messages, receiver.status.dropped_frames) == (20, 0)


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_radio_without_a_date_gets_the_computers(bench, live):
    receiver = massiveura.radio_receiver(ALOHA, 1, RATE, SPS, live=live, name="roof", threads=1)
    bench.chain(StandInSource(1, RATE, [], "rtl", [], band([bytes(range(12))])), receiver)
    heard, frames = bench.collect(receiver, "payloads"), bench.collect(receiver, "frames")
    before = time.time() - BUFFER / RATE
    bench.run()
    [(message, _)], [(frame, _)] = heard(), frames()
    assert before < message["datetime"] / 1e9 < time.time() if live else "datetime" not in message
    assert message["receiver"] == "roof"
    assert [message["snr_db"], message["level_db"]] == pytest.approx(
        [*frame["snrs_db"], *frame["levels_db"]], abs=1e-4
    )
    assert message["level_db"] - message["snr_db"] == pytest.approx(
        10 * np.log10(0.02 / SPS), abs=1
    )
