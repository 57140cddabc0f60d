"""Drawing a study's results."""

from __future__ import annotations

import dataclasses
import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from massiveura import files
from massiveura.studies.experiments import EXPERIMENTS
from massiveura.studies.experiments.base import Row
from massiveura.studies.experiments.own_code import STAGES
from massiveura.studies.output import as_text, columns
from massiveura.studies.sampling import REQUIRED
from massiveura.studies.study import Plot, Study
from massiveura.version import __version__

_Style = dict[str, Any]
_Baselines = Callable[[str, str], Mapping[str, Callable[[np.ndarray], np.ndarray]]]

_AXIS_LABELS = {
    "users": "active users",
    "load": "offered load (packets sent in a packet length)",
    "slot_length": "slot length L",
    "ebn0_db": "Eb/N0 (dB)",
    "snr_db": "SNR (dB)",
    REQUIRED: "required Eb/N0 (dB)",
}
# The looks, and these sizes, are tuned by eye.
_STROKES = (("-", "o"), ("--", "s"), ("-.", "^"), (":", "D"), ("-", "v"), ("--", "P"))
_PUBLISHED: _Style = {
    "linestyle": "none",
    "marker": "*",
    "markersize": 12,
    "color": "black",
    "linewidth": 1,
    "mfc": "white",
    "zorder": 3,
}
# Published points of several sources are joined, and told apart by these.
_SOURCES = (("--", "*", 10), (":", "X", 7), ("-.", "p", 7), ("--", "d", 7))
_MAX_PANELS = 12
_MAX_LEGEND_ENTRIES = 16
_LEGEND_ENTRIES_INSIDE = 7
_BELOW_THE_AXES: _Style = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 3}
_MAP_RANGE = (1e-3, 1)

# Titles and labels are users' text: dollar signs in them are not formulas.
_STYLE = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "grid.alpha": 0.3}


def write_plot(
    path: Path, study: Study, rows: Sequence[Row], record: Mapping[str, Any], baselines: _Baselines
) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _Chart(study, rows, baselines).draw()
        origin = f"{record['command']}  (seed {record['seed']}, massiveura {__version__})"
        figure.supxlabel(textwrap.shorten(origin, 140), fontsize=7, color="0.4")
        with files.atomic_write(path, overwrite=True) as temporary:
            figure.savefig(temporary, dpi=100)


