"""The radio blocks between stock blocks and a stand-in. No test here creates a UHD block."""

import time
from fractions import Fraction

import numpy as np
import pytest

gr = pytest.importorskip("gnuradio.gr")

import pmt  # noqa: E402
from gnuradio import blocks, channels, filter, massiveura  # noqa: E402

import massiveura as mu  # noqa: E402
from massiveura.channel import random_payloads  # noqa: E402
from massiveura.recordings import open_recording  # noqa: E402

RATE = 48_000
FRAME = 2304  # samples, of the small scheme at 4 a symbol


def uhd_tags(offset, seconds, rate=RATE):
    whole = int(seconds)
    values = {
        "rx_time": pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(seconds - whole))),
        "rx_rate": pmt.from_double(rate),
        "rx_freq": pmt.from_double(915e6),
    }
    return [gr.python_to_tag((offset, pmt.intern(k), v, pmt.PMT_F)) for k, v in values.items()]


def stand_in(bench, sinks, samples, start=0, overflows=(), retunes=(), tags=None, repeat=False):
    """Play `samples` as a USRP source would: lost ones vanish, and tags follow each event."""
    kept = np.ones(len(samples), bool)
    for first, stop in overflows:
        kept[first:stop] = False
    if tags is None:
        events = [0, *retunes, *(stop for _, stop in overflows)]
        tags = [
            tag
            for place in sorted(events)
            for tag in uhd_tags(int(kept[:place].sum()), start + Fraction(place, RATE))
        ]
    sources = [blocks.vector_source_c(row.tolist(), repeat, 1, tags) for row in samples[kept].T]
    for sink in sinks:
        for port, source in enumerate(sources):
            bench.chain(source, (sink, port))
    return sources


def pdu(payload):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(payload), list(payload)))


def numbered(sent, first=0, without=()):
    return {first + n: set(frame) for n, frame in enumerate(sent) if n not in without}


@pytest.mark.parametrize("live, chunk", [(False, 10**7), (False, 333), (True, 10**7)])
def test_an_overflow_costs_the_frames_it_touches_and_a_retune_none(
    bench, small, record, live, chunk
):
    capture = record(small, [4] * 6, start=308, offset=0.05, hardware=True, tail=0)
    first = 37_500_000_001
    start = Fraction(first * FRAME - 1200, RATE)
    receiver = massiveura.radio_receiver(small, 8, RATE, 4, timing="grid", live=live)
    stand_in(bench, [receiver], capture.samples, start, [(6500, 7000)], retunes=[2000, 12000])
    payloads, status = bench.payloads(receiver), bench.collect(receiver, "status")
    frames = bench.collect(receiver, "frames")
    bench.run(chunk=chunk)
    assert payloads() == numbered(capture.sent, first, without=[2])
    assert [(m["frame"] - first, "lost" in m) for m, _ in frames()] == [
        (n, n == 2) for n in range(6)
    ]
    reports = {metadata["kind"]: text.tobytes().decode() for metadata, text in status()}
    assert sorted(kind for kind in reports if kind != "lag") == ["gap", "locked", "lost"]
    assert reports["gap"].startswith("500 samples were lost")
    assert (receiver.status.gaps, receiver.status.lost_frames) == (1, 1)


def test_bursts_decode_through_stock_resamplers_and_channel_models(bench, small):
    sent = random_payloads(np.random.default_rng(0), small, 12)
    transmitter = massiveura.burst_transmitter(
        small, RATE, 4, users=3, channels=4, fading="frame", clock=lambda: 0
    )
    split = blocks.vector_to_streams(gr.sizeof_gr_complex, 4)
    bench.chain(transmitter, split)
    receiver = massiveura.radio_receiver(small, 4, 1.25 * RATE, 5)
    for port in range(4):
        model = channels.channel_model(0.05, 0.07 / 5, 1 + 50e-6, [0.5 + 0.2j * port], port + 1)
        resampler = filter.rational_resampler_ccf(5, 4)
        delay, dc = blocks.delay(gr.sizeof_gr_complex, 1717), blocks.add_const_cc(0.1j)
        bench.chain((split, port), resampler, delay, model, dc, (receiver, port))
    payloads = bench.payloads(receiver)
    bench.post(transmitter, "payloads", *map(pdu, sent))
    bench.run()
    assert list(payloads().values()) == [set(sent[first : first + 3]) for first in (0, 3, 6, 9)]
    assert receiver.status.carrier_offset == pytest.approx(0.07, abs=2e-3)


