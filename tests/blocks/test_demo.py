import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import blocks

import massiveura as mu
from massiveura import backend as backends
from massiveura.channel import PacketChannel, Traffic
from massiveura.cli.main import main
from massiveura.flowgraphs.loopback import Loopback
from massiveura.flowgraphs.over_the_air import OverTheAir
from massiveura.receivers.settings import DEFAULT_RECEIVER

DEMO = [sys.executable, "-m", "massiveura", "demo"]
needs_core = pytest.mark.skipif(backends.native_core() is None, reason="the C++ core is not built")


@needs_core
def test_the_demo_decodes_300_users_with_the_cxx_block():
    done = subprocess.run([*DEMO, "--frames", "2", "--json"], capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert (report["users"], report["antennas"], report["sent"]) == (300, 400, 600)
    assert report["decoded"] == report["sent"] - report["missed"] + report["false"]
    assert report["error_rate"] <= 0.01
    assert (report["backend"], report["detector"]) == ("native", "C++ detector block")


@needs_core
@pytest.mark.parametrize("receiver", ["list", "threshold"])
def test_the_demos_flowgraph_gives_the_payloads_of_mu_decode(bench, tmp_path, receiver):
    scheme = mu.Scheme.preset("L100")
    top = bench.top = Loopback(scheme, 300, 400, 0, frames=1, receiver=receiver)
    recorder = blocks.file_sink(8 * 400, str(tmp_path / "samples"))
    bench.chain(top.channel, recorder)
    payloads = bench.payloads(top.receive_chain[-1])
    bench.run()
    recorder.close()
    samples = np.fromfile(tmp_path / "samples", np.complex64).reshape(-1, 400)
    assert len(payloads()[0]) > 280
    assert payloads() == {0: set(mu.decode(scheme, samples, receiver=receiver).payloads)}


@pytest.mark.parametrize(
    ("words", "receiver"), [(["testbed"], DEFAULT_RECEIVER), (["--scheme", "aloha"], "packet")]
)
def test_the_other_situations_decode_through_the_radio_receiver(words, receiver, capsys):
    assert main(["demo", *words, "--users", "8", "--frames", "3", "--ebn0", "4", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["sent"] > 12 and (report["error_rate"], report["receiver"]) == (0, receiver)


@pytest.mark.parametrize(
    "words",
    [
        "packets --scheme L100",
        "testbed --scheme aloha",
        "packets --receiver threshold",
        "testbed --feedback",
    ],
)
def test_options_that_do_not_suit_the_situation_are_refused(words, capsys):
    assert main(["demo", *words.split()]) == 1 and not capsys.readouterr().out


def test_the_demo_prints_its_counts_and_answers_ctrl_c(scheme, tmp_path):
    scheme.save(tmp_path / "small.toml")
    small = [*DEMO, "--scheme", tmp_path / "small.toml", "--users", "3", "--ebn0", "6"]
    text = subprocess.check_output([*small, "--frames", "2"], text=True, timeout=300)
    lines = [line.split()[:2] for line in text.splitlines()]
    assert lines[2:6] == [["sent", "6"], ["decoded", "6"], ["missed", "0"], ["false", "0"]]

    endless = [*small, "--frames", "1000000000"]
    with subprocess.Popen(endless, stderr=subprocess.PIPE, text=True) as demo:
        try:
            next(line for line in demo.stderr if line.startswith("frame 2 "))
            demo.send_signal(signal.SIGINT)
            _, errors = demo.communicate(timeout=120)
        finally:
            demo.kill()
    assert demo.returncode == 130
    assert "Traceback" not in errors


def test_a_message_over_the_air_is_timed_in_the_channels_seconds(bench):
    scheme = mu.Scheme.preset("aloha")
    channel = PacketChannel(scheme, 4, gains=scheme.snr(14))
    top = bench.top = OverTheAir(channel, Traffic([b"twelve bytes"], np.array([500.0])), threads=1)
    pdus = bench.collect(top.receiver, "payloads")
    bench.run()
    ((metadata, _),) = pdus()
    assert metadata["time"] * channel.symbol_rate == pytest.approx(500, abs=2)