class _Chart:
    def __init__(self, study: Study, rows: Sequence[Row], baselines: _Baselines) -> None:
        self._study, self._rows, self._baselines = study, rows, baselines
        experiment = EXPERIMENTS[study.experiment]
        self._names = {**experiment.metrics, **_AXIS_LABELS}
        given = {name for point in study.points() for name in point.settings}
        self._parameters = [name for name in columns(rows) if name in given]
        self._plot = self._with_defaults(study.plot, next(iter(experiment.metrics)))

    def draw(self) -> Figure:
        panels = _grouped(self._rows, self._plot.panels)
        if len(panels) > _MAX_PANELS:
            warnings.warn(f"the plot shows {_MAX_PANELS} of {len(panels)} panels", stacklevel=1)
        count = min(len(panels), _MAX_PANELS)
        across = min(count, 3)
        down = math.ceil(count / across)
        size = (7.5, 5.0) if count == 1 else (min(5.5 * across, 12), 0.8 + 4.2 * down**0.7)
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(textwrap.fill(self._study.title, 90))
        published = _grouped(self._study.published, self._plot.panels)
        everywhere = published.get(("",) * len(self._plot.panels), []) if self._plot.panels else []
        for number, (key, rows) in enumerate(itertools.islice(panels.items(), count), 1):
            axes = figure.add_subplot(down, across, number)
            axes.set_title(_caption(self._plot.panels, key), fontsize=9)
            draw = self._draw_map if self._plot.colour else self._draw_curves
            draw(axes, rows, published.get(key, []) + everywhere)
            axes.set_xlabel(", ".join(map(self._name, self._plot.x)))
            axes.set_ylabel(self._name(self._plot.y))
        return figure

    def _with_defaults(self, plot: Plot, metric: str) -> Plot:
        def breadth(name: str) -> tuple[bool, int]:
            count = len(_grouped(self._rows, [name]))
            return count > 1 and _are_numbers(self._rows, [name]), count

        widest = max(self._parameters, key=breadth, default="trials")
        x = plot.x or ("iteration" if "iteration" in self._rows[0] else widest,)
        y = plot.y or (REQUIRED if self._study.search else metric)
        log_y = y != REQUIRED if plot.log_y is None else plot.log_y
        return dataclasses.replace(plot, x=x, y=y, log_y=log_y)

    def _name(self, column: str) -> str:
        return self._names.get(column, column.replace("_", " "))

    def _draw_curves(self, axes: Axes, rows: Sequence[Row], published: Sequence[Row]) -> None:
        """A curve's label sets its colour, unless other parameters vary: then they do."""
        plot, curves = self._plot, _grouped(rows, ["curve"])
        others = [
            name
            for name in self._parameters
            if name not in (*plot.x, plot.along)
            and any(len(_grouped(curve, [name])) > 1 for curve in curves.values())
        ]
        coloured_by = others or ["curve"]
        colours = {key: f"C{n}" for n, key in enumerate(_grouped(rows, coloured_by))}
        strokes = dict(zip(curves, itertools.cycle(_STROKES)))
        place = _placement(axes, rows, plot)
        marks = [row for row in published if plot.y in row and not math.isnan(place(row))]
        heights = [row.get(plot.y, math.nan) for row in (*rows, *marks)]
        predicted = [row["state_evolution"] for row in rows if plot.y == "mse"]
        floor = _scale_y(axes, heights + predicted, plot)

        lines = _grouped(rows, ["curve", "run", *others]).values()
        for number, line in enumerate(lines):
            dashes, marker = strokes[_key(line[0], ["curve"])]
            style: _Style = {"color": colours[_key(line[0], coloured_by)], "marker": marker}
            if "run" in line[0]:
                style |= {"marker": "", "alpha": 0.6, "linewidth": 1}
            offset = 0.0
            if not _are_numbers(rows, plot.x):
                dashes, offset = "none", 0.5 * ((number + 0.5) / len(lines) - 0.5)
            line = sorted(line, key=place)
            x = np.array([place(row) + offset for row in line])
            self._draw_line(axes, x, line, floor, {"linestyle": dashes, **style})
        sources = _source_styles(marks)
        for line in _grouped(marks, ["curve", *others]).values():
            colour = colours.get(_key(line[0], others), "white") if others else "white"
            points = sorted((place(row), row[plot.y]) for row in line)
            axes.plot(*zip(*points, strict=True), **sources[line[0]["curve"]] | {"mfc": colour})

        legend: dict[str, _Style] = {}
        if others:
            legend = {_caption(others, key): {"color": each} for key, each in colours.items()}
        for (label,), (dashes, marker) in strokes.items():
            colour = "0.3" if others else colours[label,]
            if label and "curve" not in plot.panels:
                legend[label] = {"color": colour, "linestyle": dashes, "marker": marker}
        legend |= sources | _draw_baselines(axes, self._baselines(plot.x[0], plot.y))
        _finish(axes, legend | _draw_prediction(axes, rows, plot) | _keys(rows, plot, floor))

    def _draw_line(
        self, axes: Axes, x: np.ndarray, rows: Sequence[Row], floor: float, style: _Style
    ) -> None:
        plot = self._plot
        y, low, high = (
            np.array([row.get(name, row.get(plot.y)) for row in rows], dtype=float)
            for name in (plot.y, f"{plot.y}_low", f"{plot.y}_high")
        )
        on_axis = (x > 0) | (not plot.log_x)
        inside = (floor < y) & (y < np.inf) & on_axis
        # Of a run of points without errors, the one beside the curve says it all.
        beside = np.convolve(inside, [1, 1, 1])[1:-1] > 0
        is_zero = (y == 0) & on_axis & ~inside & (beside | ~inside.any())
        drawn = inside | is_zero
        marked: _Style = {"markevery": list(np.flatnonzero(inside[drawn])), "markersize": 4}
        axes.plot(x[drawn], np.maximum(y[drawn], floor), **marked, **style)
        edge = {"color": style["color"], "transform": axes.get_xaxis_transform(), "clip_on": False}
        for outside, height, marker in ((y == np.inf, 1, "^"), ((y == -np.inf) | is_zero, 0, "v")):
            for position in x[outside]:
                axes.plot(position, height, marker, markerfacecolor="white", **edge)

        x, y, low, high = x[inside], y[inside], low[inside], high[inside]
        # Intervals may be open or reach down to zero, so they do not set the scale.
        for position, ends in zip(x, np.clip([low, high], -1e3, 1e3).T, strict=True):
            if ends[0] < ends[1]:
                axes.add_artist(Line2D([position] * 2, ends, color=style["color"], linewidth=0.8))
        if plot.slope is not None and inside.any() and (x > 0).all() and (y > 0).all():
            factor = np.exp(np.mean(np.log(y) - plot.slope * np.log(x)))
            axes.plot(x, factor * x**plot.slope, ":", color="black", linewidth=1)

    def _draw_map(self, axes: Axes, rows: Sequence[Row], published: Sequence[Row]) -> None:
        across, up = self._plot.x[0], self._plot.y
        if not _are_numbers(rows, [across]) or not _are_numbers(rows, [up]):
            raise ValueError(f"a map needs numbers in {across} and {up}: change [plot]")
        x, y = (sorted({row[name] for row in rows}) for name in (across, up))
        cells: np.ndarray = np.full((len(y), len(x)), np.nan)
        for row in rows:
            cells[y.index(row[up]), x.index(row[across])] = row.get(self._plot.colour, np.nan)
        norm = None
        if self._plot.colour != REQUIRED:
            cells, norm = cells.clip(*_MAP_RANGE), LogNorm(*_MAP_RANGE)
        mesh = axes.pcolormesh(_edges(x), _edges(y), cells, norm=norm, cmap="YlOrRd")
        axes.figure.colorbar(mesh, ax=axes, label=self._name(self._plot.colour), format="%g")
        axes.set(xlim=_edges(x)[[0, -1]], ylim=_edges(y)[[0, -1]])
        axes.set_xticks(x[:: math.ceil(len(x) / 12)])
        marks = [row for row in published if across in row and up in row]
        for (label,), line in _grouped(marks, ["curve"]).items():
            axes.plot(
                *zip(*((row[across], row[up]) for row in line), strict=True), "k", label=label
            )
            axes.legend(loc="lower right")


