"""Run the compiled dashboard from the current folder, move its sliders, and print what it shows."""

import json
import math
import sys
import time

from gnuradio import massiveura
from gnuradio.massiveura.pdus import pdu_field
from PyQt5 import QtWidgets

from massiveura.flowgraphs.listener import Listener

sys.path.insert(0, ".")
from loopback_dashboard import loopback_dashboard

app = QtWidgets.QApplication([])
dashboard = loopback_dashboard()
noise_variances = []
listener = Listener(lambda pdu: noise_variances.append(pdu_field(pdu, "noise_variance")))
dashboard.msg_connect(dashboard.stitcher, "frames", listener, "in")
table = dashboard.messages.widget.findChild(QtWidgets.QTableWidget)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the dashboard does not update"
        app.processEvents()
        time.sleep(0.02)


def plotted(curve):
    values = dashboard.powers_plot.widget.listDataItems()[curve].yData
    return [] if values is None else values.tolist()


def look(users):
    wait_until(lambda: table.rowCount() == users and dashboard.counter.totals.frames)
    wait_until(lambda: 0.8 * users <= sum(power > -4 for power in plotted(0)) <= users)
    wait_until(lambda: dashboard.errors_plot.widget.listDataItems()[0].yData is not None)
    dashboard.messages.refresh()
    return {
        "noise_db": 10 * math.log10(noise_variances[-1]),
        "powers_db": [float(table.item(row, 2).text()) for row in range(table.rowCount())],
        "curves": [plotted(curve)[:4] for curve in (0, 1)],
        "labels": [w.text() for w in dashboard.messages.widget.findChildren(QtWidgets.QLabel)],
    }


dashboard.start()
try:
    dashboard.show()
    before = look(users=50)
    # The channel is downstream of the source, so a frame of 5 users also has the new noise.
    for control, value in ((dashboard._ebn0_db_win, 10), (dashboard._users_win, 5)):
        control.findChild(QtWidgets.QDoubleSpinBox).setValue(value)
    after = look(users=5)
finally:
    dashboard.stop()
    dashboard.wait()
massiveura.raise_failure()
print(json.dumps([before, after]))
