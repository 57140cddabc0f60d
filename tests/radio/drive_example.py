"""Run a compiled example from the current folder, and write what came of it to outcome.json.

The arguments are its name, and its parameters as JSON.
"""

import importlib
import json
import socket
import sys
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, massiveura

name, parameters = sys.argv[1], json.loads(sys.argv[2])
code = Path(f"{name}.py").read_text()
assert "import uhd" not in code and "import soapy" not in code, "it would search for radios"
app = None
if "PyQt5" in code:
    from PyQt5 import QtWidgets

    app = QtWidgets.QApplication([])
sys.path.insert(0, ".")
top = getattr(importlib.import_module(name), name)(**parameters)


def until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        massiveura.raise_failure()
        assert time.monotonic() < deadline, "the example makes no progress"
        if app:
            app.processEvents()
        time.sleep(0.02)


def listen(block, port):
    store = blocks.message_debug()
    top.msg_connect(block, port, store, "store")
    return lambda: [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())]


def transmit():
    sent, sink = listen(top.transmitter, "sent"), getattr(top, "usrp", None) or top.radio
    top.start()
    if hasattr(top, "strobe"):
        until(lambda: len(sent()) >= 4)
        top.transmitter.finish()
    until(lambda: sink.has_stopped)
    np.save("air.npy", sink.radio.air())
    return {"faults": sink.radio.faults, "rate": float(sink.radio.rate)}


def receive():
    lasts = {"joiner": "messages", "stitcher": "payloads", "decision": "active"}
    last = next((block for block in lasts if hasattr(top, block)), "receiver")
    heard = listen(getattr(top, last), lasts.get(last, "payloads"))
    massiveura.run(top)
    return {"heard": [data.tobytes().hex() for _, data in heard()], **totals()}


def displayed():
    """The points of each curve, and the share of errors."""
    import pyqtgraph

    history = top.display.history
    until(lambda: history.slots >= 60)
    top.display.refresh()
    plots = top.display.widget.findChildren(pyqtgraph.PlotWidget)
    curves = [curve for plot in plots for curve in plot.listDataItems()]
    points = {each.name(): 0 if each.xData is None else len(each.xData) for each in curves}
    return {**points, "errors": (history.missed + history.false) / history.sent}


def loop_back():
    top.start()
    if hasattr(top, "display"):
        return displayed()
    until(lambda: top.receiver.status.messages >= 10)
    return totals()


def echo():
    top.start()
    replies = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.settimeout(120)
        for text in ("hi", "Grüße, 世界: this takes several packets"):
            client.sendto(text.encode(), ("127.0.0.1", parameters["port"]))
            replies.append(client.recv(4096).decode())
    return {"replies": replies}


def totals():
    status = vars(top.receiver.status)
    return {key: status[key] for key in ("messages", "lost_frames", "dropped_frames", "gaps")}


ways = {"transmitter": transmit, "receiver": receive, "loopback": loop_back, "text": echo}
try:
    outcome = ways[name.rpartition("_")[2]]()
finally:
    top.stop()
    top.wait()
massiveura.raise_failure()
Path("outcome.json").write_text(json.dumps(outcome))