def _edges(centres: Sequence[float]) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    extended = np.pad(np.array(centres, dtype=float), 1, "reflect", reflect_type="odd")
    return (extended[1:] + extended[:-1]) / 2


def _placement(axes: Axes, rows: Sequence[Row], plot: Plot) -> Callable[[Row], float]:
    """Where a row goes along x: at its number, or at the tick of its category."""
    if _are_numbers(rows, plot.x):
        if plot.log_x and any(row[plot.x[0]] > 0 for row in rows):
            axes.set_xscale("log")
            _plain_numbers(axes.xaxis)
            ticks = sorted({row[plot.x[0]] for row in rows if row[plot.x[0]] > 0})
            if len(ticks) <= 10:
                axes.set_xticks(ticks)
        return lambda row: row.get(plot.x[0], math.nan)
    positions = {key: number for number, key in enumerate(_grouped(rows, plot.x))}
    axes.set_xticks(range(len(positions)), [", ".join(key) for key in positions])
    axes.set_xlim(-0.5, len(positions) - 0.5)
    return lambda row: positions.get(_key(row, plot.x), math.nan)


def _source_styles(published: Sequence[Row]) -> dict[str, _Style]:
    labels = list(dict.fromkeys(row["curve"] for row in published))
    if len(labels) == 1:
        return {labels[0]: _PUBLISHED}
    return {
        label: _PUBLISHED | {"linestyle": dashes, "marker": marker, "markersize": size}
        for label, (dashes, marker, size) in zip(labels, itertools.cycle(_SOURCES))
    }


