"""Drawing a study's results."""

from __future__ import annotations

import dataclasses
import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from massiveura import files
from massiveura.studies import output
from massiveura.studies.experiments import EXPERIMENTS
from massiveura.studies.experiments.base import Row
from massiveura.studies.experiments.own_code import STAGES, owner
from massiveura.studies.output import as_text, columns, upper_bound
from massiveura.studies.sampling import REQUIRED
from massiveura.studies.study import Plot, Study
from massiveura.version import __version__

_Style = dict[str, Any]
_Legend = dict[str, _Style]
_Baselines = Callable[[str, str], Mapping[str, Callable[[np.ndarray], np.ndarray]]]

_AXIS_LABELS = {
    "users": "active users",
    "load": "offered load (packets sent in a packet length)",
    "slot_length": "slot length L",
    "payload_bits": "payload (bits)",
    "ebn0_db": "Eb/N0 (dB)",
    "snr_db": "SNR (dB)",
    REQUIRED: "required Eb/N0 (dB)",
}
# The looks, and these sizes, are tuned by eye. Nothing is told by its colour alone.
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX<>h"
_FILLS = ("full", "none", "left", "top", "right")
_ARROW_DOWN: _Style = {
    "marker": Outline([(0, 0), (0, -1), (-0.22, -0.68), (0, -1), (0.22, -0.68), (0, -1)]),
    "markersize": 20,
    "fillstyle": "none",
    "linestyle": "none",
}
_PUBLISHED: _Style = {
    "linestyle": "none",
    "marker": "*",
    "markersize": 10,
    "color": "black",
    "linewidth": 1,
    "markeredgewidth": 0.7,
    "mfc": "white",
    "zorder": 3,
}
# Published points of several sources are joined, and told apart by these.
_SOURCES = (("--", "*", 10), (":", "X", 7), ("-.", "p", 7), ("--", "d", 7))
_MAX_PANELS = 12
_MAX_LEGEND_ENTRIES = 16
_MAP_RANGE = (1e-3, 1)
_LETTER_WIDTH = 0.55  # over the font's size, on average
_DODGE_POINTS = 12  # the curves' bounds are often equal, so they stand side by side
_BOUND = "none seen (95 % bound)"

_STYLE = {
    "text.parse_math": False,  # titles and labels are users' text: dollar signs are not formulas
    "text.usetex": False,
    "grid.alpha": 0.3,
    "axes.titlesize": "medium",
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
    "svg.fonttype": "path",
    "svg.hashsalt": "massiveura",  # or else the names of its parts are random
}
_WITHOUT_DATE = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


class _Medium(NamedTuple):
    """Where a figure is shown. Sizes are in inches, without a legend below the axes."""

    single: tuple[float, float]  # of a figure with one panel
    width: float  # with several
    panel_height: float
    entries_inside: int  # a longer legend goes below the axes
    is_titled: bool
    style: _Style


_SCREEN = _Medium((7.5, 5.0), 11.0, 4.6, 7, True, {"font.size": 9, "legend.fontsize": 8})
# One column or both of an IEEE paper, whose caption does the work of a title.
_PAPER = _Medium(
    (3.5, 2.6), 7.16, 2.4, 0, False, {"font.size": 8, "legend.fontsize": 7, "lines.linewidth": 1}
)


def write_plots(
    folder: Path,
    study: Study,
    rows: Sequence[Row],
    record: Mapping[str, Any],
    baselines: _Baselines,
) -> None:
    origin = f"{record['command']}  (seed {record['seed']}, massiveura {__version__})"
    for medium, names in ((_SCREEN, output.SCREEN_PLOTS), (_PAPER, output.PAPER_PLOTS)):
        for name in names:
            with matplotlib.rc_context(_STYLE | medium.style), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure = _Chart(study, rows, baselines, medium).draw(origin)
                metadata = {"Title": study.title, **_WITHOUT_DATE[Path(name).suffix]}
                with files.atomic_write(folder / name, overwrite=True) as temporary:
                    figure.savefig(temporary, dpi=100, metadata=metadata)


