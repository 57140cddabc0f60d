"""The radio examples. One that holds a radio is only compiled; a stand-in runs in its place."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import massiveura as mu
from massiveura.pilot_traffic import draw_users
from massiveura.radio import StreamReceiver

pytest.importorskip("gnuradio.gr")
yaml = pytest.importorskip("yaml")

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SCHEME = mu.Scheme.preset("testbed")
TIMEOUT = 300
TEXT = "hello from far away"
# For each example: the code that opens its radio, and the arguments of its stand-in.
RADIOS = {
    "usrp_transmitter": ("uhd.usrp_sink(", (250e3, "X3x0")),
    "usrp_receiver": ("uhd.usrp_source(", (8, 250e3, (30_000, 31_000))),
    "usrp_chain_receiver": ("uhd.usrp_source(", (8, 250e3, (30_000, 31_000))),
    "usrp_pilot_transmitter": ("uhd.usrp_sink(", (250e3, "X3x0")),
    "usrp_pilot_receiver": ("uhd.usrp_source(", (8, 250e3)),
    "usrp_packet_transmitter": ("uhd.usrp_sink(", (500e3, "N310")),
    "usrp_packet_receiver": ("uhd.usrp_source(", (2, 500e3)),
    "soapy_transmitter": ("soapy.sink(", (2e6, "HackRF")),
    "soapy_receiver": ("soapy.source(", (1, 1e6, None, "rtl-0.3.3")),
}
STAND_IN = """
import runpy

class blk(runpy.run_path({path!r})[{kind!r}]):
    def __init__(self):
        super().__init__(*{arguments!r})
"""


def without_radio(name, folder):
    graph = yaml.safe_load((ROOT / "examples" / f"{name}.grc").read_text())
    graph["options"]["parameters"]["id"] = f"standin_{name}"
    (radio,) = (block for block in graph["blocks"] if block["id"].startswith(("uhd_", "soapy_")))
    end = "sink" if name.endswith("transmitter") else "source"
    path, kind = str(HERE / f"stand_in_{end}.py"), f"StandIn{end.title()}"
    code = STAND_IN.format(path=path, kind=kind, arguments=RADIOS[name][1])
    radio.update(id="epy_block", parameters={"_source_code": code})
    (folder / f"standin_{name}.grc").write_text(yaml.safe_dump(graph))
    return folder / f"standin_{name}.grc"


def python(folder, *arguments):
    settings = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "QT_QPA_PLATFORM": "offscreen"}
    environment = {**os.environ, **settings, "HOME": str(folder)}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A folder with each example as it is, and as `standin_NAME` without its radio."""
    folder = tmp_path_factory.mktemp("examples")
    names = [*RADIOS, "replay", "packet_loopback", "pilot_loopback", "udp_text"]
    sources = [ROOT / "examples" / f"{name}.grc" for name in names]
    sources += [without_radio(name, folder) for name in RADIOS]
    python(folder, shutil.which("grcc"), "-o", folder, *sources)
    return folder


def drive(folder, name, **parameters):
    if "PyQt5" in (folder / f"{name}.py").read_text():
        pytest.importorskip("gnuradio.qtgui")
    log = python(folder, HERE / "drive_example.py", name, json.dumps(parameters))
    return json.loads((folder / "outcome.json").read_text()), log


