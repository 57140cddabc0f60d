"""Several radio receivers into one merger."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import massiveura
from gnuradio.massiveura.pdus import frame_pdu, make_pdu

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic
from massiveura.messages import split_message

ALOHA = mu.Scheme.preset("aloha")


def test_namesakes_that_end_apart_are_merged_and_joined(bench):
    first, second, third = split_message(ALOHA, b"a message in parts")
    (same,) = split_message(ALOHA, b"same")
    air, merger = [first, same, second, same, same, third], massiveura.message_merger(wait=1000)
    for n, heard in enumerate([[0, 1, 2, 3], [0, 2, 3, 4, 5]]):
        channel = PacketChannel(ALOHA, 4, 4, gains=ALOHA.snr(16 + 14 * n), seed=n)
        starts = 100 + 2100 * (np.array(heard) + 9 * n)
        samples = channel.receive(Traffic([air[index] for index in heard], starts))
        receiver = massiveura.radio_receiver(ALOHA, 4, 5e5, 4, separate_streams=False, name="pi")
        bench.chain(bench.source(samples), receiver)
        bench.wire(receiver, "payloads", merger, "payloads")
    joiner = massiveura.message_joiner(ALOHA)
    bench.wire(merger, "merged", joiner, "payloads")
    merged, joined = bench.collect(merger, "merged"), bench.collect(joiner, "messages")
    bench.run()
    counts = [(data.tobytes(), len(metadata["heard_by"])) for metadata, data in merged()]
    assert counts == list(zip(air, [2, 1, 2, 2, 1, 1], strict=True))
    strong, weak = (best := merged()[0][0])["heard_by"]
    assert best["snr_db"] == strong["snr_db"] > weak["snr_db"]
    assert best["receiver"] == strong["receiver"] != weak["receiver"]
    assert [data.tobytes() for _, data in joined()] == [b"same"] * 3 + [b"a message in parts"]


@pytest.mark.parametrize("ending", ["wait", "end", "stop"])
def test_messages_come_out_however_the_wait_ends_and_merge_again(bench, ending):
    near, far = (massiveura.message_merger(0.1 if ending == "wait" else 1000) for _ in range(2))
    bench.wire(near, "merged", far, "payloads")
    merged = bench.collect(far, "merged")
    copies = [make_pdu({"receiver": name, "time": 5.0 * n}, b"x") for n, name in enumerate("ab")]
    bad = pmt.PMT_T, frame_pdu([b"x"]), make_pdu({"time": "noon"}, b"x")
    bench.post(near, "payloads", *bad, *copies, done=ending == "end")
    bench.top.start()
    if ending == "wait":
        bench.until(merged)
    if ending != "end":
        bench.top.stop()
    bench.wait()
    ((metadata, _),) = merged()
    assert {each["receiver"] for each in metadata["heard_by"]} == {"a", "b"}
    assert (near.skipped, near.late) == (3, 0)


def test_a_stop_waits_for_the_message_that_is_being_handled(bench):
    is_inside = threading.Event()

    class slow_merger(massiveura.message_merger):
        def _add(self, pdu):
            is_inside.set()
            time.sleep(0.3)
            super()._add(pdu)

    merged = bench.collect(merger := slow_merger(1000), "merged")
    bench.post(merger, "payloads", make_pdu({"receiver": "a", "time": 0.0}, b"x"), done=False)
    bench.top.start()
    assert is_inside.wait(10)
    bench.top.stop()
    bench.wait()
    assert len(merged()) == 1
