"""The radio examples. One that holds a UHD block is only compiled; a stand-in runs in its place."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import StreamReceiver

pytest.importorskip("gnuradio.gr")
yaml = pytest.importorskip("yaml")

ROOT = Path(__file__).parents[2]
EXAMPLES = ("usrp_transmitter", "usrp_receiver", "replay")
SCHEME = mu.Scheme.preset("testbed")
TIMEOUT = 300

STAND_IN_SOURCE = """
import numpy as np, pmt
from gnuradio import gr

class blk(gr.sync_block):
    '''Plays heard.npy on 8 channels, with UHD's tags and one overflow.'''

    def __init__(self):
        super().__init__("stand-in", None, [np.complex64] * 8)
        self.runs = None

    def work(self, inputs, outputs):
        if self.runs is None:
            samples = np.load("heard.npy")
            self.runs = [(0, samples[:30_000], True), (31_000, samples[31_000:], True)]
        if not self.runs:
            return -1
        place, samples, is_new = self.runs.pop(0)
        count = min(len(samples), len(outputs[0]))
        time = pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(place / 200e3))
        for port, output in enumerate(outputs):
            output[:count] = samples[:count, port]
            if is_new:
                self.add_item_tag(port, self.nitems_written(port), pmt.intern("rx_time"), time)
        if count < len(samples):
            self.runs.insert(0, (place + count, samples[count:], False))
        return count
"""

STAND_IN_SINK = """
import time, types
import numpy as np, pmt
from gnuradio import gr

class blk(gr.sync_block):
    '''Writes each burst to air.cf32 at its tx_time.'''

    def __init__(self):
        super().__init__("stand-in", [np.complex64], None)
        self.zero = time.time()
        self.place = self.left = 0

    def get_time_now(self):
        return types.SimpleNamespace(get_real_secs=lambda: time.time() - self.zero)

    def work(self, inputs, outputs):
        if not self.left:
            tags = {str(t.key): pmt.to_python(t.value) for t in self.get_tags_in_window(0, 0, 1)}
            self.place, self.left = round(sum(tags["tx_time"]) * 200e3), tags["packet_len"]
        count = min(self.left, len(inputs[0]))
        with open("air.cf32", "r+b") as file:
            file.seek(8 * self.place)
            file.write(inputs[0][:count].tobytes())
        self.place, self.left = self.place + count, self.left - count
        return count
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A folder with each example as it is, and as `standin_NAME` without its radio."""
    folder = tmp_path_factory.mktemp("examples")
    sources = [ROOT / "examples" / f"{name}.grc" for name in EXAMPLES]
    for source, code in zip(sources[:2], (STAND_IN_SINK, STAND_IN_SOURCE), strict=True):
        graph = yaml.safe_load(source.read_text())
        graph["options"]["parameters"]["id"] = f"standin_{source.stem}"
        (radio,) = (block for block in graph["blocks"] if block["id"].startswith("uhd_"))
        radio.update(id="epy_block", parameters={"_source_code": code})
        sources.append(folder / f"standin_{source.name}")
        sources[-1].write_text(yaml.safe_dump(graph))
    environment = {**os.environ, "HOME": str(folder), "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *sources]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


def run(folder, name, *arguments):
    script = folder / f"{name}.py"
    assert "uhd" not in script.read_text(), "it would search the network for radios"
    command = [sys.executable, script, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "name, radio", [("usrp_transmitter", "uhd.usrp_sink("), ("usrp_receiver", "uhd.usrp_source(")]
)
def test_the_usrp_examples_compile(compiled, name, radio):
    code = (compiled / f"{name}.py").read_text()
    compile(code, name, "exec")
    assert radio in code


def test_the_transmitter_puts_its_frames_on_the_grid(compiled, receive):
    (compiled / "air.cf32").touch()
    run(compiled, "standin_usrp_transmitter", "--frames", "3", "--users", "2")
    samples = np.fromfile(compiled / "air.cf32", np.complex64)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.01, (len(samples), 2)).view(complex)
    outcome = receive(StreamReceiver(SCHEME, 1, timing="aligned"), samples + noise)
    assert [len(found) for found in outcome.decoded.values()] == [2, 2, 2]


def test_the_receiver_decodes_and_records_and_replay_agrees(compiled, record):
    capture = record(SCHEME, [5] * 4, sps=8, start=500, offset=0.05, ppm=20, hardware=True)
    np.save(compiled / "heard.npy", capture.samples)
    live = run(compiled, "standin_usrp_receiver")
    (recording,) = compiled.glob("array-*.sigmf-meta")
    replayed = run(compiled, "replay", "--recording", recording)
    for output in (live, replayed):
        assert "messages=15, lost_frames=1, dropped_frames=0, gaps=1" in output
        assert len(re.findall(r"\(confidence \. ", output)) == 15
