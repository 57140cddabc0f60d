"""Both ways to receive: the chain of three blocks, and the receiver block with its feedback."""

import numpy as np
import pytest
from gnuradio import gr, massiveura

import massiveura as mu
from massiveura.flowgraphs.loopback import receive_chain
from massiveura.receivers.table import RECEIVERS

both_ways = pytest.mark.parametrize("feedback", [False, True], ids=["chain", "receiver"])


def receive(bench, scheme, samples, feedback, tags=(), chunk=10_000_000, **options):
    chain = receive_chain(scheme, samples.shape[1], feedback=feedback, **options)
    bench.chain(bench.source(samples, tags), *chain)
    payloads, frames = bench.payloads(chain[-1]), bench.collect(chain[-1], "frames")
    bench.run(chunk=chunk)
    return payloads(), [metadata for metadata, _ in frames()], chain


@both_ways
@pytest.mark.parametrize("receiver", ["list", "threshold"])
def test_a_changing_load_decodes_blind(bench, scheme, air, backend, feedback, receiver):
    samples, sent = air([3, 0, 1, 5], antennas=64)
    payloads, frames, _ = receive(
        bench, scheme, 1e-4 * samples, feedback, receiver=receiver, backend=backend
    )
    assert payloads == sent
    assert [(frame["frame"], frame["count"]) for frame in frames] == list(enumerate([3, 0, 1, 5]))


@both_ways
def test_results_do_not_depend_on_chunks_or_threads(make_bench, scheme, air, feedback):
    samples, _ = air([12, 12, 12], ebn0_db=1)  # hard enough that any difference would show
    runs = [
        receive(make_bench(), scheme, samples, feedback, chunk=chunk, threads=threads)[:2]
        for chunk, threads in [(10_000_000, 1), (3, 1), (101, 4)]
    ]
    assert runs[0][0]
    np.testing.assert_equal(runs[1], runs[0])
    np.testing.assert_equal(runs[2], runs[0])


def test_the_receiver_block_is_mu_decode(bench, scheme, air):
    samples, _ = air([12], ebn0_db=1)
    receiver = massiveura.receiver(scheme, 16, separate_streams=True)
    for port, stream in enumerate(samples.T):
        bench.chain(bench.source(stream), (receiver, port))
    pdus = bench.collect(receiver, "payloads")
    bench.run()
    result = mu.decode(scheme, samples)
    assert result.payloads
    assert [(data.tobytes(), m["confidence"], m["power"], m["frame"]) for m, data in pdus()] == [
        (*message, 0)
        for message in zip(result.payloads, result.confidences, result.powers, strict=True)
    ]


@both_ways
def test_payloads_carry_their_power_and_the_frames_tags(bench, scheme, air, feedback):
    chain = receive_chain(scheme, 16, feedback=feedback)
    bench.chain(bench.source(air([3])[0], [(0, "frame", 41), (0, "time", 2.5)]), *chain)
    pdus = bench.collect(chain[-1], "payloads")
    bench.run()
    assert len(pdus()) == 3
    for metadata, _ in pdus():
        assert (metadata["frame"], metadata["time"], metadata["overloaded"]) == (41, 2.5, False)
        assert metadata["power"] == pytest.approx(scheme.snr(12), rel=0.4)
        assert 0.5 < metadata["confidence"] <= 1


@both_ways
def test_silence_is_an_empty_frame(bench, scheme, backend, feedback):
    silence = np.zeros((scheme.frame_length, 4), np.complex64)
    payloads, frames, chain = receive(bench, scheme, silence, feedback, backend=backend)
    assert (payloads, [frame["count"] for frame in frames]) == ({}, [0])
    assert [block.skipped for block in chain] == [0] * len(chain)


@both_ways
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_slot_costs_only_its_frame(bench, scheme, air, feedback, bad, capfd):
    samples, sent = air([2, 2, 2, 2])
    samples[scheme.frame_length + 40, 3] = samples[-1, 0] = bad
    payloads, frames, chain = receive(bench, scheme, samples, feedback)
    assert payloads == {0: sent[0], 2: sent[2]}
    assert frames[1]["lost"]
    assert (chain[0].skipped, chain[-1].lost_frames) == (2, 2)
    assert "NaN" in "".join(capfd.readouterr())


