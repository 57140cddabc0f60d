"""Play a stream through a radio receiver into the console, and print what that shows."""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, massiveura
from gnuradio.massiveura.console import console
from gnuradio.massiveura.pdus import make_pdu
from PyQt5 import QtWidgets

from massiveura.monitoring import Bulletin, Notice, Sighting

scheme, path = sys.argv[1:]
samples = np.load(path)
app = QtWidgets.QApplication([])
display = console("<i>title</i>")
display.widget.show()
(log,) = display.widget.findChildren(QtWidgets.QTableView)


def look():
    display.refresh()
    app.processEvents()
    tables = [view.model() for view in display.widget.findChildren(QtWidgets.QTableView)]
    tables.sort(key=lambda table: table is not log.model())
    labels = display.widget.findChildren(QtWidgets.QLabel)
    return {
        "logs": [
            [[table.index(row, n).data() for n in range(6)] for row in range(table.rowCount())]
            for table in tables
        ],
        "labels": [label.text() for label in labels],
        "formats": list({int(label.textFormat()) for label in labels}),
        "reports": display.widget.findChild(QtWidgets.QPlainTextEdit).toPlainText(),
        "antennas": [
            name for ticks in display._antennas.getAxis("left")._tickLevels for _, name in ticks
        ],
        "bars": sorted(
            bar
            for curve in display._map._bars
            for bar in np.column_stack(curve.getData()).reshape(-1, 4).tolist()
        ),
    }


def tell(payloads, notices=()):
    history = display.history
    sightings = [Sighting(history.status.sample, 0, 0, 1, payload) for payload in payloads]
    text = Bulletin(sightings, list(notices), history.status).to_json(history.scale)
    display._handle_monitor(make_pdu({}, text))


seen = {"empty": look()}
top = gr.top_block()
source = blocks.vector_source_c(samples.ravel().tolist(), False, samples.shape[1])
receiver = massiveura.radio_receiver(scheme, samples.shape[1], 5e5, 4, separate_streams=False)
top.connect(source, receiver)
top.msg_connect(receiver, "monitor", display, "monitor")
massiveura.run(top)
seen["received"] = look()

display._handle_monitor(pmt.PMT_T)
display._handle_monitor(make_pdu({}, b"a payload"))
seen["skipped"] = display.skipped

tell([b"filler"] * 100, [Notice(0, "hint", "<b>a hint</b>", True)])
look()
log.verticalScrollBar().triggerAction(QtWidgets.QAbstractSlider.SliderToMinimum)
tell([b"later"])
seen["scrolled back"] = look()
log.verticalScrollBar().triggerAction(QtWidgets.QAbstractSlider.SliderToMaximum)
display._handle_messages(make_pdu({}, "a whole message, 长".encode()))
seen["followed"] = look()
print(json.dumps(seen))