class _Chart:
    def __init__(
        self, study: Study, rows: Sequence[Row], baselines: _Baselines, medium: _Medium
    ) -> None:
        self._study, self._rows, self._baselines, self._medium = study, rows, baselines, medium
        experiment = EXPERIMENTS[study.experiment]
        self._names = {**experiment.metrics, **_AXIS_LABELS}
        self._parameters = [name for name in columns(rows) if name in study.named()]
        self._plot = plot = self._with_defaults(study.plot, next(iter(experiment.metrics)))
        for name in (*plot.x, plot.y, *plot.panels):
            self._rows = _at_every_value(self._rows, name)

    def draw(self, origin: str) -> Figure:
        medium, panels = self._medium, _grouped(self._rows, self._plot.panels)
        if len(panels) > _MAX_PANELS and medium is _SCREEN:
            warnings.warn(f"the plot shows {_MAX_PANELS} of {len(panels)} panels", stacklevel=1)
        count = min(len(panels), _MAX_PANELS)
        across = min(count, 3)
        down = math.ceil(count / across)
        width, height = (
            medium.single if count == 1 else (medium.width, medium.panel_height * down**0.8)
        )
        figure = Figure(layout="constrained")
        if medium.is_titled:
            figure.suptitle(textwrap.fill(self._study.title, 90))
            figure.supxlabel(textwrap.shorten(origin, 140), fontsize=7, color="0.4")
        published = _grouped(self._study.published, self._plot.panels)
        everywhere = published.get(("",) * len(self._plot.panels), []) if self._plot.panels else []
        below = 0.0
        for number, (key, rows) in enumerate(itertools.islice(panels.items(), count), 1):
            axes = figure.add_subplot(down, across, number)
            axes.set_title(_wrapped(_caption(self._plot.panels, key), width / across - 0.6))
            draw = self._draw_map if self._plot.colour else self._draw_curves
            legend = draw(axes, rows, published.get(key, []) + everywhere)
            inside = 0 if self._plot.colour else medium.entries_inside
            below = max(below, _add_legend(axes, legend, width / across, inside))
            axes.set_xlabel(", ".join(map(self._name, self._plot.x)))
            axes.set_ylabel(_wrapped(self._name(self._plot.y), height / down))
        figure.set_size_inches(width, height + down * below)
        return figure

    def _with_defaults(self, plot: Plot, metric: str) -> Plot:
        def breadth(name: str) -> tuple[bool, int]:
            rows = _at_every_value(self._rows, name)
            count = len(_grouped(rows, [name]))
            return count > 1 and _are_numbers(rows, [name]), count

        widest = max(self._parameters, key=breadth, default="trials")
        x = plot.x or ("iteration" if "iteration" in self._rows[0] else widest,)
        y = plot.y or (REQUIRED if self._study.search else metric)
        log_y = y != REQUIRED if plot.log_y is None else plot.log_y
        return dataclasses.replace(plot, x=x, y=y, log_y=log_y)

    def _name(self, column: str) -> str:
        return self._names.get(column, column.replace("_", " "))

    def _draw_curves(self, axes: Axes, rows: Sequence[Row], published: Sequence[Row]) -> _Legend:
        """A curve's label sets its dashes; its colour and marker too, unless other values vary."""
        plot, curves = self._plot, _grouped(rows, ["curve"])
        others = [
            name
            for name in self._parameters
            if name not in (*plot.x, plot.along)
            and any(len(_grouped(curve, [name])) > 1 for curve in curves.values())
        ]
        coloured_by = others or ["curve"]
        colours = {
            key: {"color": f"C{n}", "marker": _MARKERS[n % len(_MARKERS)]}
            for n, key in enumerate(_grouped(rows, coloured_by))
        }
        fills = itertools.cycle(_FILLS if others else ["full"])
        strokes = {
            key: {"linestyle": dashes, "fillstyle": next(fills)}
            for key, dashes in zip(curves, itertools.cycle(_DASHES))
        }
        place = _placement(axes, rows, plot)
        marks = [row for row in published if plot.y in row and not math.isnan(place(row))]
        heights = [_bound(row, plot) or row.get(plot.y, math.nan) for row in (*rows, *marks)]
        predicted = [row["state_evolution"] for row in rows if plot.y == "mse"]
        floor = _scale_y(axes, heights + predicted, plot)

        lines = _grouped(rows, ["curve", "run", *others]).values()
        for number, line in enumerate(lines):
            style: _Style = strokes[_key(line[0], ["curve"])] | colours[_key(line[0], coloured_by)]
            if "run" in line[0]:
                style |= {"marker": "", "alpha": 0.6, "linewidth": 1}
            side = (number + 0.5) / len(lines) - 0.5
            offset, aside = 0.0, _DODGE_POINTS * side
            if not _are_numbers(rows, plot.x):
                style["linestyle"], offset, aside = "none", 0.5 * side, 0.0
            line = sorted(line, key=place)
            x = np.array([place(row) + offset for row in line])
            self._draw_line(axes, x, line, floor, style, aside)
        sources = _source_styles(marks)
        for line in _grouped(marks, ["curve", *others]).values():
            colour = colours.get(_key(line[0], others), {}).get("color", "white")
            points = sorted((place(row), row[plot.y]) for row in line)
            axes.plot(*zip(*points, strict=True), **sources[line[0]["curve"]] | {"mfc": colour})

        legend: _Legend = {}
        if others:
            legend = {_caption(others, key) or "the rest": each for key, each in colours.items()}
        for (label,), stroke in strokes.items():
            if label and "curve" not in plot.panels:
                legend[label] = stroke | (
                    {"color": "0.3", "marker": "o"} if others else colours[label,]
                )
        legend |= sources | _draw_baselines(axes, self._baselines(plot.x[0], plot.y))
        axes.grid(which="major")
        return legend | _draw_prediction(axes, rows, plot) | _keys(rows, plot, floor)

    def _draw_line(
        self,
        axes: Axes,
        x: np.ndarray,
        rows: Sequence[Row],
        floor: float,
        style: _Style,
        aside: float,
    ) -> None:
        plot = self._plot
        y, low, high = (
            np.array([row.get(name, row.get(plot.y)) for row in rows], dtype=float)
            for name in (plot.y, f"{plot.y}_low", f"{plot.y}_high")
        )
        on_axis = (x > 0) | (not plot.log_x)
        inside = (floor < y) & (y < np.inf) & on_axis
        axes.plot(x[inside], y[inside], **style)
        # A bound is not joined to the curve: after few trials it may lie far above it.
        bounded = np.array([bool(_bound(row, plot)) for row in rows]) & on_axis
        if bounded.any():
            shifted = axes.transData + ScaledTranslation(aside / 72, 0, axes.figure.dpi_scale_trans)
            bounds = np.column_stack([x, high])[bounded]
            for mark in (_ARROW_DOWN, {"linestyle": "none"}):
                axes.add_artist(Line2D(*bounds.T, transform=shifted, **style | mark))
            axes.update_datalim(bounds)
        edge = {"color": style["color"], "transform": axes.get_xaxis_transform(), "clip_on": False}
        too_low = (y <= floor) & on_axis & ~bounded
        for outside, height, marker in ((y == np.inf, 1, "^"), (too_low, 0, "v")):
            for position in x[outside]:
                axes.plot(position, height, marker, markersize=6, mfc="white", **edge)

        x, y, low, high = x[inside], y[inside], low[inside], high[inside]
        # Intervals may be open or reach down to zero, so they do not set the scale.
        for position, ends in zip(x, np.clip([low, high], -1e3, 1e3).T, strict=True):
            if ends[0] < ends[1]:
                axes.add_artist(Line2D([position] * 2, ends, color=style["color"], linewidth=0.8))
        if plot.slope is not None and inside.any() and (x > 0).all() and (y > 0).all():
            factor = np.exp(np.mean(np.log(y) - plot.slope * np.log(x)))
            axes.plot(x, factor * x**plot.slope, ":", color="black", linewidth=1)

    def _draw_map(self, axes: Axes, rows: Sequence[Row], published: Sequence[Row]) -> _Legend:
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
        mesh.set(edgecolor="face", linewidth=0.2)  # or viewers of a PDF show seams
        axes.figure.colorbar(mesh, ax=axes, label=self._name(self._plot.colour), format="%g")
        axes.set(xlim=_edges(x)[[0, -1]], ylim=_edges(y)[[0, -1]])
        axes.set_xticks(x[:: math.ceil(len(x) / 12)])
        marks = [row for row in published if across in row and up in row]
        legend: _Legend = {}

        def add(label: str, points: Sequence[Row], **style: Any) -> None:
            legend[label] = {"color": "black", **style}
            axes.plot(*([row[name] for row in points] for name in (across, up)), **legend[label])

        for (label,), line in _grouped(marks, ["curve"]).items():
            add(label, line)
        if clean := [row for row in rows if upper_bound(row, self._plot.colour)]:
            bound = max(row[f"{self._plot.colour}_high"] for row in clean)
            add(f"{_BOUND}: up to {bound:.2g}", clean, linestyle="none", marker=".", markersize=2)
        return legend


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
    axes.set_xticks(range(len(positions)), [",\n".join(key) for key in positions])
    axes.set_xlim(-0.5, len(positions) - 0.5)
    return lambda row: positions.get(_key(row, plot.x), math.nan)