def test_the_transmitter_emits_whole_tagged_bursts_and_skips_what_it_cannot_send(bench, small):
    sent = random_payloads(np.random.default_rng(0), small, 7)
    transmitter = massiveura.burst_transmitter(small, RATE, 4, peak=0.4, users=2, max_queue=5)
    output, frames = bench.record(transmitter, 1), bench.collect(transmitter, "sent")
    bench.post(transmitter, "payloads", pdu(b"x"), pmt.PMT_T, *map(pdu, sent))
    before = time.time()
    bench.run()
    samples, tags = output()
    assert transmitter.skipped == 4
    assert b"".join(data.tobytes() for _, data in frames()) == b"".join(sent[:5])
    assert 0.2 < abs(samples).max() <= 0.4
    by_key = {name: {at: v for at, key, v in tags if key == name} for _, name, _ in tags}
    seam = 31  # samples: just past halfway between two frames' symbols
    lengths = {0: FRAME + seam - 1, FRAME + seam - 1: FRAME - 1}
    assert by_key["packet_len"] == {**lengths, 2 * FRAME + seam - 2: FRAME - seam + 64}
    assert len(samples) == 3 * FRAME + 62
    for offset, (whole, fraction) in by_key["tx_time"].items():
        assert whole + fraction > before + 0.2
        start = by_key["frame"][offset] * FRAME + seam * bool(offset)
        assert whole * RATE + round(fraction * RATE) == start


@pytest.mark.parametrize("mode", ["bursts", "continuous"])
@pytest.mark.parametrize("sink, rate", [("sink", 2e6), ("usrp_sink", 2e6), ("sink", 1e6)])
def test_a_run_ends_in_silence_if_its_radio_may_be_a_hackrf(bench, mode, sink, rate):
    transmitter = massiveura.burst_transmitter("aloha", rate, 16, mode=mode)
    radio = blocks.null_sink(gr.sizeof_gr_complex)
    radio.set_block_alias(f"{sink}_{mode}_{rate:.0f}")
    bench.chain(transmitter, radio)
    bench.post(transmitter, "payloads", pdu(bytes(12)))
    bench.run()
    assert (radio.nitems_read(0) > 20 * 131_072) == (sink == "sink" and rate == 2e6)


def test_a_live_receiver_drops_whole_frames_and_counts_them(bench, small, record):
    def slow(scheme, samples, settings):
        time.sleep(0.1)
        return mu.decode(scheme, samples, "list")

    capture = record(small, [6] * 4, start=8)
    receiver = massiveura.radio_receiver(
        small, 8, RATE, 4, live=True, max_backlog=1, receiver=slow, separate_streams=False
    )
    source = bench.source(capture.samples[: 4 * FRAME], repeat=True)
    bench.chain(source, blocks.head(8 * gr.sizeof_gr_complex, 400 * FRAME + 64), receiver)
    payloads = bench.payloads(receiver)
    bench.run()
    status = receiver.status
    assert status.dropped_frames > 0
    assert (status.frames + status.dropped_frames, status.lost_frames) == (400, 0)
    assert len(payloads()) == status.frames > 0
    assert all(found == set(capture.sent[n % 4]) for n, found in payloads().items())


@pytest.mark.parametrize("live", [False, True])
def test_the_receiver_survives_lock_unlock_stop_and_restart(bench, small, record, live):
    capture = record(small, [3] * 4, start=8)
    receiver = massiveura.radio_receiver(small, 8, RATE, 4, live=live, separate_streams=False)
    source = bench.source(capture.samples[: 4 * FRAME], repeat=True)
    bench.chain(source, blocks.throttle(8 * gr.sizeof_gr_complex, RATE), receiver)
    payloads = bench.payloads(receiver)

    def decodes_more():
        goal = receiver.status.messages + 30
        bench.until(lambda: receiver.status.messages >= goal)

    bench.top.start()
    decodes_more()
    bench.top.lock()
    bench.top.unlock()
    receiver.update(max_paths=500)
    decodes_more()
    bench.top.stop()
    bench.wait()
    bench.top.start()
    decodes_more()
    bench.top.stop()
    bench.wait()
    assert set().union(*payloads().values()) == set().union(*capture.sent)


