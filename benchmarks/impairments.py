"""What each channel impairment costs: the Eb/N0 that the blind list receiver needs for Pe = 0.05.

Prints a table and draws a chart. A run that is cut short resumes from the trials in its folder.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from massiveura.studies import sweep

TARGET = 0.05
HIGHEST_DB = 12
SETUPS: dict[str, dict[str, Any]] = {
    "testbed, 20 users, 8 antennas": {"scheme": "testbed", "users": 20, "antennas": 8},
    "L100, 50 users, 64 antennas": {"scheme": "L100", "users": 50, "antennas": 64},
}
# The axis label, and the levels.
IMPAIRMENTS: dict[str, tuple[str, list[float]]] = {
    "carrier_offset": ("carrier offset of each user (± cycles a slot)", [0.1, 0.25, 0.4, 0.5, 0.6]),
    "timing_offset": ("timing offset of each user (± symbols)", [0.1, 0.25, 0.4, 0.5, 0.6]),
    "doppler": ("largest Doppler shift (cycles a slot)", [0.1, 0.25, 0.5, 0.75]),
    "correlation": ("correlation of neighbouring antennas", [0.5, 0.8, 0.9, 0.95]),
    "rician_factor": ("Rician factor", [1, 3, 10]),
    "adc_bits": ("ADC bits", [1, 2, 3, 4]),
}
REQUIRED = "required_ebn0_db"

Row = Mapping[str, Any]


def study(messages: int, seed: int) -> dict[str, Any]:
    curves = [{"label": name, name: levels} for name, (_, levels) in IMPAIRMENTS.items()]
    return {
        "version": 1,
        "title": "The cost of channel impairments",
        "experiment": "messages",
        "seed": seed,
        "parameters": {
            "blind": True,
            "min_trials": 2,
            "max_trials": 1000,
            "enough_errors": math.ceil(TARGET * messages),
        },
        "cases": [{"label": label, **setup} for label, setup in SETUPS.items()],
        "curves": [{"label": "none"}, {"label": "frame fading", "fading": "frame"}, *curves],
        "search": {"target": TARGET, "low_db": -10, "high_db": HIGHEST_DB, "step_db": 1},
        "plot": {"x": "antennas"},
    }


def select(rows: Sequence[Row], setup: str, curve: str) -> list[Row]:
    return [row for row in rows if (row["case"], row["curve"]) == (setup, curve)]


def print_table(rows: Sequence[Row]) -> None:
    print(f"| impairment | {' | '.join(SETUPS)} |\n|{' --- |' * (1 + len(SETUPS))}")
    for curve in ("none", "frame fading", *IMPAIRMENTS):
        for level in zip(*(select(rows, setup, curve) for setup in SETUPS), strict=True):
            name = f"`{curve}` {level[0][curve]:g}" if curve in IMPAIRMENTS else curve
            print(f"| {name} | {' | '.join(map(cell, level))} |")


def cell(row: Row) -> str:
    if math.isinf(row[REQUIRED]):
        return f"Pe {row['pe']:.2f} at {row['ebn0_db']:g} dB"
    high = row[f"{REQUIRED}_high"]
    upper = f"over {HIGHEST_DB}" if math.isinf(high) else f"{high:.1f}"
    return f"{row[REQUIRED]:.1f} ({row[f'{REQUIRED}_low']:.1f} to {upper})"


def draw_panel(axes: Axes, rows: Sequence[Row], name: str) -> None:
    label, levels = IMPAIRMENTS[name]
    for index, setup in enumerate(SETUPS):
        colour = f"C{index}"
        (clean,) = select(rows, setup, "none")
        points = [(row[name], row) for row in select(rows, setup, name)]
        if name != "adc_bits":
            points.insert(0, (0, clean))
        reached = [(level, row) for level, row in points if math.isfinite(row[REQUIRED])]
        x = [level for level, _ in reached]
        cost, low, high = (
            [min(row[REQUIRED + end], 2 * HIGHEST_DB) - clean[REQUIRED] for _, row in reached]
            for end in ("", "_low", "_high")
        )
        axes.plot(x, cost, "o-", color=colour, markersize=4, label=setup)
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        failed = [level for level, row in points if math.isinf(row[REQUIRED])]
        axes.plot(failed, [14.4 - 0.8 * index] * len(failed), "x", color=colour)
    axes.set(xlabel=label, ylim=(-1.5, 15))
    if name == "adc_bits":
        axes.set_xticks(levels)
    axes.grid(alpha=0.3)


def draw(rows: Sequence[Row], path: Path) -> None:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels = figure.subplots(2, 3, sharey=True).ravel()
    for axes, name in zip(panels, IMPAIRMENTS, strict=True):
        draw_panel(axes, rows, name)
    panels[-1].plot([], [], "kx", label=f"not reached at {HIGHEST_DB} dB")
    panels[-1].legend()
    figure.supylabel(f"extra Eb/N0 for Pe = {TARGET} (dB), with 95 % intervals", fontsize="medium")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the trials, results.csv and impairments.png")
    parser.add_argument("--messages", type=int, default=300, help="at each Eb/N0 that is tried")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="default: one for each core")
    args = parser.parse_args()
    rows = sweep(study(args.messages, args.seed), args.folder, workers=args.workers, progress=True)
    print_table(rows)
    draw(rows, args.folder / "impairments.png")


if __name__ == "__main__":
    main()
