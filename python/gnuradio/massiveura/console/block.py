"""The console's block: it takes the PDUs, and lays out the panels."""

from __future__ import annotations

import math
from collections import deque

from PyQt5 import QtWidgets

from massiveura import checks
from massiveura.monitoring import AirHistory, Bulletin, Sighting, StreamScale
from massiveura.monitoring.history import MAX_LOG_LINES, MAX_NOTICES
from massiveura.monitoring.indicators import indicators

from ..displays import Display
from ..pdus import Pmt, pdu_data
from ..radio.monitor_port import MONITOR_PORT
from .air_map import AirMap
from .logs import MessageLog, ReportLog
from .meters import AntennaMeter, IndicatorRow
from .style import STYLE_SHEET, panel

_REFRESH_MS = 330  # tuned: drawing then takes about a tenth of a core
_MOST_WAITING = 600  # derived: a minute of a receiver's PDUs
# Any would do: it only numbers the axes of the empty map.
_SCALE_UNTIL_KNOWN = StreamScale(frame_samples=5e4, samples_per_symbol=10, sample_rate=1e6)


class console(Display):
    """Show what a radio receiver hears. Put `widget` into a Qt layout.

    Args:
        title: The caption of the map.
        span: The seconds that the map shows, or 0 to fit them to the traffic.

    Message ports:
        monitor (in): The `monitor` output of a `radio_receiver`.
        messages (in): PDUs of bytes, such as joined long messages, for a log of their own.

    Attributes:
        history: What is shown. It belongs to the GUI thread.
    """

    def __init__(self, title: str = "", span: float = 0.0) -> None:
        if checks.finite("span", span) < 0:
            raise ValueError(f"span must be seconds, or 0 for automatic, not {span:g}")
        super().__init__(QtWidgets.QFrame(), _REFRESH_MS)
        self.history = AirHistory(_SCALE_UNTIL_KNOWN)
        self._waiting: deque[tuple[Bulletin, StreamScale]] = deque(maxlen=_MOST_WAITING)
        self._waiting_messages: deque[bytes] = deque(maxlen=MAX_LOG_LINES)
        self._whole_messages: deque[Sighting] = deque(maxlen=MAX_LOG_LINES)
        self._is_drawn = False

        scale = self.history.scale
        self._indicators = IndicatorRow(indicators(self.history.status, scale))
        self._map, self._antennas = AirMap(span), AntennaMeter()
        self._log, self._reports = MessageLog(scale), ReportLog(MAX_NOTICES)
        self._whole_log = MessageLog(scale)
        self._tabs = QtWidgets.QTabWidget()
        self._hold = QtWidgets.QCheckBox("Hold the picture")
        self._lay_out(title or "Messages on the air")
        self.listen(MONITOR_PORT, self._note_observation)
        self.listen("messages", self._note_message)

    def refresh(self) -> None:
        self._take_waiting()
        if self._is_drawn or self._hold.isChecked():
            return
        self._is_drawn = True
        history = self.history
        self._indicators.draw(indicators(history.status, history.scale))
        self._map.draw(history)
        self._antennas.draw(history.status)
        self._log.draw(history.log, history.scale)
        self._whole_log.draw(self._whole_messages, history.scale)
        if self._whole_messages and self._tabs.count() == 1:
            self._tabs.setCurrentIndex(self._tabs.addTab(self._whole_log, "Whole messages"))
        self._reports.draw(history.notices, history.scale)

    def _note_observation(self, pdu: Pmt) -> None:
        self._waiting.append(Bulletin.from_json(pdu_data(pdu).tobytes()))

    def _note_message(self, pdu: Pmt) -> None:
        self._waiting_messages.append(pdu_data(pdu).tobytes())

    def _take_waiting(self) -> None:
        while self._waiting:
            observation, scale = self._waiting.popleft()
            if not self.history.continues_with(observation, scale):
                self.history = AirHistory(scale)
            self.history.absorb(observation)
            self._is_drawn = False
        while self._waiting_messages:
            place = self.history.now / self.history.scale.time_per_sample
            message = self._waiting_messages.popleft()
            self._whole_messages.append(Sighting(place, math.nan, math.nan, math.nan, message))
            self._is_drawn = False

    def _lay_out(self, title: str) -> None:
        for column in (1, 2):  # the PDU of a whole message has no carrier or SNR
            self._whole_log.hideColumn(column)
        self._tabs.addTab(self._log, "Message log")
        self._tabs.setCornerWidget(self._hold)
        grid = QtWidgets.QGridLayout(self.widget)
        grid.addWidget(self._indicators, 0, 0, 1, 2)
        grid.addWidget(panel(title, self._map), 1, 0)
        grid.addWidget(panel("Antennas", self._antennas), 1, 1)
        grid.addWidget(panel(self._tabs), 2, 0)
        grid.addWidget(panel("Reports", self._reports), 2, 1)
        grid.setRowStretch(1, 2)
        grid.setRowStretch(2, 1)
        grid.setColumnStretch(0, 5)
        grid.setColumnStretch(1, 2)
        for part in (self._map, self._antennas, self._tabs, self._reports):
            part.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.widget.setObjectName("console")
        self.widget.setStyleSheet(STYLE_SHEET)
        self.widget.setMinimumSize(1000, 640)
