"""Standard input and FIFOs."""

import io
import json
import os
import signal
import subprocess
import sys
import threading
import wave
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from massiveura.recordings import open_recording, pipes

pytestmark = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")

PATIENCE = 120  # seconds


@pytest.fixture
def fifo(tmp_path):
    """Make a FIFO that is written in pieces that split samples."""

    def fifo(name, data):
        def write():
            with suppress(BrokenPipeError), open(tmp_path / name, "wb", buffering=0) as file:
                for start in range(0, len(data), 4099):
                    file.write(data[start : start + 4099])

        os.mkfifo(tmp_path / name)
        threading.Thread(target=write, daemon=True).start()
        return tmp_path / name

    return fifo


def test_a_pipe_decodes_as_a_file_does(capture, decode, fifo):
    samples = capture().samples
    samples.tofile("file")
    fifo("pipe", samples.tobytes())
    options = "--scheme aloha --antennas 4 --sps 4"
    assert decode(f"pipe {options}").lines == decode(f"file {options}").lines != []


def test_one_pipe_an_antenna(capture, decode, fifo):
    for number, column in enumerate(capture().samples.T):
        fifo(f"rx{number}", column.tobytes())
    assert decode("rx0 rx1 rx2 rx3 --scheme aloha --sps 4").payloads == capture().sent


def test_wav_through_a_pipe_ends_where_its_samples_do(fifo):
    counts = np.arange(-3000, 3000, dtype="<i2")
    with wave.open(stream := io.BytesIO(), "wb") as file:
        file.setparams((2, 2, 48_000, 0, "NONE", ""))
        file.writeframes(counts.tobytes())
    with open_recording(fifo("pipe", stream.getvalue() + b"LIST\4\0\0\0INFO")) as recording:
        samples = np.vstack([block for _, block in recording.blocks()])
        assert recording.description.sample_rate == 48_000
    assert np.array_equal(samples.view("f4").ravel() * 2**15, counts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--antennas 2", "--antennas 4"),
        ("--antennas 4 --datatype cu8", "--datatype cf32"),
        ("--antennas 4 --layout antennas-first", "save it to a file"),
    ],
)
def test_a_pipe_that_is_read_wrongly_is_diagnosed(capture, decode, fifo, options, cause):
    fifo("pipe", capture().samples.tobytes())
    assert cause in decode(f"pipe --scheme aloha --sps 4 {options}").notes


def test_an_empty_pipe_is_an_error(decode, fifo):
    fifo("pipe", b"")
    outcome = decode("pipe --scheme aloha")
    assert outcome.status == 1
    assert "holds no samples" in outcome.notes


def test_a_writer_waits_for_a_slow_reader_who_is_told_so(fifo, monkeypatch):
    for name, value in {"_BACKLOG_BYTES": 1, "_READ_BYTES": 8192, "_BLOCK_BYTES": 800}.items():
        monkeypatch.setattr(pipes, name, value)
    monkeypatch.setattr(pipes, "_LAG_SECONDS", 0)
    with open_recording(fifo("pipe", bytes(400_000))) as recording:
        waiting = recording.tracks[0].packing.source
        watch, sizes, reports = pipes.LagWatch(recording, 1e12), [], []
        for _ in recording.blocks():
            waiting.wait(10**6, PATIENCE)
            sizes.append(waiting.size)
            reports += watch.check()
    assert recording.length == 50_000
    assert max(sizes) < 2 * 8192
    assert [report.kind for report in reports] == ["lag"]


@pytest.mark.parametrize("preset", ["aloha", "testbed"])
def test_lines_come_while_the_pipe_is_open_and_ctrl_c_ends_it_tidily(capture, tmp_path, preset):
    air = capture(preset, antennas=1, frames=2)
    data = np.rint(air.samples.view("f4") * 500 + 127.5).astype("u1").tobytes()
    command = f"-m massiveura decode - --scheme {preset} --sps 4 --datatype cu8 --annotate notes"
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, *command.split()], cwd=tmp_path, **streams) as process:
        limit = threading.Timer(PATIENCE, process.kill)
        limit.start()
        process.stdin.write(data)
        process.stdin.flush()
        lines = [process.stdout.readline() for _ in air.sent]
        process.send_signal(signal.SIGINT)
        notes = process.stderr.read().decode()
        limit.cancel()
    assert {json.loads(line)["payload"] for line in lines} == air.sent
    assert (process.returncode, "2 messages" in notes) == (130, True)
    assert len(json.loads(Path(tmp_path, "notes.sigmf-meta").read_text())["annotations"]) == 2
