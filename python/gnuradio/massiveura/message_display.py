"""A Qt table of decoded messages. Only this module needs Qt, so the package does not import it."""

from __future__ import annotations

import math
from typing import NamedTuple

from PyQt5 import QtCore, QtGui, QtWidgets

from massiveura import checks

from .block import Block
from .pdus import Pmt, frame_entries, pdu_field, pdu_number

_HEADINGS = ("Payload", "As text", "Power (dB)", "Confidence")
_REFRESH_MS = 200


class _View(NamedTuple):
    title: str
    rows: list[tuple[str, ...]]


class message_display(Block):
    """Show the latest frame's messages, strongest first. Put `widget` into a Qt layout.

    Message ports:
        frames (in): Frame PDUs from a stitcher or a receiver.
        errors (in): An error counter's output, if the error rate should show too.
    """

    def __init__(self, max_rows: int = 100) -> None:
        super().__init__()
        self._max_rows = checks.integer("max_rows", max_rows, 1)
        # The block's thread only replaces these two; the GUI thread reads them on a timer.
        self._latest = _View("Waiting for a frame", [])
        self._errors = ""
        self._shown: _View | None = None
        self._title, self._footer, self._table = _plain_label(), _plain_label(), _table()
        self.widget = QtWidgets.QWidget()
        layout = QtWidgets.QVBoxLayout(self.widget)
        for part in (self._title, self._table, self._footer):
            layout.addWidget(part)
        self._timer = QtCore.QTimer(self.widget)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)
        self.listen("frames", self._note_frame)
        self.listen("errors", self._note_errors)

    def refresh(self) -> None:
        """Draw the latest state. Call it from the GUI thread only."""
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
                item.setTextAlignment(QtCore.Qt.AlignCenter)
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
    text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in payload)
    decibels = 10 * math.log10(power) if power > 0 else math.nan
    return payload.hex(), text, f"{decibels:.1f}", f"{confidence:.3f}"


def _plain_label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.PlainText)
    return label


def _table() -> QtWidgets.QTableWidget:
    table = QtWidgets.QTableWidget(0, len(_HEADINGS))
    table.setHorizontalHeaderLabels(_HEADINGS)
    table.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.FixedFont))
    table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
    table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeToContents)
    table.horizontalHeader().setStretchLastSection(True)
    table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 6)
    table.verticalHeader().hide()
    table.setMinimumWidth(66 * table.fontMetrics().horizontalAdvance("0"))
    return table
