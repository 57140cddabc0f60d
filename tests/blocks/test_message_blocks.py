"""Messages of any length, through the blocks."""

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
