"""The figure that `--plot` draws, for `massiveura decode` and `detect`."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from massiveura import files
from massiveura.air.pilots import Pilots
from massiveura.monitoring import AirHistory, StreamScale, payload_text
from massiveura.monitoring.indicators import indicators
from massiveura.radio.events import Event
from massiveura.recordings.corrections import Block
from massiveura.recordings.decoding import RecordingDecoder
from massiveura.recordings.plotting.fonts import fonts_for, spelt_out
from massiveura.recordings.plotting.style import BLUE, COLOURS, FAINT, STYLE, check_picture
from massiveura.recordings.plotting.waterfall import Waterfall

# All chosen by eye.
_LOG_LINES = 15
_NOTE_LINES = 8
_NOTE_WIDTH = 165
_TEXT_WIDTH = 40
_DYNAMIC_RANGE_DB = 50
_BARS_WITH_LABELS = 16
_LEVEL_RANGE_DB = 20
_LEAST_BARS = 4
_LOAD_POINTS = 700


class Overview:
    """Follows a decoder, and then draws its spectrum, messages, antennas, load and warnings."""

    def __init__(self, path: files.PathLike, decoder: RecordingDecoder, overwrite: bool) -> None:
        self._path, self._overwrite, self._decoder = Path(path), overwrite, decoder
        check_picture(path, overwrite)
        config = decoder.config
        self._scale = StreamScale.of(config.scheme, config.waveform, config.sample_rate)
        self._history = AirHistory(self._scale, whole=True)
        self._waterfall = Waterfall()
        self._is_of_pilots = isinstance(config.scheme, Pilots)
        self._found = "Detections" if self._is_of_pilots else "Messages"

    def add(self, blocks: Sequence[Block], events: Sequence[Event]) -> None:
        for block in blocks:
            self._waterfall.add(*block)
        self._history.add(events, self._decoder.receiver.status)

    def save(self, title: str, summary: str) -> None:
        history = self._history
        texts = [payload_text(sighting.payload) for sighting in list(history.log)[-_LOG_LINES:]]
        families, missing = fonts_for([title, *texts, *(n.message for n in history.notices)])
        is_svg = self._path.suffix.lower() in (".svg", ".svgz")  # its viewer has fonts of its own
        shown = partial(spelt_out, missing=set() if is_svg else missing)
        with matplotlib.rc_context({**STYLE, "font.family": families}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure = self._figure(shown(title), summary, shown)
            with files.atomic_write(self._path, self._overwrite) as temporary:
                figure.savefig(temporary, dpi=110)

    def _figure(self, title: str, summary: str, shown: Callable[[str], str]) -> Figure:
        notes = self._notes(shown)
        figure = Figure(figsize=(13, 8.2 + 0.19 * len(notes)), layout="constrained")
        top, body = figure.subfigures(2, height_ratios=[1.3 + 0.19 * len(notes), 6.9])
        self._draw_heading(top.add_axes((0.012, 0, 0.98, 1)), title, summary, notes)
        axes = body.subplot_mosaic(
            [["spectrum", "mean"], ["messages", "log"], ["load", "antennas"]],
            width_ratios=[2.3, 1],
            height_ratios=[1.15, 1.15, 0.7],
        )
        for name in ("messages", "load"):
            axes[name].sharex(axes["spectrum"])
        self._draw_spectrum(axes["spectrum"], axes["mean"])
        self._draw_messages(axes["messages"])
        self._draw_log(axes["log"], shown)
        self._draw_load(axes["load"])
        self._draw_antennas(axes["antennas"])
        axes["spectrum"].set_xlim(0, max(self._waterfall.end, 1) * self._scale.time_per_sample)
        return figure

    def _notes(self, shown: Callable[[str], str]) -> list[tuple[str, bool]]:
        """Lines for the hints, then for the latest warning of each kind; True marks a hint's."""
        history = self._history
        latest = {notice.kind: notice for notice in history.notices if notice.is_warning}
        lines = []
        for kind, notice in sorted(latest.items(), key=lambda item: item[0] != "hint"):
            count = history.notice_counts[kind]
            text = f"{'Hint' if kind == 'hint' else 'Warning'}: {shown(notice.message)}"
            text += f" (the last of {count:,})" * (count > 1)
            width = _NOTE_WIDTH * 7 // 8 if kind == "hint" else _NOTE_WIDTH
            wrapped = textwrap.wrap(text, width, break_on_hyphens=False)
            lines += [(line, kind == "hint") for line in wrapped]
        return lines[:_NOTE_LINES]

    def _draw_heading(
        self, axes: Any, title: str, summary: str, notes: Sequence[tuple[str, bool]]
    ) -> None:
        """The vertical unit is an inch, from the top down."""
        axes.set(xlim=(0, 1), ylim=(1.3 + 0.19 * len(notes), 0))
        axes.set_axis_off()
        axes.text(0, 0.3, textwrap.shorten(title, 130), size=12, weight="bold")
        axes.text(0, 0.52, summary, color=FAINT)
        history = self._history
        lengths = max(self._waterfall.end / self._scale.frame_samples, 1)
        worst = float(np.nan_to_num(history.trends().interference_db).max(initial=0))
        overall = replace(history.status, load=history.messages / lengths, interference_db=worst)
        figures = indicators(overall, self._scale)[1:-1]  # lock and lag say nothing at the end
        for place, (label, value, detail, verdict) in enumerate(figures):
            left = place / len(figures)
            axes.text(left, 0.8, label.replace("Messages", self._found), color=FAINT, size=8)
            axes.text(left, 1.02, value, color=COLOURS[verdict], size=12, weight="bold")
            axes.text(left, 1.19, detail, color=FAINT, size=8)
        for row, (line, is_hint) in enumerate(notes):
            style = {"color": COLOURS["bad"], "weight": "bold"} if is_hint else {}
            axes.text(0, 1.44 + 0.19 * row, line, **style)

    def _draw_spectrum(self, axes: Any, mean_axes: Any) -> None:
        config, power = self._decoder.config, self._waterfall.power()
        with np.errstate(divide="ignore"), warnings.catch_warnings(action="ignore"):
            levels, mean, peak = (
                10 * np.log10(each) for each in (power, np.nanmean(power, 1), np.nanmax(power, 1))
            )
        known = levels[np.isfinite(levels)]
        low, high = np.quantile(known, [0.1, 0.999]) if known.size else (-100, 0)
        low = max(low, high - _DYNAMIC_RANGE_DB)
        end = power.shape[1] * self._waterfall.column_samples * self._scale.time_per_sample
        axes.set_facecolor("#d9dde2")
        axes.imshow(
            np.maximum(levels, low),
            "magma",
            aspect="auto",
            origin="lower",
            extent=(0, end, -config.rate / 2, config.rate / 2),
            vmin=low,
            vmax=max(high, low + 10),
        )
        frequencies = (np.arange(len(power)) / len(power) - 0.5) * config.rate
        mean_axes.sharey(axes)
        mean_axes.plot(peak, frequencies, color=FAINT, linewidth=0.6, label="peak")
        mean_axes.plot(mean, frequencies, color=BLUE, label="mean")
        waveform = config.waveform
        half = waveform.bandwidth(config.scheme) / 2 + config.carrier_range
        half *= config.rate / waveform.samples_per_symbol
        edges = config.frequency_offset - half, config.frequency_offset + half
        mean_axes.axhspan(*edges, color=COLOURS["good"], alpha=0.12, label="received")
        for edge in edges:
            axes.axhline(edge, color="white", linewidth=0.8, linestyle="--")
        mean_axes.legend(frameon=False, fontsize=8, loc="best")
        mean_axes.set(title="Spectrum", xlabel="dB of full scale")
        mean_axes.tick_params(labelleft=False)
        axes.set(
            ylim=(-config.rate / 2, config.rate / 2), title="The capture, and the band received"
        )
        self._label_frequency(axes, "from the centre", "cycles a sample")

    def _label_frequency(self, axes: Any, name: str, unit_without_rate: str) -> None:
        axes.tick_params(labelbottom=False)
        if self._scale.sample_rate:
            axes.yaxis.set_major_formatter(EngFormatter("Hz"))
        axes.set_ylabel(name if self._scale.sample_rate else f"{name}, {unit_without_rate}")

    def _draw_messages(self, axes: Any) -> None:
        history, scale, marks = self._history, self._scale, self._history.marks()
        thinned = f", one in {history.mark_stride}" * (history.mark_stride > 1)
        reach = 1.15 * max(self._decoder.config.carrier_range, 0.01) * scale.symbol_rate
        reach = max(reach, 1.1 * np.abs(marks["carrier"]).max(initial=0))
        axes.set_title(self._found + thinned, y=1)
        axes.set_ylim(-reach, reach)
        self._label_frequency(axes, "carrier", scale.carrier_unit)
        if not len(marks):
            _say(axes, "Nothing was decoded")
            return
        marks = marks[np.argsort(np.nan_to_num(marks["snr_db"]), kind="stable")]
        starts = np.stack([marks["time"], marks["carrier"]], axis=1)
        length = scale.frame_samples * scale.time_per_sample
        ends = starts + [0.94 * length, 0]
        lines = LineCollection(
            list(np.stack([starts, ends], axis=1)),
            array=np.nan_to_num(marks["snr_db"]),
            linewidths=np.clip(60 / np.sqrt(len(marks)), 1, 3),
            cmap="viridis",
        )
        axes.add_collection(lines)
        # A message may be shorter than a pixel.
        axes.scatter(*starts.T, s=lines.get_linewidth()[0] ** 2, c=lines.get_array(), linewidths=0)
        bar = axes.inset_axes((0.78, 1.05, 0.22, 0.035))
        axes.figure.colorbar(lines, bar, orientation="horizontal", ticklocation="top")
        bar.tick_params(labelsize=7, pad=1, length=2)
        axes.text(0.77, 1.045, "SNR, dB", transform=axes.transAxes, ha="right", size=8)

    def _draw_log(self, axes: Any, shown: Callable[[str], str]) -> None:
        log = list(self._history.log)[-_LOG_LINES:]
        axes.set_axis_off()
        is_cut = self._history.messages > len(log)
        axes.set(title=f"The last {self._found.lower()}" if is_cut else f"{self._found[:-1]} log")
        axes.set(xlim=(0, 1), ylim=(_LOG_LINES + 0.3, 0))
        if not log:
            _say(axes, "empty")
        for row, sighting in enumerate(log):
            time = sighting.sample * self._scale.time_per_sample
            when = f"{time:z.3f} s" if self._scale.sample_rate else f"{time:z.0f}"
            text = shown(payload_text(sighting.payload))
            if self._is_of_pilots:
                text = f"user {Pilots.users([sighting.payload])[0]}, {sighting.snr_db:z.1f} dB"
            style = {} if text else {"family": "DejaVu Sans Mono"}
            text = text or sighting.payload.hex()
            text = text if len(text) <= _TEXT_WIDTH else text[: _TEXT_WIDTH - 3] + "..."
            axes.text(0.16, row + 0.9, when, ha="right", color=FAINT, size=8)
            axes.text(0.2, row + 0.9, text, size=8, clip_on=True, **style)

    def _draw_load(self, axes: Any) -> None:
        trends, scale = self._history.trends(), self._scale
        time = np.append(0, trends.time)
        starts = np.sort(self._history.marks()["time"])
        instants = np.linspace(0, self._waterfall.end * scale.time_per_sample, _LOAD_POINTS)
        length = scale.frame_samples * scale.time_per_sample
        on_air = np.searchsorted(starts, instants) - np.searchsorted(starts + length, instants)
        on_air *= self._history.mark_stride
        axes.plot(instants, on_air, color=BLUE, linewidth=1, label="decoded users")
        strips = [("interference", np.isfinite(trends.interference_db), "#dd8a1b")]
        # The status shows a lock only after the frames that the search went back over.
        is_locked = trends.locked | (np.diff(np.searchsorted(starts + length / 2, time)) > 0)
        strips += [] if scale.has_packets else [("locked", is_locked, COLOURS["good"])]
        troubles = [
            ("undecoded", self._history.rises("undecoded", "out_of_range"), COLOURS["bad"]),
            ("clipping", self._history.rises("clipped_frames"), "#7b4fb0"),
        ]
        strips += [strip for strip in troubles if strip[1].any()]
        along = axes.get_xaxis_transform()
        for row, (label, is_on, colour) in enumerate(strips):
            spans = [(a, b - a) for a, b, on in zip(time, time[1:], is_on, strict=False) if on]
            place = (0.93 - 0.08 * row, 0.06)
            axes.broken_barh(spans, place, transform=along, color=colour, lw=0, label=label)
        column = self._waterfall.column_samples * scale.time_per_sample
        lost = np.flatnonzero(np.isnan(self._waterfall.power()[0])) * column
        red = {"color": COLOURS["bad"], "transform": along, "alpha": 0.3, "lw": 0}
        axes.broken_barh([(at, column) for at in lost], (0, 1), label="lost samples", **red)
        axes.set(title="Load", xlabel=f"time, {scale.time_unit}", ylabel="users")
        axes.set_ylim(0, max(on_air.max(), 1) / (0.93 - 0.08 * len(strips)))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.legend(frameon=False, fontsize=8, ncols=6, loc="lower right", bbox_to_anchor=(1, 0.97))

    def _draw_antennas(self, axes: Any) -> None:
        status, readings = self._history.status, self._history.trends().levels_db
        axes.set(title="Antennas", ylabel="dB of full scale")
        with np.errstate(divide="ignore"), warnings.catch_warnings(action="ignore"):
            levels = 10 * np.log10(np.nanmean(10 ** (readings / 10), axis=0))
        if not np.isfinite(levels).any():
            _say(axes, "no level")
            return
        floor = 10 * np.floor(max(np.nanmin(levels), np.nanmax(levels) - _LEVEL_RANGE_DB) / 10 - 1)
        colours = [BLUE if state == "ok" else COLOURS["bad"] for state in status.antenna_states]
        axes.bar(range(len(levels)), np.fmax(levels - floor, 0), bottom=floor, color=colours)
        axes.set_xticks(range(0, len(levels), -(-len(levels) // _BARS_WITH_LABELS)))
        axes.set_xlim(-0.6, max(len(levels), _LEAST_BARS) - 0.4)
        for antenna, state in enumerate(status.antenna_states):
            if state != "ok" and len(levels) <= _BARS_WITH_LABELS:
                style = {"size": 8, "weight": "bold"}
                axes.text(
                    antenna, floor, f" {state}", rotation=90, ha="center", va="bottom", **style
                )


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", color=FAINT)
