import importlib
import sys

import numpy as np
import pytest
from gnuradio import gr, massiveura
from gnuradio.massiveura.items import unpack_detection

import massiveura as mu
from massiveura import backend as backends


def covariance_items(scheme, samples):
    slots = samples.reshape(-1, scheme.slot_length, samples.shape[1]).astype(complex)
    matrices = slots @ slots.conj().transpose(0, 2, 1) / samples.shape[1]
    items = np.zeros((len(slots), massiveura.covariance_vlen(scheme)), np.complex64)
    items[:, : scheme.slot_length**2] = matrices.reshape(len(slots), -1)
    return items


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("chunk", [5, 10_000_000])
def test_accumulator_gives_y_yh_over_m(bench, scheme, air, separate, chunk):
    samples, _ = air([2, 3], antennas=3)
    accumulator = massiveura.covariance_accumulator(scheme, 3, separate)
    for port, stream in enumerate(samples.T if separate else [samples]):
        bench.chain(bench.source(stream), (accumulator, port))
    output = bench.record(accumulator, massiveura.covariance_vlen(scheme))
    bench.run(chunk=chunk)
    items, tags = output()
    np.testing.assert_allclose(items, covariance_items(scheme, samples), atol=1e-4)
    assert [value for _, key, value in tags if key == "slot"] == [*range(10)] * 2
    assert [value for _, key, value in tags if key == "frame"] == [0] * 10 + [1] * 10


@pytest.mark.parametrize("threads", [1, 3])
def test_detector_gives_the_librarys_output_in_order(bench, scheme, air, backend, threads):
    items = covariance_items(scheme, air([5, 1])[0])
    items[4, 7] = np.nan
    block = massiveura.activity_detector(scheme, 16, backend=backend, threads=threads)
    assert isinstance(block, gr.block) == (backend == "native")
    bench.chain(bench.source(items, tags=[(6, "note", 1.5)]), block)
    output = bench.record(block, massiveura.detection_vlen(scheme), np.uint8)
    pdus = bench.collect(block, "powers")
    bench.run()

    detector = mu.Detector(scheme.codebook, 16, backend=backend)
    kept = [n for n in range(20) if n != 4]
    assert block.skipped == 1
    for n, item, (metadata, powers) in zip(kept, output()[0], pdus(), strict=True):
        expected = detector.detect(items[n, : 32 * 32].reshape(32, 32))
        np.testing.assert_equal(vars(unpack_detection(item, 256)), vars(expected))
        np.testing.assert_array_equal(powers, expected.powers)
        assert (metadata["frame"], metadata["slot"]) == divmod(n, 10)
        assert metadata["noise_variance"] == expected.noise_variance
    assert (5, "note", 1.5) in output()[1]
    assert (4, "slot", 5) in output()[1]


def test_detector_runs_with_only_its_pdu_port_and_can_be_retuned(bench, scheme, air, backend):
    block = massiveura.activity_detector(scheme, 16, backend=backend)
    block.update(noise_variance=1.25)
    with pytest.raises(ValueError, match="noise_variance"):
        block.update(noise_variance=0)
    with pytest.raises(ValueError, match="antennas"):
        block.update(antennas=4)
    bench.chain(bench.source(covariance_items(scheme, air([2])[0])), block)
    pdus = bench.collect(block, "powers")
    bench.run()
    assert [metadata["noise_variance"] for metadata, _ in pdus()] == [pytest.approx(1.25)] * 10


@pytest.mark.skipif(backends.native_core() is None, reason="the C++ core is not built")
def test_a_missing_cxx_block_is_an_error_on_request_and_a_warning_otherwise(scheme, monkeypatch):
    importlib.import_module("gnuradio.massiveura.activity_detector")._native_class.cache_clear()
    monkeypatch.setitem(sys.modules, "gnuradio.massiveura._blocks", None)
    with pytest.raises(ValueError, match="massiveura info"):
        massiveura.activity_detector(scheme, 4, backend="native")
    with pytest.warns(RuntimeWarning, match="Python block"):
        assert not isinstance(massiveura.activity_detector(scheme, 4), gr.block)


PILOTS = mu.Codebook.generate("sphere", 32, 101)
GAINS = np.linspace(1, 4, 101)


@pytest.mark.parametrize(
    "rule",
    [
        {"rule": "above", "threshold": 0.3},
        {"rule": "relative", "gains": GAINS, "fraction": 0.3},
        {"rule": "largest", "count": 7, "margin": 3},
        {"rule": "blind"},
    ],
    ids=lambda rule: rule["rule"],
)
def test_activity_detection_finds_the_users_and_their_gains(bench, backend, rule):
    source = massiveura.traffic_source(PILOTS, 10, frames=6)
    mapper = massiveura.pilot_mapper(PILOTS, 10)
    decision = massiveura.activity_decision(PILOTS, **rule)
    counter = massiveura.error_counter()
    bench.wire(source, "frames", mapper, "users")
    bench.wire(mapper, "ready", source, "next")
    bench.chain(
        mapper,
        massiveura.rayleigh_channel(PILOTS, 10, 200, GAINS),
        massiveura.covariance_accumulator(PILOTS, 200),
        massiveura.activity_detector(PILOTS, 200, False, noise_variance=1.0, backend=backend),
        decision,
    )
    bench.wire(mapper, "sent", counter, "sent")
    bench.wire(decision, "active", counter, "decoded")
    active = bench.collect(decision, "active")
    bench.run()
    totals = counter.totals
    assert (totals.frames, totals.sent, totals.missed, totals.false) == (6, 60, 0, 0)
    for metadata, users in active():
        np.testing.assert_allclose(metadata["powers"], GAINS[users], rtol=0.35)


@pytest.mark.parametrize(
    ("rule", "named"),
    [
        ({"rule": "above"}, "needs threshold"),
        ({"rule": "relative", "gains": [1, 2]}, "gains"),
        ({"rule": "largest", "count": -1}, "count"),
        ({"rule": "best"}, "rule"),
    ],
)
def test_a_bad_rule_is_refused_at_once(rule, named):
    with pytest.raises(ValueError, match=named):
        massiveura.activity_decision(PILOTS, **rule)
