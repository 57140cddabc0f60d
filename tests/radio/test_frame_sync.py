"""`frame_sync` between stock blocks and the paper's own, and what those say without it."""

import runpy
import threading
import time
from pathlib import Path

import numpy as np
import pytest

gr = pytest.importorskip("gnuradio.gr")

from gnuradio import blocks, channels, filter, massiveura  # noqa: E402

import massiveura as mu  # noqa: E402
from massiveura.channel import UniformDb  # noqa: E402

HERE = Path(__file__).parent
stand_in, pdu = map(runpy.run_path(HERE / "test_radio_blocks.py").get, ("stand_in", "pdu"))
RATE, FRAME = 48_000, 2304  # the samples of the small scheme's frame, at 4 a symbol
BOOK = mu.Codebook.generate("dft", 64, 500)


def detect(bench, source, sent, antennas=8):
    """Put the paper's three blocks behind `source`, and return the last with its port."""
    is_pilots = isinstance(sent, mu.Codebook)
    last = (massiveura.activity_decision if is_pilots else massiveura.tree_stitcher)(sent)
    accumulator = massiveura.covariance_accumulator(sent, antennas)
    bench.chain(source, accumulator, massiveura.activity_detector(sent, antennas, threads=1), last)
    return last, "active" if is_pilots else "frames"


def sync(sent, antennas=8, **options):
    return massiveura.frame_sync(sent, antennas, RATE, 4, separate_streams=False, **options)


class Gate(gr.sync_block):
    """A consumer that takes nothing until it is opened, and keeps the frames' tags."""

    def __init__(self):
        super().__init__("gate", [(np.complex64, (8,))], None)
        self.is_open, self.frames = threading.Event(), []

    def work(self, inputs, outputs):
        if not self.is_open.wait(0.01):
            return 0
        tags = map(gr.tag_to_python, self.get_tags_in_window(0, 0, len(inputs[0])))
        self.frames += [(tag.offset, tag.value) for tag in tags if tag.key == "frame"]
        return len(inputs[0])


@pytest.mark.parametrize("live, chunk", [(False, 333), (True, 10**7)])
def test_whole_tagged_frames_come_out_around_an_overflow(bench, small, record, live, chunk):
    loads = [4, 4, 4, 0, 0, 0, 0, 0, 4, 4]
    start = 3 * small.frame_length + 300
    capture = record(small, loads, ebn0=13, start=start, offset=0.05, hardware=True, tail=0)
    block = massiveura.frame_sync(small, 8, RATE, 4, live=live)
    lost = 4 * start + FRAME + 500
    stand_in(bench, [block], capture.samples, 1000, [(lost, lost + 500)])
    output, status = bench.record(block, 8), bench.collect(block, "status")
    frames = bench.collect(*detect(bench, block, small))
    whole = massiveura.receiver(small, 8)
    bench.chain(block, whole)
    payloads = bench.payloads(whole)
    bench.run(chunk=chunk)

    sent = {3 + n: set(each) for n, each in enumerate(capture.sent) if each and n != 1}
    assert payloads() == sent
    symbols, tags = output()
    starts = {at: number for at, key, number in tags if key == "frame"}
    assert list(starts) == list(range(0, len(symbols), small.frame_length))
    assert [n for n in starts.values() if n >= 3] == [3, *range(5, 13)]
    for metadata, data in frames():
        assert set(map(bytes, data.reshape(-1, small.payload_bytes))) == sent.get(
            metadata["frame"], set()
        )
        sample = 4 * (start - 8) + (metadata["frame"] - 3) * FRAME
        assert metadata["sample"] == pytest.approx(sample, abs=1)
        assert metadata["time"] == pytest.approx(1000 + sample / RATE, abs=1 / RATE)
    assert len(frames()) == len(starts)
    assert {"gap", "locked", "lost"} <= {metadata["kind"] for metadata, _ in status()}


def test_a_lone_frame_in_a_running_loopback_arrives(bench, small):
    transmitter = massiveura.burst_transmitter(small, RATE, 4)
    block = sync(small, 1)
    bench.chain(transmitter, channels.channel_model(0.01, 0.01), block)
    payloads = bench.payloads(detect(bench, block, small, 1)[0])
    bench.top.start()
    for count, payload in enumerate([b"\xa5", b"\x3c"], 1):
        payload = payload.ljust(small.payload_bytes, b"\0")
        bench.post(transmitter, "payloads", pdu(payload), done=False)
        bench.until(lambda count=count: len(payloads()) == count)
        assert list(payloads().values())[-1] == {payload}


