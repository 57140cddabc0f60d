"""Messages on a map of time and carrier, above the load and the interference."""

from __future__ import annotations

import math

import numpy as np
import pyqtgraph
from PyQt5 import QtGui

from massiveura.monitoring import AirHistory, StreamScale
from massiveura.monitoring.history import Trends

from .style import BLUE, INK, ORANGE, VERDICTS, plain_axis, still_plot

# All chosen by eye.
_MARKS_IN_VIEW = 600  # more would cover each other
_SHORTEST_SPAN_FRAMES = 20
_LONGEST_SPAN_SECONDS = 20.0
_SPAN_SLACK = 1.5  # an automatic span changes only by more than this factor
_LEAST_CARRIER_RANGE = 0.01  # of the symbol rate, each way
_SNR_STEP_DB = 5
_SHADES = 12  # a curve for each draws far faster than a colour for each mark
_AXIS_WIDTH = 58


class AirMap(pyqtgraph.GraphicsLayoutWidget):
    """A message is a bar as long as it was on the air. A warning is a red line.

    Args:
        span: The seconds in view, or 0 to fit them to the traffic.
    """

    def __init__(self, span: float) -> None:
        super().__init__()
        self.setBackground("w")
        self.ci.setContentsMargins(0, 12, 4, 0)
        self._fixed_span, self._span = span, span
        self._map, self._load, self._interference = self._plots = [
            still_plot(self.addPlot(row, 0)) for row in range(3)
        ]
        for row, (plot, stretch) in enumerate(zip(self._plots, (12, 1, 1), strict=True)):
            plot.getAxis("left").setWidth(_AXIS_WIDTH)
            plot.getAxis("bottom").setStyle(showValues=plot is self._interference)
            self.ci.layout.setRowStretchFactor(row, stretch)
        self.ci.layout.setRowFixedHeight(1, 56)
        self.ci.layout.setRowFixedHeight(2, 92)
        for plot, name, colour in (
            (self._load, "Load (users)", BLUE),
            (self._interference, "Interference (dB)", ORANGE),
        ):
            label = pyqtgraph.LabelItem(name, color=colour, parent=plot.getViewBox())
            label.anchor((0, 0), (0, 0), (6, -4))

        # The palest end of the scale would not show on white.
        colours = pyqtgraph.colormap.get("viridis").map(np.linspace(0, 0.88, _SHADES), "qcolor")
        self._bars = [self._curve(self._map, colour, 3, connect="pairs") for colour in colours]
        self._warnings = self._curve(self._map, VERDICTS["bad"], 1, connect="pairs")
        self._load_curve = self._curve(self._load, BLUE, 2)
        self._interference_curve = self._curve(self._interference, ORANGE, 2, connect="finite")
        scale = pyqtgraph.ColorMap(np.linspace(0, 1, _SHADES), colours)
        self._key = pyqtgraph.ColorBarItem((0, 1), 10, scale, interactive=False)
        self._key.getAxis("right").setLabel("SNR (dB)", color=INK)
        self._key.getAxis("right").setWidth(_AXIS_WIDTH)
        plain_axis(self._key.getAxis("right"))
        self.addItem(self._key, 0, 1)
        self._interference.showLabel("bottom")
        self._labelled_for: StreamScale | None = None

    def draw(self, history: AirHistory) -> None:
        scale, marks = history.scale, history.marks()
        duration = scale.frame_samples * scale.time_per_sample
        span = self._fixed_span or self._fitted_span(marks["time"], history.now, duration)
        start = max(history.now - span, 0)
        for plot in self._plots:
            plot.setXRange(start, start + span, padding=0)
        self._label(scale)
        marks = marks[marks["time"] + duration >= start]
        # Kilohertz keep the labels short.
        unit = 1e-3 if scale.sample_rate else 1.0
        widest = np.abs(marks["carrier"]).max(initial=_LEAST_CARRIER_RANGE * scale.symbol_rate)
        reach = _round_up(1.05 * unit * widest)
        self._map.setYRange(-reach, reach, padding=0.03)
        self._draw_bars(marks["time"], duration, unit * marks["carrier"], marks["snr_db"])
        warned = [notice.sample for notice in history.notices if notice.is_warning]
        times = np.repeat(warned, 2) * scale.time_per_sample
        self._warnings.setData(times, np.tile([-2 * reach, 2 * reach], len(warned)))
        self._draw_trends(history.trends(), start)

    def _draw_bars(
        self, times: np.ndarray, duration: float, carriers: np.ndarray, snr_db: np.ndarray
    ) -> None:
        known = snr_db[np.isfinite(snr_db)]
        steps = np.quantile(known, [0.01, 0.99]) / _SNR_STEP_DB if known.size else (0, 0)
        low = _SNR_STEP_DB * math.floor(steps[0])
        high = max(_SNR_STEP_DB * math.ceil(steps[1]), low + 2 * _SNR_STEP_DB)
        self._key.setLevels((low, high))
        ticks = range(low, high + 1, _SNR_STEP_DB * math.ceil((high - low) / 40))
        self._key.getAxis("right").setTicks([[(db, f"{db}") for db in ticks]])
        share = np.nan_to_num((snr_db - low) / (high - low))
        shades = np.clip(share * _SHADES, 0, _SHADES - 1).astype(int)
        for shade, curve in enumerate(self._bars):
            chosen = shades == shade
            ends = times[chosen, None] + [0, duration]
            curve.setData(ends.ravel(), np.repeat(carriers[chosen], 2))

    def _draw_trends(self, trends: Trends, start: float) -> None:
        shown = slice(max(int(np.searchsorted(trends.time, start)) - 1, 0), None)
        for plot, curve, values, least_top in (
            (self._load, self._load_curve, trends.load[shown], 1),
            (self._interference, self._interference_curve, trends.interference_db[shown], 10),
        ):
            top = _round_up(np.nan_to_num(values).max(initial=least_top))
            plot.setYRange(-0.1 * top, 1.6 * top, padding=0)  # with room for its name
            plot.getAxis("left").setTicks([[(0, "0"), (top, f"{top:g}")]])
            # A reading holds since the one before, so that a lone one shows too.
            ends = np.repeat(trends.time[shown], 2)
            curve.setData(np.append(start, ends)[: len(ends)], np.repeat(values, 2))

    def _fitted_span(self, times: np.ndarray, now: float, duration: float) -> float:
        crowded = now - times[-_MARKS_IN_VIEW] if len(times) >= _MARKS_IN_VIEW else math.inf
        wanted = min(crowded, now, _LONGEST_SPAN_SECONDS)
        wanted = max(wanted, _SHORTEST_SPAN_FRAMES * duration)
        if not wanted / _SPAN_SLACK < self._span < wanted * _SPAN_SLACK:
            self._span = wanted
        return self._span

    def _label(self, scale: StreamScale) -> None:
        if scale != self._labelled_for:
            self._labelled_for = scale
            carrier_unit = "kHz" if scale.sample_rate else scale.carrier_unit
            self._map.setLabel("left", f"Carrier offset ({carrier_unit})", color=INK)
            self._interference.setLabel("bottom", f"Time ({scale.time_unit})", color=INK)
            for axis in (self._map.getAxis("left"), self._interference.getAxis("bottom")):
                axis.resizeEvent()  # which centres the new label

    @staticmethod
    def _curve(
        plot: pyqtgraph.PlotItem, colour: QtGui.QColor | str, width: int, connect: str = "all"
    ) -> pyqtgraph.PlotCurveItem:
        curve = pyqtgraph.PlotCurveItem(pen=pyqtgraph.mkPen(colour, width=width), connect=connect)
        plot.addItem(curve)
        return curve


def _round_up(value: float) -> float:
    """The next round number, so that an axis seldom moves."""
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next(step for step in (1, 1.5, 2, 3, 4, 6, 8, 10) if decade * step >= value)
