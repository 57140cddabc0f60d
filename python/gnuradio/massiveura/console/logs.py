"""The scrolling logs of messages and of reports. Neither widget interprets markup."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from massiveura.monitoring import Notice, Sighting, StreamScale, payload_text

from .style import INK, VERDICTS

_INDEX_COLUMN, _TEXT_COLUMN = 3, 5
_HEX_BYTES_SHOWN = 16  # chosen: the presets' payloads fit
_SAMPLE_CELLS = ("00000.000", "Carrier (Hz)", "SNR (dB)", "Index", "00" * 12)  # for the widths


class _MessageTable(QtCore.QAbstractTableModel):
    """Formats only the cells in view, so its cost does not grow with the traffic."""

    def __init__(self, scale: StreamScale) -> None:
        super().__init__()
        self.scale = scale
        self.rows: Sequence[Sighting] = ()

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: Any = None) -> int:
        return _TEXT_COLUMN + 1

    def headerData(self, column: int, _orientation: Any, role: int = 0) -> Any:
        carrier_unit = "Hz" if self.scale.sample_rate else "%"
        time, carrier = f"Time ({self.scale.time_unit})", f"Carrier ({carrier_unit})"
        if role == QtCore.Qt.DisplayRole:
            return (time, carrier, "SNR (dB)", "Index", "Payload", "As text")[column]
        return _alignment(column) if role == QtCore.Qt.TextAlignmentRole else None

    def data(self, index: QtCore.QModelIndex, role: int = 0) -> Any:
        if role == QtCore.Qt.DisplayRole:
            return self._cell(self.rows[index.row()], index.column())
        return _alignment(index.column()) if role == QtCore.Qt.TextAlignmentRole else None

    def _cell(self, message: Sighting, column: int) -> str:
        if column == _TEXT_COLUMN:
            return payload_text(message.payload)
        if column == _TEXT_COLUMN - 1:
            is_cut = len(message.payload) > _HEX_BYTES_SHOWN
            return message.payload[:_HEX_BYTES_SHOWN].hex() + "…" * is_cut
        value, form = (
            (message.sample * self.scale.time_per_sample, "z.3f"),
            (message.carrier * self.scale.symbol_rate, "+z,.0f"),
            (message.snr_db, "z.1f"),
            (message.modulation_index, ".3f"),
        )[column]
        return format(value, form) if math.isfinite(value) else ""


class MessageLog(QtWidgets.QTableView):
    """Follows the newest message, and stands still while it is scrolled back."""

    def __init__(self, scale: StreamScale) -> None:
        super().__init__()
        self._table = _MessageTable(scale)
        self.setModel(self._table)
        font = QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.FixedFont)
        font.setStyleHint(QtGui.QFont.Monospace)
        self.setFont(font)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setAlternatingRowColors(True)
        self.setSelectionMode(QtWidgets.QAbstractItemView.NoSelection)
        self.setFocusPolicy(QtCore.Qt.NoFocus)
        metrics = QtGui.QFontMetrics(font)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(metrics.height() + 4)
        self.horizontalHeader().setStretchLastSection(True)
        for column, cell in enumerate(_SAMPLE_CELLS):
            self.setColumnWidth(column, metrics.horizontalAdvance(cell + "000"))
        self.hideColumn(_INDEX_COLUMN)
        self._is_following = True
        self.verticalScrollBar().actionTriggered.connect(self._note_scrolling)
        self.verticalScrollBar().rangeChanged.connect(self._stay_at_end)

    def draw(self, messages: Sequence[Sighting], scale: StreamScale) -> None:
        shown = self._table.rows
        is_news = bool(messages) and not (shown and shown[-1] is messages[-1])
        if is_news and self._is_following:
            self._table.beginResetModel()
            self._table.rows, self._table.scale = list(messages), scale
            self._table.endResetModel()
            self.setColumnHidden(_INDEX_COLUMN, math.isnan(messages[-1].modulation_index))
            self.scrollToBottom()

    def _note_scrolling(self, _action: int) -> None:
        bar = self.verticalScrollBar()
        self._is_following = bar.sliderPosition() >= bar.maximum()

    def _stay_at_end(self, _low: int, high: int) -> None:
        if self._is_following:
            self.verticalScrollBar().setValue(high)


class ReportLog(QtWidgets.QPlainTextEdit):
    """The receiver's reports, warnings in red."""

    def __init__(self, most_lines: int) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.setMaximumBlockCount(most_lines)
        self._latest: Notice | None = None

    def draw(self, notices: Sequence[Notice], scale: StreamScale) -> None:
        seen = [place for place, notice in enumerate(notices) if notice is self._latest]
        for notice in list(notices)[seen[0] + 1 if seen else 0 :]:
            style = QtGui.QTextCharFormat()
            style.setForeground(QtGui.QColor(VERDICTS["bad"] if notice.is_warning else INK))
            self.setCurrentCharFormat(style)
            time = notice.sample * scale.time_per_sample
            self.appendPlainText(f"{time:.2f} {scale.time_unit}: {notice.message}")
            self._latest = notice


def _alignment(column: int) -> int:
    side = QtCore.Qt.AlignRight if column < _TEXT_COLUMN - 1 else QtCore.Qt.AlignHCenter
    if column == _TEXT_COLUMN:
        side = QtCore.Qt.AlignLeft | QtCore.Qt.AlignAbsolute
    return int(side | QtCore.Qt.AlignVCenter)
