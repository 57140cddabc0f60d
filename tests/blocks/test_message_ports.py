"""Several producers into one block, and listeners that are slower than their producers."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, massiveura
from gnuradio.massiveura import listeners
from gnuradio.massiveura.pdus import make_pdu

from massiveura.flowgraphs.listener import Listener


class Gate(gr.basic_block):
    """A listener that is not ours, and takes nothing until it is opened."""

    def __init__(self):
        super().__init__("gate", None, None)
        self.is_open, self.count = threading.Event(), 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, _):
        self.is_open.wait(120)
        self.count += 1

    def waiting(self):
        return self.nmsgs(pmt.intern("in"))


@pytest.fixture
def gate(bench):
    gate = Gate()
    yield gate
    gate.is_open.set()


def behind(bench, kind):
    """A block, its input, and the block and port at which each message comes out."""
    if kind == "joiner":
        return (block := massiveura.message_joiner("aloha")), "payloads", block, "messages"
    if kind == "splitter":
        return (block := massiveura.message_splitter("aloha")), "messages", block, "payloads"
    if kind == "mapper":
        block = massiveura.codeword_mapper("testbed")
    else:
        block = massiveura.burst_transmitter("aloha", 5e5, 4)
    bench.chain(block, blocks.null_sink(gr.sizeof_gr_complex))
    return block, "payloads", block, "sent"


@pytest.mark.parametrize("unlocks", [False, True])
@pytest.mark.parametrize("kind", ["joiner", "splitter", "mapper", "transmitter"])
def test_a_block_outlasts_all_its_producers(bench, kind, unlocks):
    block, port, *output = behind(bench, kind)
    early, late = massiveura.message_splitter("aloha"), massiveura.message_splitter("aloha")
    for producer in (early, late):
        bench.wire(producer, "payloads", block, port)
    results = bench.collect(*output)
    bench.post(early, "messages", make_pdu({}, b"early"))
    bench.top.start()
    bench.until(lambda: results() and early.finished())
    if unlocks:
        bench.top.lock()
        bench.top.unlock()
        early.finish()
    time.sleep(0.3)  # in which GNU Radio alone would end the block
    before = len(results())
    bench.post(late, "messages", make_pdu({}, b"late"))
    bench.wait()
    assert len(results()) > before


def test_two_traffic_sources_share_a_mapper_to_the_end(bench, scheme):
    mapper = massiveura.codeword_mapper(scheme)
    for frames in (1, 9):
        source = massiveura.traffic_source(scheme, 1, frames=frames)
        bench.wire(source, "frames", mapper, "payloads")
        bench.wire(mapper, "ready", source, "next")
    bench.chain(mapper, blocks.null_sink(gr.sizeof_gr_complex))
    sent = bench.collect(mapper, "sent")
    bench.run()
    assert len(sent()) == 10


def test_a_block_does_not_wait_for_a_producer_that_it_feeds(bench, scheme):
    source, mapper = massiveura.traffic_source(scheme, 1, frames=2), massiveura.transmitter(scheme)
    receiver = massiveura.receiver(scheme, 4)
    bench.wire(source, "frames", mapper, "payloads")
    bench.wire(mapper, "ready", source, "next")
    bench.chain(mapper, massiveura.rayleigh_channel(scheme, 1, 4, gains=1e-6), receiver)
    bench.wire(receiver, "payloads", mapper, "payloads")
    frames = bench.collect(receiver, "frames")
    bench.run()
    assert len(frames()) >= 2


def test_finish_ends_a_block_whose_producers_still_run(bench):
    joiner = massiveura.message_joiner("aloha")
    for _ in range(2):
        bench.wire(massiveura.message_splitter("aloha"), "payloads", joiner, "payloads")
    bench.top.start()
    joiner.finish()
    bench.until(joiner.finished)


def test_a_stock_block_that_has_ended_with_its_first_producer_is_reported(bench, capfd):
    early, late = massiveura.message_splitter("aloha"), massiveura.message_splitter("aloha")
    store, log = blocks.message_debug(), []
    for producer in (early, late):
        bench.wire(producer, "payloads", store, "store")
    early.finish()
    bench.top.start()

    def is_reported():
        bench.post(late, "messages", make_pdu({}, b"late"), done=False)
        log.extend(capfd.readouterr())
        return "has ended with its first producer" in "".join(log)

    bench.until(is_reported)


def counted_frames(bench, scheme, frames, listener):
    """A mapper whose frames reach `listener` through another block."""
    source = massiveura.traffic_source(scheme, 1, frames=frames)
    mapper, splitter = massiveura.codeword_mapper(scheme), massiveura.message_splitter("aloha")
    bench.wire(source, "frames", mapper, "payloads")
    bench.wire(mapper, "ready", source, "next")
    bench.chain(mapper, blocks.null_sink(gr.sizeof_gr_complex))
    bench.wire(mapper, "sent", splitter, "messages")
    bench.wire(splitter, "payloads", listener, "in")


def test_a_slow_listener_holds_the_source_back(bench, scheme, gate, monkeypatch, capfd):
    monkeypatch.setattr(listeners, "_FULL", 8)
    monkeypatch.setattr(listeners, "_STALLED_SECONDS", np.inf)
    counted_frames(bench, scheme, 300, gate)
    bench.top.start()
    bench.until(lambda: gate.waiting() >= 8)
    time.sleep(0.5)
    assert gate.waiting() < 40
    gate.is_open.set()
    bench.wait()
    assert gate.count == 300
    assert "warning" not in "".join(capfd.readouterr())


def test_a_listener_that_has_stalled_is_reported_and_left(bench, scheme, gate, monkeypatch, capfd):
    monkeypatch.setattr(listeners, "_FULL", 8)
    monkeypatch.setattr(listeners, "_STALLED_SECONDS", 0.2)
    counted_frames(bench, scheme, 50, gate)
    bench.top.start()
    bench.until(lambda: gate.waiting() == 49)
    assert "has taken no message for 0.2 s" in "".join(capfd.readouterr())


def test_a_block_that_cannot_wait_says_that_memory_grows(bench, capfd):
    splitter, is_open = massiveura.message_splitter("aloha"), threading.Event()
    listener, log = Listener(lambda _: is_open.wait(120)), []
    bench.wire(splitter, "payloads", listener, "in")
    bench.top.start()

    def is_reported():
        bench.post(splitter, "messages", make_pdu({}, bytes(400)), done=False)
        log.extend(capfd.readouterr())
        return f"messages wait for {listener.alias()}" in "".join(log)

    try:
        bench.until(is_reported)
    finally:
        is_open.set()


def test_last_words_follow_the_last_message():
    heard = []
    source, listener = Listener(print), Listener(lambda message: heard.append(pmt.to_long(message)))
    source.offer("out")
    listener.end_after("in", lambda: heard.append("end"))
    top = gr.top_block()
    top.msg_connect(source, "out", listener, "in")
    top.start()
    for number in range(50):
        source.publish("out", pmt.from_long(number))
    source.finish()
    top.wait()
    assert heard == [*range(50), "end"]
