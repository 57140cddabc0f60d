"""The GRC definitions and the examples, through GNU Radio Companion's own code."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import massiveura
from gnuradio.massiveura.radio.burst_transmitter import MODES

import massiveura as mu
from massiveura.air.presets import PRESETS
from massiveura.receivers.covariance.frame import STITCHERS
from massiveura.receivers.settings import DEFAULT_RECEIVER

ROOT = Path(__file__).parents[2]
EXAMPLES = ["unsourced_access", "activity_detection", "loopback_dashboard"]
BLOCKS = [
    "activity_decision",
    "activity_detector",
    "burst_transmitter",
    "codeword_mapper",
    "covariance_accumulator",
    "error_counter",
    "frame_sync",
    "json_sink",
    "message_joiner",
    "message_merger",
    "message_splitter",
    "pilot_mapper",
    "power_probe",
    "radio_channel",
    "radio_receiver",
    "rayleigh_channel",
    "receiver",
    "traffic_source",
    "transmitter",
    "tree_stitcher",
]

pytestmark = pytest.mark.skipif(not shutil.which("grcc"), reason="grcc is not installed")


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    """Runs Python in a folder of its own, where GRC sees these blocks and Qt needs no screen."""
    folder = tmp_path_factory.mktemp("grc")
    settings = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "QT_QPA_PLATFORM": "offscreen"}
    environment = {**os.environ, **settings, "HOME": str(folder)}

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return python


@pytest.fixture(scope="module")
def compiled(workshop):
    paths = (ROOT / "examples" / f"{name}.grc" for name in EXAMPLES)
    workshop(shutil.which("grcc"), "-o", ".", *paths)
    return workshop


def totals(output):
    return {name: float(value) for name, value in re.findall(r"(\w+)=([\d.e-]+)", output)}


def test_the_unsourced_access_example_decodes(compiled):
    output = compiled("unsourced_access.py", "--users=30", "--antennas=64", "--frames=2")
    assert totals(output)["sent"] == 60
    assert totals(output)["error_rate"] <= 0.02


def test_the_activity_detection_example_finds_users_and_gains(compiled):
    output = compiled("activity_detection.py", "--frames=3")
    assert totals(output)["sent"] == 450
    assert totals(output)["error_rate"] <= 0.02
    assert float(re.search(r"gain error: ([\d.]+) dB", output)[1]) < 1


def test_the_dashboard_follows_its_sliders(compiled):
    pytest.importorskip("gnuradio.qtgui")
    pytest.importorskip("pyqtgraph")
    lines = compiled(Path(__file__).with_name("drive_dashboard.py")).splitlines()
    before, after = json.loads(lines[-1])
    assert (len(before["powers_db"]), len(after["powers_db"])) == (50, 5)
    assert before["noise_db"] - after["noise_db"] == pytest.approx(12, abs=1)  # -2 to 10 dB
    for seen in (before, after):
        assert seen["curves"][1] == pytest.approx(seen["curves"][0], abs=4)
        assert all(abs(power) < 4.5 for power in seen["powers_db"])
        assert any(label.startswith("Pe 0.0") for label in seen["labels"])


def test_every_definition_builds_its_block_and_asserts(workshop, scheme):
    scheme_file = Path(workshop("-c", "import os; print(os.getcwd())").strip(), "small.toml")
    scheme.save(scheme_file)
    report = workshop(Path(__file__).with_name("try_definitions.py"), scheme_file, *BLOCKS)
    assert json.loads(report.splitlines()[-1]) == []


@pytest.mark.parametrize("name", BLOCKS)
def test_a_definition_offers_every_argument_and_documents_every_port(name):
    definition = yaml.safe_load((ROOT / "grc" / f"massiveura_{name}.block.yml").read_text())
    arguments = set(inspect.signature(getattr(massiveura, name)).parameters) - {
        "options",
        "settings",
    }
    assert arguments <= {parameter["id"] for parameter in definition["parameters"]}
    for port in definition.get("inputs", []) + definition.get("outputs", []):
        assert f"\n{port.get('id') or port['label']}: " in definition["documentation"]


@pytest.mark.parametrize(
    "name, key, table, default",
    [
        ("receiver", "receiver", mu.receiver_names(), DEFAULT_RECEIVER),
        ("radio_receiver", "receiver", mu.receiver_names(), DEFAULT_RECEIVER),
        ("tree_stitcher", "receiver", STITCHERS, "list"),
        ("burst_transmitter", "mode", MODES, "auto"),
        ("scheme", "preset", PRESETS, "L100"),
    ],
)
def test_a_definition_offers_what_the_table_holds(name, key, table, default):
    definition = yaml.safe_load((ROOT / "grc" / f"massiveura_{name}.block.yml").read_text())
    (parameter,) = (each for each in definition["parameters"] if each["id"] == key)
    assert (sorted(parameter["options"]), parameter["default"]) == (sorted(table), default)
    assert len(parameter.get("option_labels", table)) == len(table)
