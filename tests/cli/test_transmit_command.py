"""`transmit` for pipes, packets and messages of any length."""

import json
import subprocess
import sys

import numpy as np
import pytest

import massiveura as mu
from massiveura.cli.main import main

LONG = "Grüße from a message that no payload holds"


@pytest.fixture
def run(capsysbinary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, *words):
        status = main([*command.split(), *words])
        output, errors = capsysbinary.readouterr()
        return status, output, errors.decode()

    return run


def test_a_dash_is_standard_output_and_holds_the_samples_alone(run, tmp_path):
    options = "--scheme testbed --text hello --datatype ci16 --json"
    status, output, errors = run(f"transmit -o - {options}")
    assert (status, list(tmp_path.iterdir())) == (0, [])
    assert json.loads(errors)["samples"] == len(output) / 4 == 8 * (1600 + 16)
    run(f"transmit -o x.ci16 {options}")
    assert output == (tmp_path / "x.ci16").read_bytes()


def test_a_reader_that_leaves_ends_it_quietly():
    command = [sys.executable, "-m", "massiveura", "transmit", "-o", "-", "--text", "a", "--repeat"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "20", "--quiet"], **pipes) as process:
        process.stdout.read(100)
        process.stdout.close()
        assert process.stderr.read() == b""


def test_packets_keep_their_gap_and_their_frequency_offset(run):
    options = "--scheme aloha --sample-rate 1e6 --gap 0.05 --frequency-offset -250e3"
    samples = np.frombuffer(run(f"transmit -o - {options} --text a b")[1], np.complex64)
    packet = 8 * (mu.Scheme.preset("aloha").frame_length + 16)
    assert not samples.reshape(2, packet + 50_000)[:, packet:].any()
    centre = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi) * 1e6
    assert centre == pytest.approx(-250e3, abs=5e3)


@pytest.mark.parametrize("scheme, users", [("testbed", 1), ("aloha", 1), ("aloha", 2)])
def test_decode_joins_the_messages_that_transmit_split(run, tmp_path, scheme, users):
    (tmp_path / "lines.txt").write_text(f"{LONG}\nhi\n", "utf-16")
    options = f"--scheme {scheme} --users {users} --frequency-offset 2e5 --messages"
    run(f"transmit -o x {options} --text-file lines.txt --hex 00:ff:00")
    status, output, errors = run("decode x.sigmf-meta --messages")
    assert status == 0, errors
    heard = {bytes.fromhex(json.loads(line)["payload"]) for line in output.splitlines()}
    assert heard == {LONG.encode(), b"hi", b"\x00\xff\x00"}
    assert "add --messages" not in errors
    assert run("decode x.sigmf-meta")[2].count("add --messages") == 1


@pytest.mark.parametrize(
    "options, cause",
    [
        (f"--text {'x' * 13}", "--messages"),
        (f"--messages --text {'x' * 2045}", "at most 2044"),
        ("--messages --hex abc", "odd number"),
        ("--text a --gap 1", "for packets"),
        ("--text a --scheme aloha --gap -1", "--gap"),
        ("--text a --scheme aloha --fading slot", "fading"),
        ("--text a --frequency-offset 5e5", "past the edge"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_options_are_refused_before_any_sample(run, options, cause):
    status, output, errors = run(f"transmit -o - {options}")
    assert (status, output) == (1, b"")
    assert cause in errors


def test_a_chips_bytes_are_printed_or_written(run, tmp_path):
    scheme, command = mu.Scheme.preset("aloha-fsk"), "transmit --scheme aloha-fsk --text a b --fifo"
    packets = [scheme.fifo_bytes(text.ljust(12, b"\0")) for text in (b"a", b"b")]
    assert run(f"{command} -o -")[1].decode().split() == [packet.hex() for packet in packets]
    assert run(f"{command} binary -o x")[0] == 0
    assert (tmp_path / "x").read_bytes() == b"".join(packets)
    assert "--force" in run(f"{command} -o x")[2]
    assert "--gap describes samples" in run(f"{command} -o - --gap 1")[2]
    assert "is for FSK chips" in run(f"{command} -o - --scheme aloha")[2]


def test_a_recording_of_a_chip_says_all_that_decode_needs(run, tmp_path):
    run("transmit -o x --scheme aloha-fsk --text hello --frequency-offset 424e3")
    line = json.loads(run("decode x.sigmf-meta --text --annotate y")[1])
    assert (line["text"], line["sample"]) == ("hello", pytest.approx(0, abs=0.5))
    assert json.loads(run("decode y.sigmf-meta --text")[1]) == line
    metadata = json.loads((tmp_path / "y.sigmf-meta").read_text())
    (note,) = [each for each in metadata["annotations"] if each["core:label"] == "hello"]
    assert note["core:freq_upper_edge"] - note["core:freq_lower_edge"] == pytest.approx(151_250)
    assert "massiveura:rolloff" not in metadata["global"]