@pytest.fixture
def endless(bench, small, record):
    """Makes a frame_sync behind a source of so many frames, or of no end."""

    def make(frames=None, **options):
        source = bench.source(record(small, [3] * 4, start=8).samples[: 4 * FRAME], repeat=True)
        head, block = (
            blocks.head(64, frames * FRAME + 64 if frames else 2**62),
            sync(small, **options),
        )
        bench.chain(source, head, block)
        return head, block

    return make


def until_still(bench, count):
    """Wait for a count to rise, and then to stand for a second."""
    bench.until(count)
    before = None
    while before != (before := count()):
        time.sleep(1)
    return before


def test_a_consumer_that_stands_holds_the_source_back_and_loses_nothing(bench, small, endless):
    (head, block), gate = endless(100), Gate()
    bench.chain(block, gate)
    bench.top.start()
    assert until_still(bench, lambda: block.status.frames) < 10
    assert head.nitems_written(0) < 80 * FRAME
    gate.is_open.set()
    bench.wait()
    assert gate.frames == [(n * small.frame_length, n) for n in range(100)]


def test_live_it_costs_whole_frames_which_are_reported(bench, small, endless, capfd):
    (head, block), gate = endless(200, live=True, max_backlog=4), Gate()
    bench.chain(block, gate)
    bench.top.start()
    bench.until(lambda: head.nitems_written(0) > 200 * FRAME)
    gate.is_open.set()
    bench.wait()
    offsets, numbers = zip(*gate.frames, strict=True)
    assert offsets == tuple(n * small.frame_length for n in range(len(offsets)))
    assert list(numbers) == sorted(set(numbers)) and numbers[-1] == 199
    assert 200 - len(numbers) == block.status.dropped_frames > 100
    assert "were dropped" in "".join(capfd.readouterr())


@pytest.mark.parametrize("frames", [None, 12])
def test_it_stops_and_goes_on_although_its_consumer_stands(bench, endless, capfd, frames):
    (_, block), gate = endless(frames), Gate()
    bench.chain(block, gate)
    bench.top.start()
    bench.until(lambda: block.status.frames > 1)
    bench.top.lock()
    bench.top.unlock()
    bench.top.stop()
    bench.wait()
    assert "stopped before the blocks behind took" in "".join(capfd.readouterr())
    gate.is_open.set()
    bench.top.start()
    bench.until(lambda: gate.frames)


def test_a_consumer_that_ends_ends_the_flowgraph(bench, small, endless):
    _, block = endless()
    head = blocks.head(64, 5 * small.frame_length)
    bench.chain(block, head)
    output = bench.record(head, 8)
    bench.run()
    assert len(output()[0]) == 5 * small.frame_length


def crowd(bench, sent, users, antennas, frames, gains, noise_variance=1.0, seed=0):
    """Returns the mapper and the channel of a simulation."""
    source = massiveura.traffic_source(sent, users, frames=frames, seed=seed)
    is_pilots = isinstance(sent, mu.Codebook)
    mapper = (massiveura.pilot_mapper if is_pilots else massiveura.codeword_mapper)(
        sent, users or 1
    )
    channel = massiveura.rayleigh_channel(
        sent, users or 1, antennas, gains, noise_variance, seed=seed
    )
    bench.wire(source, "frames", mapper, "users" if is_pilots else "payloads")
    bench.wire(mapper, "ready", source, "next")
    bench.chain(mapper, channel)
    return mapper, channel


def each_antenna(bench, source, antennas, stages):
    """Put the stock blocks of `stages(antenna)` on each antenna of `source`."""
    split, join = blocks.vector_to_streams(8, antennas), blocks.streams_to_vector(8, antennas)
    bench.chain(source, split)
    for antenna in range(antennas):
        bench.chain((split, antenna), *stages(antenna), (join, antenna))
    return join


def radio(noise_variance, offset=0.04, ppm=40):
    """A pulse filter at 4 samples a symbol, a delay, a carrier and clock offset, and noise."""
    taps = np.array(filter.firdes.root_raised_cosine(1, 4, 1, 0.35, 81))
    return lambda antenna: (
        filter.interp_fir_filter_ccf(4, (2 * taps / np.linalg.norm(taps)).tolist()),
        blocks.delay(8, 1237),
        channels.channel_model(
            2 * noise_variance**0.5, offset / 4, 1 + 1e-6 * ppm, [1], antenna + 1
        ),
    )


def error_rate(bench, sent, users, antennas, frames, gains, is_radio, behind=detect, seed=0):
    """Pe of all frames but the last, whose end stays in the filter."""
    mapper, out = crowd(bench, sent, users, antennas, frames + 1, gains, float(not is_radio), seed)
    if is_radio:
        block = sync(sent, antennas, threads=1)
        bench.chain(each_antenna(bench, out, antennas, radio(1.0)), block)
        out = block
    counter = massiveura.error_counter(match="offset")
    bench.wire(mapper, "sent", counter, "sent")
    bench.wire(*behind(bench, out, sent, antennas), counter, "decoded")
    errors = bench.collect(counter, "errors")
    bench.run()
    totals = [metadata for metadata, _ in errors() if metadata["sent"] <= frames * users][-1]
    return (totals["missed"] + totals["false"]) / totals["sent"]


