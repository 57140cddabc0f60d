"""The console behind a real receiver, without a screen."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import Waveform, modulate

pytest.importorskip("gnuradio.qtgui")

TEXTS = ["<b>bold</b>", "Привет", "你好", "سلام"]
CARRIER_HZ, SAMPLE_RATE, START = 2500, 5e5, 3000
PLAIN_TEXT = 0  # Qt's number for it


@pytest.fixture(scope="module", params=["testbed", "aloha"])
def seen(request, tmp_path_factory):
    """Four users at once, heard by five antennas of six."""
    scheme, rng = mu.Scheme.preset(request.param), np.random.default_rng(0)
    payloads = [text.encode().ljust(scheme.payload_bytes, b"\0") for text in TEXTS]
    sent = np.column_stack([one_user(scheme, payload) for payload in payloads])
    sent = np.pad(sent / np.abs(sent).max(), ((START, 3 * len(sent)), (0, 0)))
    heard = sent @ rng.normal(size=(4, 12)).view(complex)
    heard *= np.exp(2j * np.pi * CARRIER_HZ / SAMPLE_RATE * np.arange(len(heard)))[:, None]
    heard += 0.5 * rng.normal(size=(len(heard), 12)).view(complex)
    heard[:, 2] = 0
    np.save(path := tmp_path_factory.mktemp("console") / "air.npy", heard)

    command = [sys.executable, Path(__file__).with_name("drive_console.py"), request.param, path]
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return {**json.loads(done.stdout.splitlines()[-1]), "seconds": scheme.frame_length / 125e3}


def one_user(scheme, payload):
    return np.concatenate(list(modulate(scheme, [[payload]], Waveform(4)))).ravel()


def test_each_message_is_on_the_map_at_its_time_and_carrier(seen):
    start, carrier_khz = START / SAMPLE_RATE, CARRIER_HZ / 1e3
    assert seen["empty"]["bars"] == [] and "Waiting" in seen["empty"]["labels"]
    bars = np.array(seen["received"]["bars"])
    assert bars[:, [0, 2]] == pytest.approx(
        np.tile([start, start + seen["seconds"]], (4, 1)), abs=1e-4
    )
    assert bars[:, [1, 3]] == pytest.approx(carrier_khz, abs=0.1)


def test_text_in_any_script_is_plain_text(seen):
    assert sorted(row[-1] for row in seen["received"]["logs"][0]) == sorted(TEXTS)
    assert seen["followed"]["logs"][1][0][-1] == "a whole message, 长"
    assert seen["followed"]["reports"].count("<b>a hint</b>") == 1
    assert "<i>title</i>" in seen["received"]["labels"]
    assert seen["received"]["formats"] == [PLAIN_TEXT]


def test_a_dead_antenna_is_named(seen):
    assert seen["received"]["antennas"] == ["0 ok", "1 ok", "2 silent", "3 ok", "4 ok", "5 ok"]
    assert "antenna 2 is silent" in seen["received"]["reports"]


def test_the_log_stands_still_while_it_is_scrolled_back(seen):
    assert [seen[when]["logs"][0][-1][-1] for when in ("scrolled back", "followed")] == [
        "filler",
        "later",
    ]


def test_other_pdus_are_skipped(seen):
    assert seen["skipped"] == 2
