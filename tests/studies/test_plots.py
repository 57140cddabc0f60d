"""A study's picture puts each result where it belongs, and says what its marks mean."""

import dataclasses
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from massiveura.studies import load_study, sweep
from massiveura.studies.plots import write_plots
from massiveura.studies.study import Plot


@pytest.fixture
def draw(study_file, tmp_path, monkeypatch):
    """The panels for these rows. Nothing is rendered, which would take most of the time."""
    figures = []
    monkeypatch.setattr(
        Figure, "savefig", lambda self, path, **_: (figures.append(self), path.touch())
    )

    def draw(rows, published=(), baselines=None, **plot):
        study = load_study(study_file)
        study = dataclasses.replace(study, plot=Plot(**{"y": "pe"} | plot), published=published)
        rows = [{"curve": ""} | row for row in rows]
        record = {"command": "sweep", "seed": 3}
        write_plots(tmp_path, study, rows, record, lambda x, y: baselines or {})
        return figures.pop().axes

    return draw


def lines(axes, **style):
    """The points of each line that has this style."""
    return [
        line.get_xydata().tolist()
        for line in axes.lines
        if all(getattr(line, f"get_{name}")() == value for name, value in style.items())
    ]


def legend(axes):
    return [text.get_text().strip() for text in axes.get_legend().get_texts()]


def curve(*heights, **more):
    return [{"antennas": 2**n, "pe": height, **more} for n, height in enumerate(heights)]


def test_curves_run_along_the_widest_parameter_with_their_intervals(draw):
    rows = curve(0.4, 0.1, 0.02, curve="_a", users=8) + curve(0.3, 0.2, 0.1, curve="b", users=8)
    rows[1] |= {"pe_low": 0.05, "pe_high": 0.15}
    (axes,) = draw(rows[2::-1] + rows[3:])
    assert lines(axes, color="C0") == [[[1, 0.4], [2, 0.1], [4, 0.02]], [[2, 0.05], [2, 0.15]]]
    assert lines(axes, color="C1") == [[[1, 0.3], [2, 0.2], [4, 0.1]]]
    assert (legend(axes), axes.get_xlabel()) == (["_a", "b"], "antennas")
    assert [handle.get_color() for handle in axes.get_legend().get_lines()] == ["C0", "C1"]
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")
    low, high = axes.get_ylim()
    assert 0.002 < low < 0.02 and 0.4 < high < 4


def test_another_parameter_that_varies_takes_the_colours(draw):
    rows = curve(0.4, 0.1, users=8, curve="ours") + curve(0.5, 0.2, users=9, curve="ours")
    (axes,) = draw(rows, x=("antennas",))
    assert legend(axes) == ["users = 8", "users = 9", "ours"]
    assert lines(axes, color="C1") == [[[1, 0.5], [2, 0.2]]]


def test_a_point_without_errors_stands_at_its_upper_bound_apart_from_the_curve(draw):
    bound = 1 - 0.025 ** (1 / 5)  # Clopper and Pearson's, after five frames: 0.52
    rows = curve(0.2, 0.04, 0, 0, pe_low=0, pe_high=0)
    rows[2:] = [row | {"pe_high": bound} for row in rows[2:]]
    (axes,) = draw(rows)
    assert lines(axes, linestyle="-") == [[[1, 0.2], [2, 0.04]]]
    assert lines(axes, linestyle="None") == [[[4, bound], [8, bound]]] * 2  # marker and arrow
    assert axes.get_ylim()[1] > bound and axes.get_xlim()[1] > 8
    assert legend(axes) == ["none seen (95 % bound)"]

    (axes,) = draw(rows[2:])
    assert axes.get_yscale() == "log" and axes.get_xlim()[0] < 4 < 8 < axes.get_xlim()[1]
    (axes,) = draw(rows, log_y=False)
    assert [[4, 0], [4, bound]] in lines(axes) and axes.get_legend() is None


def test_a_zero_without_an_interval_is_marked_at_the_foot_of_a_log_axis(draw):
    (axes,) = draw(curve(0.4, 0.1, 0))
    assert (lines(axes, marker="v"), legend(axes)) == ([[[4, 0]]], ["zero"])


def test_no_two_curves_differ_by_colour_alone(draw):
    rows = [row for n in range(5) for name in "abc" for row in curve(0.4, 0.1, users=n, curve=name)]
    (axes,) = draw(rows, x=("antennas",))
    assert len({(line.get_marker(), line.get_linestyle()) for line in axes.lines}) == 15


def test_the_figures_for_a_paper_fit_a_column_embed_their_font_and_repeat(
    study_file, tmp_path, paper_plots, monkeypatch
):
    paper_plots()
    made = []
    for date in ("1000000000", "2000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", date)  # matplotlib's clock
        sweep(load_study(study_file, quick=True), tmp_path / "out", workers=1)
        made.append([(tmp_path / "out" / f"plot.{kind}").read_bytes() for kind in ("pdf", "svg")])
    assert made[0] == made[1]
    pdf, svg = made[0]
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"<text" not in svg
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == 3.5 * 72


