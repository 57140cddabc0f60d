"""Show made-up bulletins on the console, and print what its plots and its log then hold."""

import json
import math

import numpy as np
from gnuradio.massiveura.console import console
from gnuradio.massiveura.console.air_map import AirMap
from gnuradio.massiveura.console.meters import AntennaMeter, IndicatorRow
from gnuradio.massiveura.pdus import make_pdu
from PyQt5 import QtCore, QtWidgets
from pyqtgraph import PlotCurveItem

from massiveura.monitoring import Bulletin, Notice, Sighting, StreamScale
from massiveura.radio import Status

SCALE = StreamScale(frame_samples=100, samples_per_symbol=10, sample_rate=1e6)
app = QtWidgets.QApplication([])


def tell(display, sightings=(), notices=(), **status):
    text = Bulletin(list(sightings), list(notices), Status(**status)).to_json(SCALE)
    display._handle_monitor(make_pdu({}, text))
    display.refresh()


def curves(plot):
    shown = (item for item in plot.items if isinstance(item, PlotCurveItem))
    return [np.column_stack(curve.getData()).tolist() for curve in shown]


def look(display):
    plots = [display.widget.findChild(AirMap).getItem(row, 0) for row in range(3)]
    meter = display.widget.findChild(AntennaMeter).getPlotItem()
    (bars,) = meter.items
    view = display.widget.findChild(QtWidgets.QTableView)
    table = view.model()
    shown = [n for n in range(table.columnCount()) if not view.isColumnHidden(n)]
    return {
        "views": [plot.viewRange() for plot in plots],
        "curves": [curves(plot) for plot in plots],
        "levels": np.add(bars.opts["x0"], bars.opts["width"]).tolist(),
        "brushes": bars.opts["brushes"],
        "meter": meter.viewRange(),
        "headings": [table.headerData(n, QtCore.Qt.Horizontal) for n in shown],
        "log": [[table.index(row, n).data() for n in shown] for row in range(table.rowCount())],
        "reports": display.widget.findChild(QtWidgets.QPlainTextEdit).toPlainText(),
    }


seen = {}
display = console(span=0.5)
tell(display, [Sighting(100_000, 0.3, 5, 1, b"old")], sample=200_000, load=9)
tell(display, sample=1_600_000, load=1)
tell(
    display,
    [Sighting(1_700_000, -0.02, 1, 1, b"a" * 17), Sighting(1_800_000, 0.05, 19, 1, b"b" * 16)],
    [Notice(1_650_000, "locked", "found", False), Notice(1_750_000, "gap", "lost", True)],
    sample=2_000_000,
    load=2.5,
    interference_db=17,
    antenna_levels_db=(-12, -31, -math.inf),
    antenna_states=("ok", "ok", "silent"),
)
seen["fixed"] = look(display)
tile = display.widget.findChild(IndicatorRow).findChild(QtWidgets.QFrame)
seen["type sizes"] = [label.font().pointSizeF() for label in tile.findChildren(QtWidgets.QLabel)]
hold = display.widget.findChild(QtWidgets.QCheckBox)
hold.setChecked(True)
tell(display, sample=3_000_000)
seen["held"] = look(display)
hold.setChecked(False)
display.refresh()
seen["let go"] = look(display)
tell(display, sample=1000)
seen["restarted"] = look(display)

display = console()
for name, sightings, sample in [
    ("begun", [], 100),
    ("sparse", [], 60_000_000),
    ("crowded", [Sighting(60_000_000 + 1000 * n, 0, 0, 1, b"") for n in range(900)], 60_900_000),
]:
    tell(display, sightings, sample=sample)
    seen[name] = look(display)["views"][0][0]
tell(display, [Sighting(-3, 0, 9, 1, b"chip", 0.5081)], sample=61_100_000)
seen["chip"] = look(display)
print(json.dumps(seen))
