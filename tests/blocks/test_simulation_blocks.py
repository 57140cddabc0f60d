import sys

import numpy as np
import pmt
import pytest
from gnuradio import massiveura
from gnuradio.massiveura.error_counter import Totals
from gnuradio.massiveura.pdus import frame_pdu, make_pdu

from massiveura.flowgraphs.loopback import Loopback


def traffic(bench, scheme, requests, **options):
    source = massiveura.traffic_source(scheme, **options)
    frames = bench.collect(source, "frames")
    bench.post(source, "next", *[pmt.PMT_T] * requests, done=False)
    bench.run()
    return frames()


def test_a_finite_source_stops_and_is_fixed_by_its_seed(make_bench, scheme):
    runs = [traffic(make_bench(), scheme, 9, users=4, frames=3, seed=seed) for seed in (1, 1, 2)]
    first, again, other = ([data.tobytes() for _, data in run] for run in runs)
    assert [len(frame) for frame in first] == [4 * scheme.payload_bytes] * 3
    assert first == again
    assert len({*first, *other}) == 6


def test_the_poisson_load_has_equal_mean_and_variance(bench, scheme):
    frames = traffic(bench, scheme, 1000, users=2.5, load="poisson", frames=1000)
    counts = [metadata["count"] for metadata, _ in frames]
    assert np.mean(counts) == pytest.approx(2.5, abs=0.2)
    assert np.var(counts) == pytest.approx(2.5, abs=0.5)
    assert min(counts) == 0


def test_a_source_that_is_never_asked_says_what_to_connect(bench, scheme, monkeypatch, capfd):
    monkeypatch.setattr(sys.modules[massiveura.traffic_source.__module__], "_PATIENCE", 0.01)
    bench.collect(massiveura.traffic_source(scheme, 1), "frames")
    bench.top.start()
    bench.until(lambda: "connect a mapper's 'ready' port" in "".join(capfd.readouterr()))


def test_counter_matches_frames_by_number(bench):
    counter = massiveura.error_counter(history=3)
    errors = bench.collect(counter, "errors")
    sent = [[b"a", b"b"], [b"c"], [], [b"d"]]
    decoded = {0: [b"a", b"x", b"y", b"z"], 2: []}
    bench.post(counter, "sent", *(frame_pdu(p, frame=n) for n, p in enumerate(sent)), done=False)
    bench.post(counter, "decoded", make_pdu({}, b"no frame number"), done=False)
    bench.post(counter, "decoded", *(frame_pdu(p, frame=n) for n, p in decoded.items()), done=False)
    bench.post(counter, "decoded", frame_pdu([], frame=9, lost=True), done=False)
    bench.top.start()
    for port in ("sent", "decoded"):
        bench.post(counter, port)
    bench.wait()
    rates = [1 / 2 + 3 / 4, 1, 0, 1]
    assert counter.totals == Totals(4, 2, 4, 4, 3, 3, pytest.approx(np.mean(rates)))
    assert errors()[-1][1].tolist() == rates[1:]
    assert counter.skipped == 1


def test_probe_sets_detected_powers_beside_the_true_ones(bench, scheme):
    loopback = Loopback(scheme, users=3, antennas=256, ebn0_db=12, frames=2)
    bench.top = loopback
    probe = massiveura.power_probe(scheme, shown=8)
    bench.chain(loopback.receive_chain[1], probe)
    bench.wire(loopback.mapper, "sent", probe, "sent")
    bench.wire(loopback.channel, "gains", probe, "gains")
    output = bench.collect(probe, "powers")
    bench.run()
    true, detected = np.reshape([data for _, data in output()], (2, 2, 8)).transpose(1, 0, 2)
    np.testing.assert_allclose(true[:, :3], 10 * np.log10(scheme.snr(12)), atol=1e-4)
    np.testing.assert_allclose(detected[:, :3], true[:, :3], atol=1.5)
    assert (detected[:, 3:] < true[:, :1] - 10).all()
