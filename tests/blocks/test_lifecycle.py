"""Flowgraphs end, stop, restart, unlock and fail without hanging or growing."""

import threading
import time

import pytest
from gnuradio import blocks, massiveura

import massiveura as mu
from massiveura.flowgraphs.listener import Listener
from massiveura.flowgraphs.loopback import Loopback, receive_chain

pytestmark = pytest.mark.parametrize("feedback", [False, True], ids=["chain", "receiver"])


@pytest.fixture
def loopback(bench, scheme, feedback):
    def make(frames=0, **options):
        bench.top = Loopback(scheme, 3, 16, 12, frames, feedback=feedback, **options)
        return bench.top

    return make


def decode_more(bench, frames=5):
    """Wait for more frames, and return how many messages they lost."""
    counter = bench.top.counter
    before = counter.totals
    goal = before.frames - before.lost_frames + frames
    bench.until(lambda: counter.totals.frames - counter.totals.lost_frames >= goal)
    return counter.totals.missed - before.missed


def test_a_finite_run_ends_with_its_last_frame_and_can_run_again(bench, loopback, backend):
    top = loopback(frames=4, backend=backend)
    for runs in (1, 2):
        bench.run()
        totals = top.counter.totals
        assert (totals.frames, totals.decoded, totals.error_rate) == (4 * runs, 12 * runs, 0)
        top.source.rewind()


@pytest.mark.parametrize("interruption", ["restart", "unlock"])
def test_an_interruption_costs_only_the_frames_in_flight(bench, loopback, interruption):
    top = loopback()
    top.start()
    for _ in range(3):
        decode_more(bench)
        if interruption == "restart":
            top.stop()
            bench.wait()
            top.start()
        else:
            top.lock()
            top.unlock()
        decode_more(bench)
    totals = top.counter.totals
    assert totals.false <= 0.02 * totals.sent
    assert totals.missed == 3 * totals.lost_frames


def test_a_finite_run_still_ends_after_an_unlock(bench, loopback):
    top = loopback(frames=100)
    top.start()
    decode_more(bench)
    top.lock()
    top.unlock()
    bench.wait()
    assert top.counter.totals.frames == 100


def test_the_load_and_the_channel_change_live(bench, loopback):
    top = loopback()
    frames = bench.collect(top.receive_chain[-1], "frames")
    top.start()
    decode_more(bench)
    top.source.update(users=1)
    top.channel.update(gains=50.0)
    top.receive_chain[-1].update(user_power=10.0)
    bench.until(lambda: frames()[-1][0]["count"] == 1 and frames()[-1][0]["powers"][0] > 25)
    assert top.counter.totals.lost_frames == 0


def test_a_stalled_receiver_stops_the_source(bench, loopback, feedback, monkeypatch):
    released = threading.Event()
    name = "receive" if feedback else "stitch"
    solve = getattr(mu, name)
    monkeypatch.setattr(mu, name, lambda *a, **k: released.wait(120) and solve(*a, **k))
    top = loopback()
    drawn = []
    bench.wire(top.source, "frames", Listener(drawn.append), "in")
    top.start()
    try:
        seen = 0
        while not drawn or len(drawn) > seen:
            seen = len(drawn)
            assert seen < 50, "nothing holds the source back"
            time.sleep(0.3)
    finally:
        released.set()
    assert decode_more(bench, seen + 5) == 0


def test_a_downstream_end_stops_an_endless_source(bench, scheme, feedback):
    source, transmitter = massiveura.traffic_source(scheme, 2), massiveura.transmitter(scheme, 2)
    head = blocks.head(8 * 16, 3 * scheme.frame_length)
    chain = receive_chain(scheme, 16, feedback=feedback)
    bench.wire(source, "frames", transmitter, "payloads")
    bench.wire(transmitter, "ready", source, "next")
    bench.chain(transmitter, massiveura.rayleigh_channel(scheme, 2, 16), head, *chain)
    payloads = bench.payloads(chain[-1])
    bench.run()
    assert {frame: len(each) for frame, each in payloads().items()} == {0: 2, 1: 2, 2: 2}


def test_an_unexpected_error_ends_the_flowgraph_and_is_raised(
    bench, loopback, feedback, monkeypatch
):
    def exhausted(*_, **__):
        raise MemoryError("no room")

    monkeypatch.setattr(mu, "receive" if feedback else "stitch", exhausted)
    loopback()
    with pytest.raises(MemoryError, match="no room"):
        bench.run()


def test_run_stops_an_endless_flowgraph_when_a_message_sink_fails(bench, loopback):
    top = loopback()
    bench.wire(top.receive_chain[-1], "frames", Listener(lambda _: 1 / 0), "in")
    watchdog = threading.Timer(120, top.stop)
    watchdog.daemon = True
    watchdog.start()
    with pytest.raises(ZeroDivisionError):
        massiveura.run(top)
    assert watchdog.is_alive()
    watchdog.cancel()


def test_a_misspelt_update_lists_the_settings(loopback):
    top = loopback()
    decision = massiveura.activity_decision("testbed", threshold=1.0)
    for block in (top.channel, top.receive_chain[-1], decision):
        with pytest.raises(ValueError, match=r"must be one of .* not 'gain'"):
            block.update(gain=1.0)
