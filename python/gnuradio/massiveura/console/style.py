"""The console's colours, and the frame of its panels."""

from __future__ import annotations

import pyqtgraph
from PyQt5 import QtWidgets

from ..displays import plain_label

INK = "#22262b"
FAINT = "#6b7280"
BLUE = "#1f4e9c"
ORANGE = "#d9741e"
VERDICTS = {"good": "#1d7a46", "neutral": INK, "bad": "#c0282d"}

# Every colour is set, so that a dark desktop theme cannot hide the text.
STYLE_SHEET = f"""
QWidget {{ color: {INK}; }}
#console {{ background: #eef0f3; }}
#panel {{ background: white; border: 1px solid #d5d9df; border-radius: 4px; }}
#caption {{ color: {FAINT}; }}
QTableView, QPlainTextEdit {{ background: white; border: none; }}
QTabWidget::pane {{ border: none; }}
QTabBar::tab {{ background: white; color: {FAINT}; border: none; padding: 0 16px 4px 0; }}
QTabBar::tab:selected {{ color: {BLUE}; }}
QTableView {{ alternate-background-color: #f5f6f8; }}
QHeaderView::section {{
    background: white; color: {FAINT}; border: none; border-bottom: 1px solid #d5d9df; padding: 3px;
}}
"""


def caption(text: str = "") -> QtWidgets.QLabel:
    label = plain_label()
    label.setObjectName("caption")
    label.setText(text)
    return label


def panel(title: str | QtWidgets.QWidget, *contents: QtWidgets.QWidget) -> QtWidgets.QFrame:
    """A white box with a caption, or another widget, above its contents."""
    frame = QtWidgets.QFrame()
    frame.setObjectName("panel")
    layout = QtWidgets.QVBoxLayout(frame)
    layout.setContentsMargins(8, 6, 8, 6)
    layout.setSpacing(2)
    layout.addWidget(caption(title) if isinstance(title, str) else title)
    for widget in contents:
        layout.addWidget(widget, stretch=1)
    return frame


def still_plot(plot: pyqtgraph.PlotItem) -> pyqtgraph.PlotItem:
    """Leave the ranges of `plot` to the console, and give it the console's colours."""
    plot.setMouseEnabled(x=False, y=False)
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.disableAutoRange()
    for side in ("left", "bottom"):
        plain_axis(plot.getAxis(side))
    return plot


def plain_axis(axis: pyqtgraph.AxisItem) -> None:
    axis.setPen("#b8bec7")
    axis.setTextPen(INK)
    axis.setStyle(hideOverlappingLabels=False)
    axis.enableAutoSIPrefix(False)
