"""A long run shows how far it is: as a bar on a terminal, and as a few lines in a log."""

import itertools
import sys
from types import SimpleNamespace

import pytest

from massiveura.cli import progress


@pytest.mark.parametrize(
    ("total", "quiet", "lines"),
    [
        (20, False, ["30%: 6 of 20 frames", "60%: 12 of 20 frames"]),
        (20, True, []),
        (None, False, []),
    ],
)
def test_a_log_gets_a_line_every_few_seconds(monkeypatch, capsys, total, quiet, lines):
    clock = SimpleNamespace(now=100, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.Progress(total, "frames", quiet) as shown:
        for count in itertools.repeat(2, 8):
            clock.now += 2
            shown.advance(count)
    assert capsys.readouterr().err.splitlines() == lines


@pytest.mark.parametrize("quiet", [False, True])
def test_a_terminal_gets_a_bar_that_gives_way_and_is_wiped(monkeypatch, capsys, quiet):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.Progress(20, "frames", quiet) as shown:
        shown.advance()
        shown.advance(4)
        with shown.paused():
            print("news", file=sys.stderr)
    before, after = capsys.readouterr().err.split("news\n")
    assert ("0/20" in before, "5/20" in after) == (not quiet, not quiet)
    for text in (before, after):
        assert not text.rstrip("\r").rpartition("\r")[2].strip()
