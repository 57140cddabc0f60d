"""The figure that `massiveura detect --roc` draws."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from massiveura import files
from massiveura.activity.scoring import Scorecard
from massiveura.recordings.plotting.fonts import spelt_out
from massiveura.recordings.plotting.style import BLUE, COLOURS, FAINT, STYLE

# All chosen by eye.
_MOST_DOTS = 4000
_ERROR_RANGE_DB = 10
_ERROR_BINS = 80
_DIAGONAL_END = 0.03  # short of the legend


def draw_scorecard(
    path: files.PathLike, card: Scorecard, users: int, title: str, overwrite: bool = False
) -> None:
    """Draw the ROC and the gain errors of a capture with so many `users` in its codebook."""
    with matplotlib.rc_context({**STYLE, "text.parse_math": True}):
        figure = Figure(figsize=(13, 4.6), layout="constrained")
        figure.suptitle(
            spelt_out(title, ()), parse_math=False, x=0.006, ha="left", size=11, weight="bold"
        )
        roc, gains, errors = figure.subplots(1, 3)
        _draw_roc(roc, card, card.slots * users - card.errors.sent)
        true_db = 10 * np.log10(card.true_snrs)
        lowest = true_db.min() - _ERROR_RANGE_DB
        estimated_db = 10 * np.log10(np.maximum(card.estimated_snrs, 10 ** (lowest / 10)))
        _draw_gains(gains, true_db, estimated_db, card.link_db)
        _draw_errors(errors, estimated_db - true_db, card.l1_error.value)
        with files.atomic_write(path, overwrite) as temporary:
            figure.savefig(temporary, dpi=110)


def _draw_roc(axes: Any, card: Scorecard, idle: int) -> None:
    """A logarithmic axis has no zero, so no error at all is drawn at half of one."""
    floors = 0.5 / max(idle, 1), 0.5 / card.errors.sent

    def floored(false_alarm: Any, missed: Any) -> tuple[Any, Any]:
        return np.maximum(false_alarm, floors[0]), np.maximum(missed, floors[1])

    roc = card.roc
    axes.loglog(*floored(roc.false_alarm, roc.missed), color=BLUE, label="every threshold")
    point = floored(card.false_alarm.value, card.missed.value)
    axes.plot(*point, "o", color=COLOURS["bad"], label="the users printed")
    equal = f"equal error: {roc.equal_error:.2g}"
    diagonal = min(floors), max(3 * roc.equal_error, _DIAGONAL_END)
    axes.plot(diagonal, diagonal, ":", color=FAINT, label=equal)
    axes.axvspan(floors[0] / 2, 1.5 * floors[0], color=FAINT, alpha=0.15, lw=0, label="no error")
    axes.axhspan(floors[1] / 2, 1.5 * floors[1], color=FAINT, alpha=0.15, lw=0)
    axes.set(title="Operating characteristic", xlim=(floors[0] / 2, 1), ylim=(floors[1] / 2, 1))
    axes.set(xlabel="false-alarm probability", ylabel="missed-detection probability")
    axes.legend(loc="best", edgecolor="none")


def _draw_gains(
    axes: Any, true_db: np.ndarray, estimated_db: np.ndarray, link_db: float | None
) -> None:
    step = -(-len(true_db) // _MOST_DOTS)
    axes.scatter(true_db[::step], estimated_db[::step], s=5, color=BLUE, alpha=0.4, linewidths=0)
    span = true_db.min() - 1, true_db.max() + 1
    axes.plot(span, span, ":", color=FAINT)
    truth = "known" if link_db is None else f"the gain sent, and a fitted {link_db:+z.1f} dB"
    axes.set(
        title="Gains of the users sent",
        xlabel=f"true SNR, dB ({truth})",
        ylabel="estimated SNR, dB",
    )


def _draw_errors(axes: Any, errors_db: np.ndarray, l1_error: float) -> None:
    reach = -_ERROR_RANGE_DB, _ERROR_RANGE_DB
    axes.hist(np.clip(errors_db, *reach), _ERROR_BINS, reach, color=BLUE)
    axes.set(title=f"Gain errors: relative l1 error {l1_error:.2g}", ylabel="users")
    axes.set(xlabel=f"estimated less true SNR, dB, clipped at {_ERROR_RANGE_DB}")
