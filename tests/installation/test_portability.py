"""The library and every subcommand, with the POSIX-only parts of Python hidden."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import massiveura as mu
from massiveura import memory
from massiveura.cli import main

STUDY = Path(__file__).parents[1] / "data/sweep-v1/study.toml"
SMALL_LINK = ["--scheme", "testbed", "--users", 3, "--antennas", 8, "--ebn0", 12, "--frames", 1]


@pytest.fixture
def python(tmp_path):
    shutil.copy(Path(__file__).with_name("without_posix.py"), tmp_path / "sitecustomize.py")
    environment = {
        **os.environ,
        "HOME": str(tmp_path),
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path[1:]]),
        "PYTHONWARNDEFAULTENCODING": "1",
        "PYTHONIOENCODING": "cp1252",
        "MASSIVEURA_TRACEBACK": "1",
    }

    def run(*words, stdin=b"", status=0):
        command = [sys.executable, *map(str, words)]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, input=stdin, capture_output=True, timeout=300
        )
        assert done.returncode == status, done.stderr.decode("cp1252")
        return done.stdout if status == 0 else done.stderr

    return run


@pytest.fixture
def command(python):
    return lambda *words, **options: python("-m", "massiveura", *words, **options)


def test_the_library_imports_and_knows_its_memory(python):
    program = """
import importlib, os, pkgutil, signal, sys, massiveura
assert not (hasattr(os, "sysconf") or hasattr(signal, "SIGHUP") or sys.modules["fcntl"])
for module in pkgutil.walk_packages(massiveura.__path__, "massiveura."):
    if not module.name.startswith("massiveura.flowgraphs."):
        importlib.import_module(module.name)
print(massiveura.memory.total_bytes(), massiveura.memory.peak_bytes())
"""
    total, peak = map(int, python("-c", program).split())
    assert 10e6 < peak < total <= psutil.virtual_memory().total


def test_the_memory_is_known_without_the_files_of_linux(monkeypatch):
    on_linux = memory.peak_bytes()
    monkeypatch.setattr(memory, "_number_in", lambda path, pattern: 0)
    assert memory.total_bytes.__wrapped__() == psutil.virtual_memory().total
    assert memory.peak_bytes() >= 0.9 * on_linux
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(peak_wset=123))
    assert memory.peak_bytes() == 123


def test_every_subcommand_is_tried_here():
    assert {f"test_{name.replace('-', '_')}" for name in main._COMMANDS} <= set(globals())


def test_simulate(command):
    command("simulate", *SMALL_LINK, "--save", "приём.sigmf", "--save-sent", "sent.jsonl")
    assert len(command("decode", "приём.sigmf", "--workers", 1).splitlines()) == 3


def test_transmit(command, tmp_path):
    command("transmit", "--scheme", "testbed", "--text", "привет", "-o", "передача.sigmf")
    assert json.loads(command("decode", "передача.sigmf", "--text"))["text"] == "привет"


def test_decode(command, tmp_path):
    link = ["--scheme", "aloha", "--samples-per-symbol", 4]
    samples = command("transmit", *link, "--text", "привет", "-o", "-")
    lines = command(
        "decode", "-", *link, "--antennas", 1, "--text", "--plot", "a.png", stdin=samples
    )
    assert json.loads(lines)["text"] == "привет"
    assert (tmp_path / "a.png").exists()


def test_detect(command, tmp_path):
    book = mu.Codebook.generate("dft", 32, 100)
    samples = np.tile(book.columns([3, 70]) @ [[1, 1j], [1, -1]], (8, 1)).astype(np.complex64)
    (tmp_path / "кто.txt").write_text("3,70\n", "utf-8")
    outputs = ["--sent", "кто.txt", "--save-scores", "а.npy", "--save-errors", "б.json"]
    lines = command(
        "detect", "-", "--pilots", "32x100", "--antennas", 2, *outputs, stdin=samples.tobytes()
    )
    assert [json.loads(line)["users"] for line in lines.splitlines()] == [[3, 70]] * 8


def test_merge(command, tmp_path):
    line = '{"payload": "a5", "time": 2, "text": "привет"}\n'.encode()
    (tmp_path / "крыша.jsonl").write_bytes(line)
    merged = json.loads(command("merge", "крыша.jsonl", "-", stdin=line))
    assert merged["text"] == "привет"
    assert {each["receiver"] for each in merged["heard_by"]} == {"крыша", "stdin"}


def test_plan(command, tmp_path):
    request = ["--payload-bits", 16, "--users", 2, "--antennas", 16, "--frames", 0]
    command("plan", *request, "-o", "схема.toml")
    assert "slot_length" in (tmp_path / "схема.toml").read_text("utf-8")


def test_sweep(command, tmp_path):
    command("sweep", STUDY, "--workers", 1, "-o", "итоги")
    (trials,) = tmp_path.glob("итоги/*/trials.jsonl")
    assert trials.stat().st_size and trials.with_name("plot.png").exists()


def test_demo(command):
    pytest.importorskip("gnuradio.gr")
    report = json.loads(command("demo", *SMALL_LINK, "--json"))
    assert report["decoded"] == 3 and report["peak_memory_mb"] > 10


def test_info(command):
    assert json.loads(command("info", "--json"))["threads"] >= 1


def test_link_grc(command):
    pytest.importorskip("gnuradio.gr")
    assert b"no link" in command("link-grc", "--remove")