def noise(*shape):
    return np.random.default_rng(0).normal(0, 0.01, (*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("name", RADIOS)
def test_an_example_with_a_radio_compiles_and_is_tuned_off_dc(compiled, name):
    code = (compiled / f"{name}.py").read_text()
    compile(code, name, "exec")
    assert RADIOS[name][0] in code
    assert "tune_request(freq, lo_offset)" in code or "freq - offset" in code


def test_the_transmitter_fills_the_grid_and_a_strict_radio_drops_nothing(compiled, receive):
    outcome, _ = drive(compiled, "standin_usrp_transmitter", frames=6, users=2)
    assert outcome == {"faults": [], "rate": 250e3}
    air = np.load(compiled / "air.npy")[:, None]
    heard = receive(StreamReceiver(SCHEME, 1, timing="aligned"), air + noise(*air.shape))
    assert {number: len(found) for number, found in heard.decoded.items()} == dict.fromkeys(
        range(6), 2
    )


def test_the_receiver_decodes_and_records_and_replay_agrees(compiled, record):
    capture = record(SCHEME, [5] * 4, sps=8, start=500, offset=0.05, ppm=20, hardware=True)
    np.save(compiled / "heard.npy", capture.samples)
    earlier = set(compiled.glob("array-*.sigmf-meta"))
    outcome, _ = drive(compiled, "standin_usrp_receiver")
    del outcome["heard"]
    assert outcome == {"messages": 15, "lost_frames": 1, "dropped_frames": 0, "gaps": 1}
    (recording,) = set(compiled.glob("array-*.sigmf-meta")) - earlier
    replayed = python(compiled, "replay.py", "--recording", recording)
    assert "messages=15, lost_frames=1, dropped_frames=0, gaps=1" in replayed
    assert len(re.findall(r"\(confidence \. ", replayed)) == 15


@pytest.mark.parametrize(
    "pair, decimation, gains", [("usrp_packet", 1, [0.3, 0.2j]), ("soapy", 2, [0.3])]
)
def test_a_pair_of_radios_with_their_own_crystals_carries_a_message(
    compiled, pair, decimation, gains
):
    sent, _ = drive(compiled, f"standin_{pair}_transmitter", text=TEXT, period_ms=200)
    assert sent["faults"] == []
    air = signal.resample_poly(np.load(compiled / "air.npy"), 1, decimation)
    air = np.pad(air, 777)
    air = air * np.exp(2j * np.pi * 23e3 * decimation / sent["rate"] * np.arange(len(air)))
    np.save(compiled / "heard.npy", np.outer(air, gains) + noise(len(air), len(gains)))
    outcome, _ = drive(compiled, f"standin_{pair}_receiver")
    assert {bytes.fromhex(each).decode() for each in outcome["heard"]} == {TEXT}


def test_the_chain_of_blocks_decodes_behind_a_radio(compiled, record):
    capture = record(SCHEME, [5] * 4, ebn0=12, sps=8, start=500, offset=0.05, hardware=True)
    np.save(compiled / "heard.npy", capture.samples)
    outcome, _ = drive(compiled, "standin_usrp_chain_receiver")
    sent = [payload.hex() for number in (0, 1, 3) for payload in capture.sent[number]]
    assert (sorted(outcome["heard"]), outcome["lost_frames"]) == (sorted(sent), 1)


def test_the_pair_for_pilots_finds_who_was_sent(compiled):
    pytest.importorskip("pyqtgraph")
    sent, _ = drive(compiled, "standin_usrp_pilot_transmitter", frames=40)
    assert sent["faults"] == []
    air = np.pad(np.load(compiled / "air.npy"), 777)
    air = air * np.exp(2j * np.pi * 900 / sent["rate"] * np.arange(len(air)))
    np.save(compiled / "heard.npy", np.outer(air, np.exp(1j * np.arange(8))) + noise(len(air), 8))
    outcome, _ = drive(compiled, "standin_usrp_pilot_receiver")
    found = [np.frombuffer(bytes.fromhex(each), np.uint32) for each in outcome["heard"] if each]
    truth = [set(draw_users(0, slot, 2000, 5)) for slot in range(40)]
    assert len(found) == 40
    assert sum(len(users ^ set(each)) for users, each in zip(truth, found, strict=True)) <= 4


def test_the_pilot_loopback_shows_its_users_and_an_roc(compiled):
    pytest.importorskip("pyqtgraph")
    shown, log = drive(compiled, "pilot_loopback")
    assert shown["sent"] == shown["detected"] + shown["missed"] == 20
    assert shown["any threshold"] > 5 and 0 < shown["errors"] < 0.2
    assert "does not synchronise" not in log


def test_the_packet_loopback_runs_with_no_hardware(compiled):
    assert drive(compiled, "packet_loopback")[0]["messages"] >= 10


def test_text_sent_to_a_udp_port_comes_back_through_the_channel(compiled):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    outcome, log = drive(compiled, "udp_text", port=port)
    assert outcome["replies"] == ["hi", "Grüße, 世界: this takes several packets"]
    assert "warning" not in log
