"""The manual's way from two radios to an ROC."""

import json
import re
import textwrap
from pathlib import Path

import numpy as np

from massiveura.channel import RadioChannel
from massiveura.cli.main import main

PAGE = (Path(__file__).parents[2] / "docs/activity.md").read_text()
STEPS = re.findall(r"```(sh|python)\n(.*?) *```", PAGE, re.DOTALL)


def run(lines):
    for line in lines.splitlines():
        assert main(line.partition(">")[0].split()[1:]) == 0, line


def test_without_radios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in STEPS[1:]:
        (run if language == "sh" else exec)(
            textwrap.dedent(text).replace("--slots 100", "--slots 12")
        )
    assert Path("roc.png").stat().st_size
    assert json.loads(Path("nnls.json").read_text())["slots"] == 12


def test_one_radio_that_repeats_and_another_that_starts_late(tmp_path, monkeypatch, detect):
    monkeypatch.chdir(tmp_path)
    run(STEPS[0][1])
    played = np.tile(np.fromfile("pilots.sigmf-data", np.complex64), 2)[123_457:200_000, None]
    air = RadioChannel(4, 1e6, noise_variance=3e-4, carrier_offset_hz=4000, clock_ppm=4, seed=2)
    air.push(played).astype(np.complex64).tofile("x.cf32")
    detect("x.cf32 --pilots 100x2000 --antennas 4 --sps 8 --sent sent.jsonl --save-errors e.json")
    card = json.loads(Path("e.json").read_text())
    assert card["slots"] >= 93 and card["pe"]["value"] < 0.06
