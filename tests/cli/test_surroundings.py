"""The command with its standard streams closed, and interrupted before it has begun."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from massiveura.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and signals")

SEND = "transmit --scheme testbed --text hello --samples-per-symbol 1"


def shell(words, folder, **settings):
    command = ["sh", "-c", f'exec "$0" -m massiveura {words}', sys.executable]
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=120, **settings)


@pytest.mark.parametrize("command", main._COMMANDS)
def test_closed_output_is_refused_before_any_work(command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdout", None)
    assert main.main([command]) == 1
    assert "standard output is closed" in capsys.readouterr().err


def test_notes_for_a_closed_standard_error_do_not_land_among_the_samples(tmp_path):
    done = shell(f"{SEND} -o - 2>&- <&-", tmp_path)
    assert (done.returncode, len(done.stdout)) == (0, 1600 * 8)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("transmit --text-file - -o x <&-", "standard input"),
        ("decode - --quiet --scheme aloha <&-", "standard input"),
        (f"{SEND} -o x 1</dev/null", "Bad file descriptor"),
        ("plan --help 1</dev/null", "Bad file descriptor"),
    ],
)
def test_a_useless_stream_is_one_line(tmp_path, words, cause):
    done = shell(words, tmp_path, env={**os.environ, "PYTHONUNBUFFERED": ""})
    (line,) = done.stderr.decode().splitlines()
    assert done.returncode == 1 and cause in line


def interrupting(module, folder):
    """An environment in which Ctrl-C comes as `module` is imported."""
    Path(folder, "sitecustomize.py").write_text(f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def hook(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(hook)
""")
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), *sys.path[1:]])}


@pytest.mark.parametrize("module", ["numpy", "massiveura.cli.signals", "massiveura.cli.receiving"])
def test_ctrl_c_during_the_imports(tmp_path, module):
    done = shell("decode x", tmp_path, env=interrupting(module, tmp_path))
    assert (done.returncode, done.stderr) == (130, b"massiveura: interrupted\n")


def test_another_program_keeps_its_keyboard_interrupt(tmp_path):
    program = "try:\n import massiveura\nexcept KeyboardInterrupt:\n exit(7)"
    command = [sys.executable, "-c", program, "massiveura"]
    assert subprocess.run(command, env=interrupting("numpy", tmp_path)).returncode == 7