@both_ways
def test_a_frame_tag_restores_the_timing_after_a_gap(bench, scheme, air, feedback):
    samples, sent = air([2, 2, 2])
    length = scheme.frame_length
    gapped = np.delete(samples, slice(length + 50, length + 127), axis=0)
    tags = [(0, "frame", 0), (length, "frame", 1), (2 * length - 77, "frame", 2)]
    payloads, _, chain = receive(bench, scheme, gapped, feedback, tags)
    assert payloads == {0: sent[0], 2: sent[2]}
    assert (chain[0].skipped, chain[-1].lost_frames) == (1, 1)


class Tap(gr.sync_block):
    """A source that gives out `waiting`, and then stands still without ending its stream."""

    def __init__(self, waiting):
        super().__init__("tap", None, [(np.complex64, waiting.shape[1:])])
        self.waiting = waiting

    def work(self, inputs, outputs):
        given, self.waiting = np.split(self.waiting, [len(outputs[0])])
        outputs[0][: len(given)] = given
        return len(given)


def test_a_restart_within_a_frame_begins_a_new_one(bench, scheme, air):
    samples, sent = air([3, 3])
    tap, chain = Tap(samples[:100]), receive_chain(scheme, 16, feedback=False)
    bench.chain(tap, *chain)
    payloads, frames = bench.payloads(chain[-1]), bench.collect(chain[-1], "frames")
    bench.top.start()
    bench.until(lambda: chain[0].nitems_read(0) == 100)
    bench.top.stop()
    bench.wait()
    tap.waiting = samples[scheme.frame_length :]
    bench.top.start()
    bench.until(frames)
    assert chain[0].skipped == 1
    bench.until(payloads)
    bench.top.stop()
    bench.wait()
    assert payloads() == {1: sent[1]}


@both_ways
def test_an_overloaded_frame_is_flagged(bench, scheme, air, feedback):
    samples, sent = air([150, 2])
    payloads, frames, _ = receive(bench, scheme, samples, feedback)
    assert [frame["overloaded"] for frame in frames] == [True, False]
    assert payloads[1] == sent[1]


@pytest.mark.parametrize(
    "setting",
    [{"receiver": "best"}, {"user_power": 0}, {"max_paths": 0}, {"threads": 0}, {"backend": "c"}],
    ids=lambda setting: next(iter(setting)),
)
def test_bad_settings_are_refused_before_any_frame(scheme, setting):
    name = next(iter(setting))
    with pytest.raises(ValueError, match=name):
        massiveura.receiver(scheme, 4, **setting)
    with pytest.raises(ValueError, match=name):
        massiveura.tree_stitcher(scheme).update(**setting)


def test_a_receiver_of_ones_own_is_offered_and_its_figures_reach_the_pdus(
    bench, scheme, monkeypatch
):
    channels = np.array([[1, 2j], [3, -4j]], np.complex64)
    figures = {"channels": channels, "carrier_offsets": [0.01, -0.02], "delays": [0.25, np.nan]}
    result = mu.DecodeResult("numpy", payloads=[b"abc", b"def"], **figures)
    monkeypatch.setitem(RECEIVERS, "mine", lambda *_: result)
    receiver = massiveura.receiver(scheme, 2, receiver="mine")
    bench.chain(bench.source(np.ones((scheme.frame_length, 2), np.complex64)), receiver)
    pdus, frames = bench.collect(receiver, "payloads"), bench.collect(receiver, "frames")
    bench.run()
    for name, values in figures.items():
        np.testing.assert_equal([metadata[name[:-1]] for metadata, _ in pdus()], values)
        np.testing.assert_allclose(frames()[0][0][name], np.ravel(values), rtol=1e-6)
    with pytest.raises(ValueError, match="need the receiver block"):
        massiveura.tree_stitcher(scheme, "mine")
