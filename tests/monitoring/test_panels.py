"""The console's plots and log, for bulletins whose figures are known: see drive_panels.py."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from numpy import nan
from numpy.testing import assert_allclose

pytest.importorskip("gnuradio.qtgui")


@pytest.fixture(scope="module")
def seen():
    command = [sys.executable, Path(__file__).with_name("drive_panels.py")]
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_the_map_shows_the_latest_span_with_stronger_messages_in_later_shades(seen):
    assert_allclose([across for across, _ in seen["fixed"]["views"]], [[1.5, 2]] * 3)
    low, high = seen["fixed"]["views"][0][1]
    assert low == pytest.approx(-high) and 5 < high < 8  # kHz; the old message is out of view
    *shades, warnings = seen["fixed"]["curves"][0]
    assert_allclose(shades[0], [[1.7, -2], [1.7001, -2]])
    assert_allclose(shades[-1], [[1.8, 5], [1.8001, 5]])
    assert not any(shades[1:-1])
    (first, bottom), (second, top) = warnings
    assert first == second == 1.75 and bottom < low and high < top


def test_each_reading_holds_since_the_one_before_and_fits_its_plot(seen):
    _, (load,), (interference,) = seen["fixed"]["curves"]
    assert_allclose(load[-4:], [[0.2, 1], [1.6, 1], [1.6, 2.5], [2, 2.5]])
    assert_allclose(interference[-3:], [[1.6, nan], [1.6, 17], [2, 17]])
    for (_, (low, high)), most in zip(seen["fixed"]["views"][1:], (9, 17), strict=True):
        assert -most / 4 < low < 0 and most < high < 2.5 * most


def test_each_antennas_bar_ends_at_its_level(seen):
    loud, weak, silent = seen["fixed"]["levels"]
    (left, right), (top, bottom) = seen["fixed"]["meter"]
    assert (loud, weak) == (-12, -31) and left < silent < left + 3 and loud < right <= 0
    assert top < 0 and bottom > 2
    first, second, third = seen["fixed"]["brushes"]
    assert first == second != third


def test_an_indicators_figure_is_larger_than_its_captions(seen):
    label, figure, detail = seen["type sizes"]
    assert figure > max(label, detail)


def test_the_logs_are_in_the_units_of_their_headings(seen):
    assert seen["fixed"]["headings"][:3] == ["Time (s)", "Carrier (Hz)", "SNR (dB)"]
    assert seen["fixed"]["log"][1:] == [
        ["1.700", "-2,000", "1.0", "61" * 16 + "…", "a" * 17],
        ["1.800", "+5,000", "19.0", "62" * 16, "b" * 16],
    ]
    assert seen["fixed"]["reports"] == "1.65 s: found\n1.75 s: lost"


def test_only_a_chips_message_brings_the_column_of_the_index(seen):
    assert "Index" not in seen["fixed"]["headings"]
    assert seen["chip"]["log"][-1][seen["chip"]["headings"].index("Index")] == "0.508"


def test_a_packet_at_the_very_start_has_no_negative_time(seen):
    assert seen["chip"]["log"][-1][0] == "0.000"


def test_the_picture_can_be_held_and_starts_afresh_with_the_stream(seen):
    spans = [seen[when]["views"][0][0] for when in ("held", "let go", "restarted")]
    assert_allclose(spans, [[1.5, 2], [2.5, 3], [0, 0.5]])
    assert not any(seen["restarted"]["curves"][0])


def test_an_automatic_span_shows_some_frames_some_seconds_or_as_many_messages_as_fit(seen):
    spans = [seen[when] for when in ("begun", "sparse", "crowded")]
    assert_allclose(spans, [[0, 0.002], [40, 60], [60.3, 60.9]])