def _source_styles(published: Sequence[Row]) -> _Legend:
    labels = list(dict.fromkeys(row["curve"] for row in published))
    if len(labels) == 1:
        return {labels[0]: _PUBLISHED}
    return {
        label: _PUBLISHED | {"linestyle": dashes, "marker": marker, "markersize": size}
        for label, (dashes, marker, size) in zip(labels, itertools.cycle(_SOURCES))
    }


def _draw_baselines(
    axes: Axes, baselines: Mapping[str, Callable[[np.ndarray], np.ndarray]]
) -> _Legend:
    """Draw closed forms across the axes, and lower these until each one's peak shows."""
    legend: _Legend = {}
    for (label, formula), (dashes, *_) in zip(baselines.items(), itertools.cycle(_SOURCES)):
        low, high = axes.get_xlim()
        x = np.geomspace(max(low, high / 1e4), high, 400)
        legend[label] = {"color": "black", "linestyle": dashes, "linewidth": 1}
        y = formula(x)
        axes.add_artist(Line2D(x, y, **legend[label]))
        axes.set_ylim(bottom=min(axes.get_ylim()[0], y.max() / 2.5) if y.max() > 1e-3 else None)
    return legend


def _draw_prediction(axes: Axes, rows: Sequence[Row], plot: Plot) -> _Legend:
    if (plot.x, plot.y) != (("iteration",), "mse"):
        return {}
    style: _Style = {"color": "black", "linestyle": "none", "marker": "_", "markeredgewidth": 2}
    points = {(row["iteration"], row["state_evolution"]) for row in rows}
    axes.plot(*zip(*points, strict=True), **style)
    return {"state evolution": style}


