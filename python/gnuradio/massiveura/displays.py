"""Qt displays for PDUs. They and the console need Qt, so the package imports neither."""

from __future__ import annotations

import atexit
import gc
import html
import math
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets, sip

from massiveura import checks
from massiveura.monitoring import payload_text

from .block import Block
from .pdus import Pmt, frame_entries, pdu_data, pdu_field, pdu_number

_HEADINGS = ("Payload", "As text", "Power (dB)", "Confidence")
_REFRESH_MS = 200
COLOURS = ("#1f4e9c", "#d9541e", "#2a8c55", "#7a4ca0")


class _View(NamedTuple):
    title: str
    rows: list[tuple[str, ...]]


def _destroy_at_exit(reference: weakref.ref[QtWidgets.QWidget]) -> None:
    """Get ahead of PyQt, which now and then crashes when a plot's parts go while it lists them."""
    if (widget := reference()) is not None and not sip.isdeleted(widget):
        sip.delete(widget)
    del widget
    gc.collect()


class Display(Block):
    """The block's thread only replaces attributes; the GUI thread draws them on a timer."""

    def __init__(self, widget: QtWidgets.QWidget, refresh_ms: int = _REFRESH_MS) -> None:
        super().__init__()
        self.widget = widget
        atexit.register(_destroy_at_exit, weakref.ref(widget))
        self._timer = QtCore.QTimer(widget)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(refresh_ms)

    def refresh(self) -> None:
        """Draw the latest state. Call it from the GUI thread only."""
        raise NotImplementedError


class pdu_plot(Display):
    """Plot the vector of the latest PDU. Put `widget` into a Qt layout.

    Args:
        curves: Their names. The vector is cut evenly among them. The first is drawn as a line,
            the others as dots.

    Message ports:
        in: PDUs of floats.
    """

    def __init__(
        self,
        title: str = "",
        x_label: str = "",
        y_label: str = "",
        y_range: tuple[float, float] = (0, 1),
        curves: Sequence[str] = ("",),
    ) -> None:
        checks.integer("the number of curves", len(curves), 1, len(COLOURS))
        super().__init__(white_plot(title, x_label, y_label))
        plot = self.widget.getPlotItem()
        plot.setYRange(*y_range)
        if len(curves) > 1:
            plot.addLegend(offset=(-10, 10), labelTextColor="k")
        line: dict[str, Any] = {"pen": {"color": COLOURS[0], "width": 2}, "antialias": True}
        dots = [
            {"pen": None, "symbolPen": None, "symbolBrush": colour, "symbolSize": 6}
            for colour in COLOURS[1 : len(curves)]
        ]
        self._curves = [
            plot.plot(name=html.escape(name), **style)
            for name, style in zip(curves, [line, *dots], strict=True)
        ]
        self._latest = np.empty((len(curves), 0))
        self.listen("in", self._note_values)

    def refresh(self) -> None:
        for curve, values in zip(self._curves, self._latest, strict=True):
            curve.setData(values, connect="finite")

    def _note_values(self, pdu: Pmt) -> None:
        values, curves = pdu_data(pdu), len(self._curves)
        if values.size % curves:
            raise ValueError(f"its {values.size} values do not divide among {curves} curves")
        self._latest = values.astype(float).reshape(curves, values.size // curves)


class message_display(Display):
    """Show the latest frame's messages, strongest first. Put `widget` into a Qt layout.

    Message ports:
        frames (in): Frame PDUs from a stitcher or a receiver.
        errors (in): An error counter's output, if the error rate should show too.
    """

    def __init__(self, max_rows: int = 100) -> None:
        super().__init__(QtWidgets.QWidget())
        self._max_rows = checks.integer("max_rows", max_rows, 1)
        self._latest = _View("Waiting for a frame", [])
        self._errors = ""
        self._shown: _View | None = None
        self._title, self._footer, self._table = plain_label(), plain_label(), _table()
        layout = QtWidgets.QVBoxLayout(self.widget)
        for part in (self._title, self._table, self._footer):
            layout.addWidget(part)
        self.listen("frames", self._note_frame)
        self.listen("errors", self._note_errors)

    def refresh(self) -> None:
        view = self._latest
        self._footer.setText(self._errors)
        if view is self._shown:
            return
        self._shown = view
        self._title.setText(view.title)
        self._table.setRowCount(len(view.rows))
        for row, cells in enumerate(view.rows):
            for column, text in enumerate(cells):
                item = QtWidgets.QTableWidgetItem(text)
                item.setTextAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
                self._table.setItem(row, column, item)

    def _note_frame(self, pdu: Pmt) -> None:
        payloads = frame_entries(pdu)
        unknown = [math.nan] * len(payloads)
        powers, confidences = (pdu_field(pdu, key, unknown) for key in ("powers", "confidences"))
        messages = sorted(zip(powers, confidences, payloads, strict=True), reverse=True)
        flags = "".join(f", {flag}" for flag in ("overloaded", "lost") if pdu_field(pdu, flag))
        self._latest = _View(
            f"Frame {pdu_number(pdu, 'frame')}: {len(payloads)} messages{flags}",
            [_row(*message) for message in messages[: self._max_rows]],
        )

    def _note_errors(self, pdu: Pmt) -> None:
        frames, sent, missed, false = (
            pdu_number(pdu, key) for key in ("frames", "sent", "missed", "false")
        )
        self._errors = (
            f"Pe {pdu_field(pdu, 'error_rate', math.nan):.4f} over {frames} frames: "
            f"{sent} sent, {missed} missed, {false} false"
        )


def _row(power: float, confidence: float, payload: bytes) -> tuple[str, ...]:
    decibels = 10 * math.log10(power) if power > 0 else math.nan
    return payload.hex(), payload_text(payload), f"{decibels:z.1f}", f"{confidence:.3f}"


def white_plot(title: str, x_label: str, y_label: str) -> Any:
    """A pyqtgraph widget that never takes its texts for markup."""
    import pyqtgraph  # after PyQt5, so that it does not pick another binding

    widget = pyqtgraph.PlotWidget(background="w")
    plot = widget.getPlotItem()
    plot.setTitle(html.escape(title), color="k")
    for side, label in (("bottom", x_label), ("left", y_label)):
        plot.getAxis(side).setTextPen("k")
        plot.setLabel(side, html.escape(label), color="k")
    plot.setContentsMargins(4, 4, 16, 4)
    plot.showGrid(x=True, y=True, alpha=0.15)
    return widget


def plain_label() -> QtWidgets.QLabel:
    """A label that never takes its text for markup."""
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    return label


def _table() -> QtWidgets.QTableWidget:
    table = QtWidgets.QTableWidget(0, len(_HEADINGS))
    table.setHorizontalHeaderLabels(_HEADINGS)
    table.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.FixedFont))
    table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
    table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
    table.horizontalHeader().setSectionResizeMode(0, QtWidgets.QHeaderView.ResizeToContents)
    table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 6)
    table.verticalHeader().hide()
    table.setMinimumWidth(72 * table.fontMetrics().horizontalAdvance("0"))
    return table
