"""The row of indicators, and each antenna's level and state."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph
from PyQt5 import QtWidgets

from massiveura.monitoring.indicators import Indicator
from massiveura.radio.events import Status

from ..displays import plain_label
from .style import BLUE, INK, VERDICTS, caption, panel, still_plot

# Both chosen by eye.
_LEVEL_RANGE_DB = 40
_MOST_NAMED_ANTENNAS = 16


class IndicatorRow(QtWidgets.QWidget):
    def __init__(self, indicators: Sequence[Indicator]) -> None:
        super().__init__()
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        self._tiles = [(caption(), plain_label(), caption()) for _ in indicators]
        for label, value, detail in self._tiles:
            font = value.font()
            font.setPointSizeF(1.4 * font.pointSizeF())
            font.setBold(True)
            value.setFont(font)
            tile = panel(label, value, detail)
            # Equal widths, so that the row stands still as its figures change.
            tile.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
            layout.addWidget(tile, stretch=1)
        self.draw(indicators)

    def draw(self, indicators: Sequence[Indicator]) -> None:
        for (label, value, detail), indicator in zip(self._tiles, indicators, strict=True):
            label.setText(indicator.label)
            value.setText(indicator.value)
            detail.setText(indicator.detail or " ")  # an empty label is lower
            if value.styleSheet() != (style := f"color: {VERDICTS[indicator.verdict]}"):
                value.setStyleSheet(style)


class AntennaMeter(pyqtgraph.PlotWidget):
    """A bar for each antenna. One that is left out is red, and named with the reason."""

    def __init__(self) -> None:
        super().__init__(background="w")
        self._plot = still_plot(self.getPlotItem())
        self._plot.invertY()
        self._plot.setContentsMargins(0, 0, 18, 0)
        self._plot.setLabel("bottom", "Level (dBFS)", color=INK)
        self._bars = pyqtgraph.BarGraphItem(x0=[0], y=[0], width=[0], height=0.7, pen=(0, 0, 0, 0))
        self._plot.addItem(self._bars)
        for side in ("left", "bottom"):
            self._plot.getAxis(side).setTicks([])

    def draw(self, status: Status) -> None:
        levels, states = np.array(status.antenna_levels_db, float), status.antenna_states
        if not states:
            return
        is_finite = np.isfinite(levels)
        top = 10 * math.ceil(levels[is_finite].max() / 10 + 0.2) if is_finite.any() else 0
        floor = top - _LEVEL_RANGE_DB
        # A stub is left of any bar, to carry its colour.
        widths = np.maximum(np.where(is_finite, levels - floor, 0), _LEVEL_RANGE_DB / 40)
        brushes = [BLUE if state == "ok" else VERDICTS["bad"] for state in states]
        antennas = np.arange(len(states))
        height = min(0.7, 0.1 * max(len(states), 4))  # a few antennas do not get thick bars
        self._bars.setOpts(
            x0=np.full(len(states), floor), y=antennas, width=widths, height=height, brushes=brushes
        )
        self._plot.setRange(
            xRange=(floor, top), yRange=(-0.6, max(len(states), 4) - 0.4), padding=0
        )
        self._plot.getAxis("bottom").setTicks([[(db, f"{db}") for db in range(floor, top + 1, 10)]])
        stride = math.ceil(len(states) / _MOST_NAMED_ANTENNAS)
        names = [
            (antenna, f"{antenna} {state}")
            for antenna, state in enumerate(states)
            if antenna % stride == 0 or state != "ok"
        ]
        self._plot.getAxis("left").setTicks([names])