@pytest.mark.parametrize("spread_db", [0, 20])
def test_near_the_limit_pilots_lose_under_half_a_decibel(make_bench, spread_db):
    aligned, behind_radio = (
        error_rate(make_bench(), BOOK, 10, 8, 120, UniformDb(snr_db, snr_db + spread_db), is_radio)
        for snr_db, is_radio in [(-12.5, False), (-12, True)]
    )
    # Over a spread, half a decibel is worth fewer errors than their count scatters by.
    assert 0.005 < behind_radio <= aligned + 2 * bool(spread_db) * (aligned / 1200) ** 0.5


def test_near_the_limit_a_scheme_loses_under_half_a_decibel(make_bench, small):
    aligned, behind_radio = (
        error_rate(make_bench(), small, 8, 8, 50, 10 ** (snr_db / 10), is_radio)
        for snr_db, is_radio in [(-13.5, False), (-13, True)]
    )
    assert 0.005 < behind_radio <= aligned


def amp(bench, source, sent, antennas=8):
    decision = massiveura.activity_decision(sent)
    bench.chain(source, massiveura.amp_detector(sent, antennas, 1.0, 0.02, 1.0), decision)
    return decision, "active"


def whole(bench, source, sent, antennas=8):
    block = massiveura.receiver(sent, antennas, threads=1)
    bench.chain(source, block)
    return block, "frames"


def test_the_amp_block_works_behind_it(bench):
    assert error_rate(bench, BOOK, 10, 8, 30, 1.0, True, amp) < 0.02


SPHERE = mu.Codebook.generate("sphere", 48, 300)
FAULTS = {
    "a delay": (lambda _: [blocks.delay(8, 7), filter.fir_filter_ccf(1, [0] * 5 + [1])], "begin"),
    "half a symbol": (lambda _: [filter.fir_filter_ccf(1, [-0.2, 0.6, 0.6, -0.2])], ".5 symbols"),
    "a carrier": (lambda _: [blocks.rotator_cc(2 * np.pi * 0.03)], "off by +"),
    "oversampled": (radio(0.5), "samples_per_symbol=4"),
}


@pytest.mark.parametrize(
    "sent, behind, fault",
    [
        *((BOOK, detect, fault) for fault in FAULTS),
        (BOOK, amp, "a delay"),
        (SPHERE, detect, "a delay"),
        (SPHERE, amp, "oversampled"),
        (None, detect, "a delay"),
        (None, detect, "oversampled"),
        (None, whole, "a delay"),
        (None, whole, "oversampled"),
    ],
)
def test_without_it_a_chain_says_so_once(bench, small, capfd, sent, behind, fault):
    stages, cause = FAULTS[fault]
    _, channel = crowd(bench, sent or small, 5, 8, 24 if sent else 4, 1.0)
    behind(bench, each_antenna(bench, channel, 8, stages), sent or small)
    bench.run()
    (line,) = (line for line in "".join(capfd.readouterr()).splitlines() if "frame_sync" in line)
    assert cause in line


def test_the_stitcher_says_so_where_only_the_frames_are_misplaced(bench, small, record, capfd):
    capture = record(small, [4] * 4, sps=1, ebn0=13, start=5 * small.slot_length, tail=0)
    detect(bench, bench.source(capture.samples), small)
    bench.run()
    (line,) = (line for line in "".join(capfd.readouterr()).splitlines() if "frame_sync" in line)
    assert "begin 5 slots after" in line


@pytest.mark.parametrize("sent, users", [(BOOK, 400), (SPHERE, 200), (None, 150)])
@pytest.mark.parametrize("share", [0, 0.01, 1], ids=["idle", "light", "overloaded"])
def test_aligned_input_gets_no_such_word(bench, small, capfd, sent, users, share):
    _, channel = crowd(bench, sent or small, int(users * share), 8, 24 if sent else 3, 1.0)
    detect(bench, channel, sent or small)
    bench.run()
    assert "frame_sync" not in "".join(capfd.readouterr())


def test_a_stream_that_ends_short_still_has_its_cause_named(bench, small, capfd, monkeypatch):
    monkeypatch.setattr("gnuradio.massiveura.antenna_block.PAUSE_SECONDS", 600)  # as if busy
    _, channel = crowd(bench, small, 5, 8, 4, 1.0)
    whole(bench, each_antenna(bench, channel, 8, FAULTS["oversampled"][0]), small)
    bench.run()
    assert "samples_per_symbol=4" in "".join(capfd.readouterr())