def test_a_beacon_survives_lock_and_unlock(bench, small):
    transmitter = massiveura.burst_transmitter(small, RATE, 4, beacon=True)
    frames = bench.collect(transmitter, "sent")
    bench.chain(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    bench.top.start()
    for goal in (2, 10):
        bench.until(lambda goal=goal: len(frames()) >= goal)
        bench.top.lock()
        bench.top.unlock()
    numbers = [metadata["frame"] for metadata, _ in frames()]
    assert numbers == sorted(set(numbers))
    assert numbers[-1] * FRAME / RATE < time.time() + 0.21


def test_a_finished_flowgraph_runs_again_and_bad_tags_are_skipped(bench, small, record, capfd):
    capture = record(small, [3] * 2, start=100, tail=0)
    receiver = massiveura.radio_receiver(small, 8, RATE, 4)
    bad = gr.python_to_tag((900, pmt.intern("rx_time"), pmt.intern("noon"), pmt.PMT_F))
    sources = stand_in(bench, [receiver], capture.samples, tags=[*uhd_tags(0, 0, 50_000), bad])
    pdus = bench.collect(receiver, "payloads")
    for runs in (1, 2):
        bench.run()
        assert len(pdus()) == 6 * runs
        for source in sources:
            source.rewind()
    log = "".join(capfd.readouterr())
    assert "the radio runs at 50000 samples a second" in log
    assert "skipped an 'rx_time' tag" in log


@pytest.mark.parametrize("live", [False, True])
def test_an_error_ends_the_flowgraph_and_is_raised(bench, small, record, monkeypatch, live):
    receiver = massiveura.radio_receiver(small, 8, RATE, 4, live=live)
    stand_in(bench, [receiver], record(small, [3], start=8).samples, tags=[], repeat=True)
    bench.payloads(receiver)
    monkeypatch.setattr("massiveura.radio.frames.synchroniser.Synchroniser.step", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bench.run()


@pytest.mark.parametrize("datatype", ["cf32", "ci16"])
def test_a_recording_keeps_its_gaps_and_replays(
    bench, make_bench, small, record, tmp_path, datatype
):
    sigmf = pytest.importorskip("sigmf")
    capture = record(small, [3] * 4, start=208, offset=-0.02, hardware=True)
    start = 1_800_000_000 + Fraction(1, 8)
    sink = massiveura.recording_sink(tmp_path / "array", small, 8, RATE, 4, datatype=datatype)
    assert not list(tmp_path.iterdir())
    stand_in(bench, [sink], capture.samples, start, [(4000, 4321)], retunes=[99])
    bench.run()

    path = tmp_path / "array.sigmf-meta"
    file = sigmf.sigmffile.fromfile(str(path))
    file.validate()
    captures = [(c["core:sample_start"], c["core:global_index"]) for c in file.get_captures()]
    assert captures == [(0, 0), (4000, 4321)]
    with open_recording(path) as recording:
        assert (recording.description.scheme, recording.description.start_time) == (small, start)
        for index, samples in recording.blocks():
            assert np.array_equal(samples, capture.samples[index : index + len(samples)])
    with pytest.raises(FileExistsError):
        massiveura.recording_sink(path, small, 8, RATE, 4)

    replay = make_bench()
    receiver = massiveura.radio_receiver(small, 8, RATE, 4, separate_streams=False)
    replay.chain(massiveura.recording_source(path, 8, 1), receiver)
    payloads, frames = replay.payloads(receiver), replay.collect(receiver, "frames")
    replay.run()
    assert payloads() == numbered(capture.sent, without=[1])
    assert frames()[0][0]["time"] == pytest.approx(start + 800 / RATE, abs=2e-5)
    assert frames()[0][0]["datetime"] / 1e9 == pytest.approx(start + 800 / RATE, abs=2e-5)