def _draw_baselines(
    axes: Axes, baselines: Mapping[str, Callable[[np.ndarray], np.ndarray]]
) -> dict[str, _Style]:
    """Draw closed forms across the axes, and lower these until each one's peak shows."""
    legend: dict[str, _Style] = {}
    for (label, formula), (dashes, *_) in zip(baselines.items(), itertools.cycle(_SOURCES)):
        low, high = axes.get_xlim()
        x = np.geomspace(max(low, high / 1e4), high, 400)
        legend[label] = {"color": "black", "linestyle": dashes, "linewidth": 1}
        y = formula(x)
        axes.add_artist(Line2D(x, y, **legend[label]))
        axes.set_ylim(bottom=min(axes.get_ylim()[0], y.max() / 2.5) if y.max() > 1e-3 else None)
    return legend


def _draw_prediction(axes: Axes, rows: Sequence[Row], plot: Plot) -> dict[str, _Style]:
    if (plot.x, plot.y) != (("iteration",), "mse"):
        return {}
    style: _Style = {"color": "black", "linestyle": "none", "marker": "_", "markeredgewidth": 2}
    points = {(row["iteration"], row["state_evolution"]) for row in rows}
    axes.plot(*zip(*points, strict=True), **style)
    return {"state evolution": style}


def _keys(rows: Sequence[Row], plot: Plot, floor: float) -> dict[str, _Style]:
    """Legend entries for the marks that are not curves."""
    keys: dict[str, _Style] = {}
    if plot.slope is not None:
        keys[f"slope {plot.slope:g}"] = {"color": "black", "linestyle": ":"}
    outside = {math.inf: ("not reached", "^"), -math.inf: ("below the range", "v")}
    if floor > 0:
        outside[0] = ("no errors", "v")
    for value, (meaning, marker) in outside.items():
        if any(row.get(plot.y) == value for row in rows):
            keys[meaning] = {"color": "0.3", "linestyle": "none", "marker": marker, "mfc": "white"}
    return keys


def _scale_y(axes: Axes, values: Iterable[float], plot: Plot) -> float:
    """Set the vertical scale, and return the lowest value that it can show."""
    positive = [value for value in values if 0 < value < math.inf]
    if not plot.log_y or not positive:
        axes.set_ymargin(0.12)
        return -math.inf
    low, high = min(positive) / 2.5, max(positive) * 2
    axes.set(yscale="log", ylim=(low, high))
    _plain_numbers(axes.yaxis)
    if high / low < 1000:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    return low


def _finish(axes: Axes, legend: Mapping[str, _Style]) -> None:
    axes.grid(which="major")
    if 0 < len(legend) <= _MAX_LEGEND_ENTRIES:
        handles = [Line2D([], [], **{"markersize": 4, **style}) for style in legend.values()]
        # A leading space keeps matplotlib from hiding a label that starts with an underscore.
        labels = [f" {label}" for label in legend]
        place = _BELOW_THE_AXES if len(legend) > _LEGEND_ENTRIES_INSIDE else {}
        axes.legend(handles, labels, fontsize=8, handlelength=3, **place)


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _are_numbers(rows: Iterable[Row], names: Sequence[str]) -> bool:
    values = (row.get(names[0], math.nan) for row in rows)
    return len(names) == 1 and all(type(v) in (int, float) and math.isfinite(v) for v in values)


def _key(row: Row, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(as_text(row.get(name)) for name in names)


def _grouped(rows: Iterable[Row], names: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(_key(row, names), []).append(row)
    return groups


def _caption(names: Sequence[str], key: Sequence[str]) -> str:
    return ", ".join(
        value if name in ("case", "curve", "scheme", *STAGES) else f"{name} = {value}"
        for name, value in zip(names, key, strict=True)
    )
