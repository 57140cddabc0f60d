"""A live display of who is active, beside who truly is. It needs Qt and pyqtgraph."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
from PyQt5 import QtWidgets

from massiveura.monitoring.activity import ActivityHistory

from .displays import COLOURS, Display, plain_label, white_plot
from .items import FRAME_TAG
from .matching import ByOffset, Listing
from .pdus import Pmt, frame_entries, pdu_data, pdu_field, pdu_number

_HELD_SLOTS = 512  # a limit on memory; far more than wait to be paired in a busy band
_BLUE, _RED, _GREEN, _VIOLET = COLOURS
_MARKS = {"detected": ("o", _BLUE), "missed": ("x", _RED), "false": ("t", _VIOLET)}


class activity_display(Display):
    """Show the latest slot's users and a running ROC. Put `widget` into a Qt layout.

    Message ports:
        powers (in): A detector's `powers`, for a codebook of pilots.
        active (in): An activity decision's `active`.
        sent (in): The sender's `sent`, whatever its frame numbers. Without it there is no ROC.
    """

    def __init__(self) -> None:
        super().__init__(QtWidgets.QWidget())
        self.history = ActivityHistory()
        self._lock, self._matcher, self._has_truth = threading.Lock(), ByOffset(), False
        self._snrs: dict[int, np.ndarray] = {}
        self._users = white_plot("Users in the latest slot", "User", "Estimated SNR (dB)")
        roc = white_plot("Running ROC", "False alarm probability", "Miss probability")
        roc.setLogMode(x=True, y=True)
        roc.setRange(xRange=(-6, -1), yRange=(-4, 0))
        for plot in (self._users, roc):
            plot.addLegend(offset=(-10, 4), labelTextColor="k", colCount=4)
        self._marks = {name: _dots(self._users, name, *mark) for name, mark in _MARKS.items()}
        self._marks["sent"] = _dots(self._users, "sent", "o", None, _GREEN, 15)
        self._curve = roc.plot(name="any threshold", pen={"color": _BLUE, "width": 2})
        self._point = _dots(roc, "the decision", "o", _RED)
        self._footer = plain_label()
        grid = QtWidgets.QGridLayout(self.widget)
        grid.addWidget(self._users, 0, 0)
        grid.addWidget(roc, 0, 1)
        grid.addWidget(self._footer, 1, 0, 1, 2)
        self.listen("powers", self._note_powers)
        self.listen("active", self._note_active)
        self.listen("sent", self._note_sent)

    def refresh(self) -> None:
        with self._lock:
            slot, roc, point = self.history.latest, self.history.roc(), self.history.point()
            self._footer.setText(self.history.summary())
        self._curve.setData(*_positive(roc.false_alarm, roc.missed))
        self._point.setData(*_positive(*np.array([point]).T))
        if slot is None:
            return
        for name, users in slot.groups().items():
            self._marks[name].setData(users, slot.snrs_db[users])
        self._users.setXRange(0, len(slot.snrs_db))
        self._users.setYRange(-30, 10 * math.ceil(max(slot.snrs_db.max(), 0) / 10 + 0.5))

    def _note_powers(self, pdu: Pmt) -> None:
        noise = pdu_field(pdu, "noise_variance") or 1.0
        self._snrs[pdu_number(pdu, FRAME_TAG)] = pdu_data(pdu) / noise
        if len(self._snrs) > _HELD_SLOTS:
            del self._snrs[next(iter(self._snrs))]

    def _note_sent(self, pdu: Pmt) -> None:
        self._has_truth = True
        self._matcher.sent.append(_listing(pdu))

    def _note_active(self, pdu: Pmt) -> None:
        for port in ("powers", "sent"):  # which left first, but may wait in their own queues
            self.handle_waiting(port)
        found = _listing(pdu)
        if found.number not in self._snrs:
            raise ValueError("its slot's powers are missing: connect the detector's 'powers'")
        with self._lock:
            if not self._has_truth:
                self.history.add(self._snrs.pop(found.number), _users(found.entries), None)
                return
            self._matcher.decoded.append(found)
            for pairing in self._matcher.pairings(has_ended=False):
                snrs = self._snrs.pop(pairing.decoded_number, None)
                self.history.add(snrs, _users(pairing.decoded), _users(pairing.sent))


def _listing(pdu: Pmt) -> Listing:
    if pdu_data(pdu).dtype != np.uint32:
        raise ValueError("it holds no user ids: this display is for pilots")
    return Listing(pdu_number(pdu, FRAME_TAG), frame_entries(pdu), lost=False)


def _users(entries: list[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(entries), np.uint32).astype(int)


def _positive(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What logarithmic axes can show."""
    return x[(x > 0) & (y > 0)], y[(x > 0) & (y > 0)]


def _dots(
    plot: Any, name: str, symbol: str, fill: str | None, edge: str | None = None, size: int = 9
) -> Any:
    style = {"symbol": symbol, "symbolBrush": fill, "symbolPen": edge or fill, "symbolSize": size}
    return plot.plot(name=name, pen=None, **style)
