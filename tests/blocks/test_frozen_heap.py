"""Blocks find their flowgraph even when the garbage collector no longer sees it."""

import subprocess
import sys
import time

import pmt
import pytest
from gnuradio import blocks, massiveura

from massiveura.flowgraphs.listener import Listener

PROGRAM = """
import gc, sys, threading, time
import numpy as np, pmt
from gnuradio import blocks, gr, massiveura
import massiveura as mu
from massiveura.flowgraphs.listener import Listener

scheme, when = mu.Scheme(32, 8, (0, 5, 5, 5, 5, 6, 6, 8, 8, 8)), sys.argv[1]

def built(receive):
    if when == "before":
        gc.freeze()
    top, heard = gr.top_block(), []
    strobe = blocks.message_strobe(pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(3, [1, 2, 3])), 20)
    sender = massiveura.transmitter(scheme)
    receiver = massiveura.radio_receiver(scheme, 1, 1e5, 1, timing="aligned", receiver=receive)
    top.parts = strobe, sender, receiver, Listener(heard.append)
    top.msg_connect(strobe, "strobe", sender, "payloads")
    top.connect(sender, receiver)
    top.msg_connect(receiver, "payloads", top.parts[-1], "in")
    if when == "after":
        gc.freeze()
    return top, heard

for run in (lambda top: (top.start(), top.wait()), gr.top_block.run, massiveura.run):
    top, _ = built(lambda *_: 1 / 0)
    try:
        run(top)
        massiveura.raise_failure()
    except ZeroDivisionError:
        print("ended")

def slow(*_):
    began.set()
    stopping.wait()
    time.sleep(0.1)
    return mu.DecodeResult("numpy", payloads=[b"abc"])

began, stopping = threading.Event(), threading.Event()
top, heard = built(slow)
top.start()
began.wait()
stopping.set()
top.stop()
top.wait()
print("wound down" if heard else "lost")
"""


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_failure_ends_the_wait_and_a_stop_winds_down_after_a_freeze(when):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, when], capture_output=True, text=True, timeout=120
    )
    assert (done.stdout.count("ended\n"), "wound down\n" in done.stdout) == (3, True), done.stderr


def test_a_block_says_so_if_it_cannot_find_its_flowgraph(bench, capfd):
    strobe, listener = blocks.message_strobe(pmt.PMT_T, 10), Listener(lambda _: 1 / 0)
    bench.wire(strobe, "strobe", listener, "in")
    type(bench.top).start.__wrapped__(bench.top)
    log = []
    while "wait() may not return" not in "".join(log) and len(log) < 2400:
        time.sleep(0.1)
        log += capfd.readouterr()
    with pytest.raises(ZeroDivisionError):
        massiveura.raise_failure()
    assert "wait() may not return" in "".join(log)