def _keys(rows: Sequence[Row], plot: Plot, floor: float) -> _Legend:
    """Legend entries for the marks that are not curves."""
    keys: _Legend = {}
    if plot.slope is not None:
        keys[f"slope {plot.slope:g}"] = {"color": "black", "linestyle": ":"}
    outside = {math.inf: ("not reached", "^"), -math.inf: ("below the range", "v")}
    if floor > 0:
        outside[0] = ("zero", "v")
    if any(_bound(row, plot) for row in rows):
        keys[_BOUND] = {"color": "0.3", **_ARROW_DOWN, "markersize": 12}
    for value, (meaning, marker) in outside.items():
        if any(row.get(plot.y) == value and not _bound(row, plot) for row in rows):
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


def _add_legend(axes: Axes, legend: _Legend, width: float, entries_inside: int) -> float:
    """Fit it to a panel of `width` inches, and return the inches that it takes below the axes."""
    if not 0 < len(legend) <= _MAX_LEGEND_ENTRIES:
        return 0.0
    handles = [Line2D([], [], **style) for style in legend.values()]
    # A leading space keeps matplotlib from hiding a label that starts with an underscore.
    labels = [" " + _wrapped(label, width - 0.6).replace("\n", "\n ") for label in legend]
    if len(legend) <= entries_inside:
        axes.legend(handles, labels, handlelength=3)
        return 0.0
    em = matplotlib.rcParams["legend.fontsize"] / 72

    def fits(across: int) -> bool:
        parts = np.array_split([len(label) for label in labels], across)
        return bool(em * sum(4 + _LETTER_WIDTH * part.max() for part in parts) < width - 0.2)

    across = max(filter(fits, range(1, len(labels) + 1)), default=1)
    # In units of `em`: past the ticks' labels, of two lines or one, and the axis's label.
    drop = 4.8 if "\n" in axes.get_xticklabels()[0].get_text() else 3.6
    under_the_label = axes.transAxes + ScaledTranslation(0, -drop * em, axes.figure.dpi_scale_trans)
    place: _Style = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under_the_label}
    spacing: _Style = {"handlelength": 3, "handletextpad": 0.2, "columnspacing": 1}
    axes.legend(
        handles, labels, loc="upper center", ncols=across, frameon=False, **place, **spacing
    )
    lines = sum(1 + label.count("\n") for label in labels)
    return float(1.5 * em * math.ceil(lines / across))


def _wrapped(text: str, inches: float) -> str:
    letter = _LETTER_WIDTH * matplotlib.rcParams["font.size"] / 72
    return textwrap.fill(text, int(inches / letter))


def _bound(row: Row, plot: Plot) -> float | None:
    """What stands for a zero, which a log axis cannot show."""
    return upper_bound(row, plot.y) if plot.log_y else None


def _at_every_value(rows: Sequence[Row], name: str) -> Sequence[Row]:
    """A result that a parameter of own code does not touch holds at each of its values."""
    values = {as_text(row[name]): row[name] for row in rows if row.get(name) is not None}
    if not owner(name) or not values:
        return rows
    return [
        row | {name: value}
        for row in rows
        for value in (values.values() if row[name] is None else [row[name]])
    ]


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
        if value or not owner(name)
    )