def test_a_search_that_left_its_range_is_marked_at_that_edge(draw):
    name = "required_ebn0_db"
    rows = [{"antennas": n, name: y} for n, y in enumerate([math.inf, 0, -3, -math.inf])]
    (axes,) = draw(rows, y=name)
    assert (axes.get_yscale(), axes.get_ylabel()) == ("linear", "required Eb/N0 (dB)")
    drawn = [lines(axes, marker=marker) for marker in "o^v"]
    assert drawn == [[[[1, 0], [2, -3]]], [[[0, 1]]], [[[3, 0]]]]
    assert legend(axes) == ["not reached", "below the range"]


def test_a_slope_is_fitted_on_log_axes_which_leave_out_zero(draw):
    rows = [{"antennas": 0, "pe": 0.9}, {"antennas": 4, "pe": 0.4}, {"antennas": 16, "pe": 0.05}]
    (axes,) = draw(rows, log_x=True, slope=-0.5)
    assert (axes.get_xscale(), axes.get_xticks().tolist()) == ("log", [4, 16])
    assert lines(axes, marker="o") == [[[4, 0.4], [16, 0.05]]]
    assert_allclose(lines(axes, linestyle=":"), [[[4, 0.2], [16, 0.1]]])
    assert legend(axes) == ["slope -0.5"]


def test_categories_have_a_tick_each_and_their_curves_stand_side_by_side(draw):
    rows = [{"detector": name, "curve": label, "pe": 0.1} for label in "ab" for name in "yx"]
    (axes,) = draw(rows, x=("detector",))
    assert [label.get_text() for label in axes.get_xticklabels()] == ["y", "x"]
    left, right = np.array(lines(axes, linestyle="None"))[:, :, 0]
    assert_allclose((left + right) / 2, [0, 1])
    low, high = axes.get_xlim()
    assert low < left[0] < right[0] < 0.25 and 0.75 < left[1] < right[1] < high


def test_published_points_go_to_their_own_panel_or_to_all(draw):
    published = [
        {"curve": "paper", "users": 9, "antennas": 2, "pe": 0.001},
        {"curve": "bound", "antennas": 1, "pe": 0.3},
        {"curve": "of something else", "antennas": 1, "mse": 0.3},
    ]
    rows = curve(0.4, 0.1, users=8) + curve(0.5, 0.2, users=9)
    first, second = draw(rows, published, x=("antennas",), panels=("users",))
    assert (first.get_title(), second.get_title()) == ("users = 8", "users = 9")
    assert (legend(first), legend(second)) == (["bound"], ["paper", "bound"])
    assert lines(first, color="black") == [[[1, 0.3]]]
    assert lines(second, color="black") == [[[2, 0.001]], [[1, 0.3]]]
    assert second.get_ylim()[0] < 0.001 < first.get_ylim()[0]


def test_panels_past_the_limit_are_reported(draw):
    rows = [{"antennas": 1, "users": users, "pe": 0.1} for users in range(13)]
    with pytest.warns(UserWarning, match="12 of 13 panels"):
        panels = draw(rows, x=("antennas",), panels=("users",))
    assert [axes.get_subplotspec().get_geometry()[:3] for axes in panels] == [
        (4, 3, place) for place in range(12)
    ]


def test_a_closed_form_spans_the_axes_and_its_peak_shows(draw):
    (axes,) = draw(curve(0.9, 0.8), baselines={"ALOHA": lambda x: 0.01 * x})
    (points,) = np.array(lines(axes, color="black"))
    assert_allclose(points[[0, -1], 0], axes.get_xlim())
    assert_allclose(points[:, 1], 0.01 * points[:, 0])
    assert axes.get_ylim()[0] < 0.02 and legend(axes) == ["ALOHA"]


def test_runs_of_amp_stand_beside_their_state_evolution(draw):
    rows = [
        {"run": run, "iteration": step, "mse": run + 1 / step, "state_evolution": 0.01 / step}
        for run in (0, 1)
        for step in (1, 2)
    ]
    (axes,) = draw(rows, y="mse")
    assert lines(axes, color="C0") == [[[1, 1], [2, 0.5]], [[1, 2], [2, 1.5]]]
    assert sorted(*lines(axes, color="black")) == [[1, 0.01], [2, 0.005]]
    assert axes.get_ylim()[0] < 0.005 and legend(axes) == ["state evolution"]


def test_a_map_has_a_cell_around_each_point(draw):
    points = [(2, 10, 0.5), (4, 10, 0), (8, 10, 0.1), (2, 20, 1.5), (8, 20, 0.2)]
    rows = [{"antennas": x, "users": y, "pe": pe} for x, y, pe in points]
    border = [{"curve": "theory", "antennas": x, "users": 3 * x} for x in (2, 8)]
    axes, _ = draw(rows, border, x=("antennas",), y="users", colour="pe")
    (mesh,) = axes.collections
    assert_allclose(mesh.get_array().filled(np.nan).ravel(), [0.5, 1e-3, 0.1, 1, np.nan, 0.2])
    corners = mesh.get_coordinates()
    assert (corners[0, :, 0].tolist(), corners[:, 0, 1].tolist()) == ([1, 3, 6, 10], [5, 15, 25])
    assert (axes.get_xlim(), axes.get_ylim()) == ((1, 10), (5, 25))
    assert (lines(axes), legend(axes)) == ([[[2, 6], [8, 24]]], ["theory"])

    axes, _ = draw(rows[:3], x=("antennas",), y="users", colour="pe")
    assert axes.get_ylim() == (9.5, 10.5)
    with pytest.raises(ValueError, match="needs numbers in curve and users"):
        draw(rows, x=("curve",), y="users", colour="pe")
