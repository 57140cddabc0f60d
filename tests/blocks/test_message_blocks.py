"""Messages of any length, through the blocks."""

import time

import pmt
import pytest
from gnuradio import massiveura
from gnuradio.massiveura.pdus import frame_pdu, make_pdu

import massiveura as mu
from massiveura.messages import split_message

TESTBED = mu.Scheme.preset("testbed")


def test_messages_of_any_length_cross_a_channel_and_one_too_long_is_skipped(bench):
    messages = [b"", b"hi", bytes(12), "Grüße, 世界".encode() * 5]
    splitter, joiner = massiveura.message_splitter(TESTBED), massiveura.message_joiner(TESTBED)
    transmitter, receiver = massiveura.transmitter(TESTBED, 6), massiveura.receiver(TESTBED, 8)
    bench.wire(splitter, "payloads", transmitter, "payloads")
    bench.chain(transmitter, massiveura.rayleigh_channel(TESTBED, 6, 8), receiver)
    bench.wire(receiver, "payloads", joiner, "payloads")
    joined = bench.collect(joiner, "messages")
    pdus = [make_pdu({}, message) for message in [*messages, bytes(2045)]]
    bench.post(splitter, "messages", *pdus, pmt.PMT_T)
    bench.run()
    assert {data.tobytes(): metadata["parts"] for metadata, data in joined()} == dict(
        zip(messages, [1, 1, 2, 10], strict=True)
    )
    assert all(metadata["confidence"] > 0.5 for metadata, _ in joined())
    assert (splitter.skipped, joiner.undelivered) == (2, 0)


@pytest.mark.parametrize("ending", ["timeout", "end", "stop"])
def test_an_incomplete_message_is_reported_however_the_wait_ends(bench, ending):
    joiner = massiveura.message_joiner(TESTBED, timeout=0.2 if ending == "timeout" else 1000)
    reports, joined = bench.collect(joiner, "status"), bench.collect(joiner, "messages")
    one, other = split_message(TESTBED, b"a" * 20), split_message(TESTBED, b"b" * 20)
    bench.post(joiner, "payloads", frame_pdu(one[1:] + other, frame=0), done=ending == "end")
    bench.top.start()
    bench.until(reports if ending == "timeout" else joined)
    if ending != "end":
        bench.top.stop()
    bench.wait()
    assert [data.tobytes() for _, data in joined()] == [b"b" * 20]
    ((metadata, text),) = reports()
    assert metadata["kind"] == "incomplete"
    assert b"2 of its 3 payloads arrived" in text.tobytes()


@pytest.mark.parametrize("apart", [0.5, 1.8e9])
def test_a_slow_replay_of_two_receivers_loses_no_message(bench, apart):
    joiner = massiveura.message_joiner(TESTBED, timeout=0.05)
    joined = bench.collect(joiner, "messages")
    one, other = split_message(TESTBED, b"a" * 20), split_message(TESTBED, b"b" * 20)
    bench.top.start()
    for step, pair in enumerate(zip(one, other, strict=True)):
        for start, payload in zip((0, apart), pair, strict=True):
            pdu = make_pdu({"time": start + 0.04 * step}, payload)
            bench.post(joiner, "payloads", pdu, done=False)
        time.sleep(0.15)
    joiner.finish()
    bench.wait()
    assert (len(joined()), joiner.undelivered) == (2, 0)


@pytest.mark.parametrize("step", [4.0, 1000.0])
def test_a_message_times_out_by_the_times_of_later_frames(bench, step):
    joiner = massiveura.message_joiner(TESTBED, timeout=999)
    first = make_pdu({"time": 0.0}, split_message(TESTBED, bytes(20))[0])
    later = [frame_pdu([], time=step * n) for n in range(1, 260)]
    bench.post(joiner, "payloads", first, *later, done=False)
    reports = bench.collect(joiner, "status")
    bench.top.start()
    bench.until(reports)
