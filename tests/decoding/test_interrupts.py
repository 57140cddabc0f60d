"""A first Ctrl-C ends a decode with all its outputs, and says what was left. A second is final."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")

# The receiver's step interrupts the command, once a message is out and the whole pipe has come.
PROGRAM = """
import os, signal, sys, threading, time
from massiveura.cli import interruption
from massiveura.cli.main import main
from massiveura.radio import StreamReceiver, runner
from massiveura.recordings import pipes

signal.signal(signal.SIGINT, signal.default_int_handler)
case, step, sent = sys.argv.pop(1), StreamReceiver.step, threading.Event()
interruption._GRACE_SECONDS = 0.1 if case == "stuck" else 100
runner._FRAMES_AHEAD, pipes._BLOCK_BYTES = 4, 1 << 16  # so that most of it waits in the pipe

def interrupt():
    os.kill(os.getpid(), signal.SIGINT)
    while signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        time.sleep(0.01)

def interrupting_step(self):
    if self.status.messages and not sent.is_set():
        while any(thread.name == "standard input" for thread in threading.enumerate()):
            time.sleep(0.01)
        sent.set()
        interrupt()
        if case == "no reader":
            reader, writer = os.pipe()
            os.close(reader)
            os.dup2(writer, 1)
        if case == "twice":
            interrupt()
        if case in ("stuck", "twice"):
            time.sleep(1000)
    return step(self)

StreamReceiver.step = interrupting_step
sys.exit(main())
"""
REPEATS = 4


@pytest.fixture
def interrupted(capture, tmp_path):
    def run(case, source, options=""):
        data = np.tile(capture().samples, (REPEATS, 1)).tobytes()
        (tmp_path / "x").write_bytes(data)
        words = f"decode {source} --scheme aloha --antennas 4 --sps 4 --annotate notes {options}"
        command = [sys.executable, "-c", PROGRAM, case, *words.split()]
        done = subprocess.run(command, input=data, cwd=tmp_path, capture_output=True, timeout=90)
        notes, meta = done.stderr.decode(), tmp_path / "notes.sigmf-meta"
        assert (done.returncode, "Traceback" in notes) == (130, False)
        annotations = json.loads(meta.read_text())["annotations"] if meta.exists() else None
        return done.stdout.splitlines(), notes, annotations

    return run


def test_a_backlog_is_decoded_while_there_is_time(capture, interrupted):
    lines, notes, annotations = interrupted("quick", "-")
    assert len(lines) == len(annotations) == REPEATS * len(capture().sent)
    assert "left" not in notes


@pytest.mark.parametrize("source", ["-", "x"])
def test_a_step_that_never_ends_holds_up_no_output(capture, interrupted, tmp_path, source):
    lines, notes, annotations = interrupted("stuck", source, "--plot x.svg")
    left, done = map(
        int, re.search(r"left (\d+) samples undecoded, from sample (\d+)", notes).groups()
    )
    assert left + done == REPEATS * len(capture().samples)
    assert left > done
    assert re.search(rf"{len(lines)} messages?, from {done} samples; {left} samples left", notes)
    assert len(annotations) == len(lines) > 0
    assert "left by the interrupt" in (tmp_path / "x.svg").read_text("utf-8")


def test_the_files_are_written_though_the_interrupt_ended_the_reader(capture, interrupted):
    lines, _, annotations = interrupted("no reader", "-")
    assert len(lines) < len(annotations) == REPEATS * len(capture().sent)


def test_a_second_interrupt_is_final(interrupted):
    _, notes, annotations = interrupted("twice", "-")
    assert annotations is None
    assert "from" not in notes
