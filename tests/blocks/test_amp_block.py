import numpy as np
import pytest
from gnuradio import massiveura

import massiveura as mu
from massiveura.channel import Channel

BOOK = mu.Codebook.generate("sphere", 32, 128)
ACTIVE = [[3, 40, 77], [5, 6], [100]]


def slots(antennas=8):
    channel = Channel(antennas, BOOK.length)
    return np.stack([channel.receive(BOOK.columns(ids).T, n) for n, ids in enumerate(ACTIVE)])


@pytest.mark.parametrize("chunk", [7, 10_000_000])
def test_finds_the_users_as_the_library_does_and_skips_a_bad_slot(bench, chunk):
    samples = slots()
    samples[1, 4, 2] = np.nan
    block = massiveura.amp_detector(BOOK, 8, 1.0, 0.02, gains=1.0)
    decision = massiveura.activity_decision(BOOK, "above", threshold=0.1)
    bench.chain(bench.source(samples.reshape(-1, 8)), block, decision)
    active, powers = bench.collect(decision, "active"), bench.collect(block, "powers")
    bench.run(chunk=chunk)

    assert {tags["frame"]: list(ids) for tags, ids in active()} == {0: ACTIVE[0], 2: ACTIVE[2]}
    assert (block.skipped, block.diverged) == (1, 0)
    estimate = mu.AmpDetector(BOOK, 1.0, 0.02, gains=1.0).detect(samples[0])
    assert powers()[0][1] == pytest.approx(estimate.powers * estimate.probabilities, abs=1e-4)


def test_a_column_without_a_user_is_not_the_weakest_user(bench):
    gains = np.ones(BOOK.size)
    gains[[0, 1]] = 0, 0.5
    block = massiveura.amp_detector(BOOK, 8, 1.0, 0.02, gains=gains)
    bench.chain(bench.source(slots().reshape(-1, 8)), block)
    powers = bench.collect(block, "powers")
    bench.run()
    assert [tags["user_power"] for tags, _ in powers()] == [0.5] * 3


def test_divergence_is_counted_and_flagged(bench):
    block = massiveura.amp_detector(BOOK, 8, 1.0, 0.02, gains=1.0, variance="state-evolution")
    block.update(noise_variance=1e-4)  # so the predicted noise is far below the real one
    with pytest.raises(ValueError, match="activity"):
        block.update(activity=2)
    bench.chain(bench.source(slots().reshape(-1, 8)), block)
    powers = bench.collect(block, "powers")
    bench.run()
    assert block.diverged == len(powers()) == 3
    assert all(tags["diverged"] and np.isfinite(values).all() for tags, values in powers())


def test_feeds_the_stitcher(bench, scheme, air):
    samples, sent = air([3, 2])
    block = massiveura.amp_detector(scheme, 16, 1.0, 0.01, gain_distribution=[scheme.snr(12)])
    stitcher = massiveura.tree_stitcher(scheme)
    bench.chain(bench.source(samples), block, stitcher)
    payloads = bench.payloads(stitcher)
    bench.run()
    assert payloads() == sent
