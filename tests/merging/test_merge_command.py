"""The command: real outputs of `decode`, files however saved, and live inputs."""

import gzip
import json
import os
import signal
import subprocess
import sys
import threading
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic
from massiveura.cli.main import main
from massiveura.recordings import Description, write_recording

PATIENCE = 120  # seconds


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status, (text, notes) = main(line.split()), capsys.readouterr()
        lines = [json.loads(line) for line in text.splitlines()]
        return SimpleNamespace(status=status, text=text, lines=lines, notes=notes)

    return run


def text_of(numbers, offset=0):
    return "".join(f'{{"payload": "{n:02x}", "time": {n + offset}}}\n' for n in numbers)


def listed(lines):
    return [(line["payload"], *sorted(c["receiver"] for c in line["heard_by"])) for line in lines]


def test_real_sites_with_dates_hours_apart_or_none(command):
    scheme, same = mu.Scheme.preset("aloha"), b"door closed "
    air = [bytes([1] * 12), same, bytes([2] * 12), same, same, bytes([3] * 12), same]
    sites = {"north": ([0, 1, 2, 3, 5], 1e9), "south": ([0, 2, 4, 5, 6], 1e9 + 7200)}
    for n, (name, (heard, date)) in enumerate({**sites, "mast": ([1, 2, 4, 5], None)}.items()):
        channel = PacketChannel(scheme, 4, 4, gains=scheme.snr(30 - 8 * n), seed=n)
        starts = 100 + 2100 * (np.array(heard) + n) * (1 + 4e-5 * n)
        samples = channel.receive(Traffic([air[index] for index in heard], starts))
        described = Description(scheme, date and 5e5, 4, start_time=date and Fraction(date))
        write_recording(name, [samples], described)
        Path(f"{name}.jsonl").write_text(command(f"decode {name} --name {name}").text)
    merged = command("merge north.jsonl south.jsonl mast.jsonl")
    who = ["north south", "mast north", "mast north south", "north", "mast south"]
    who += ["mast north south", "south"]
    assert listed(merged.lines) == [(p.hex(), *w.split()) for p, w in zip(air, who, strict=True)]
    for line in merged.lines:
        assert line["snr_db"] == max(copy["snr_db"] for copy in line["heard_by"])
    assert merged.notes.endswith("mast: 4 messages, 0 of them alone\n7 messages from 3 receivers\n")
    Path("all.jsonl").write_text(merged.text)
    assert command("merge all.jsonl").lines == merged.lines
    assert len(command("merge all.jsonl north.jsonl").lines) == len(air)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r\r").upper().strip().encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_files_however_saved_are_named_after_themselves(command, save):
    Path("a.jsonl.gz").write_bytes(save(text_of([9, 10, 11])))
    Path("b").write_text(text_of([10, 11, 12], 99))
    Path("empty").touch()
    merged = command("merge a.jsonl.gz b empty")
    assert listed(merged.lines) == [("09", "a"), ("0a", "a", "b"), ("0b", "a", "b"), ("0c", "b")]
    assert merged.status == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"payload": "0', "not one whole object"),
        (b'{"slot": 1, "users": []}', "no payload"),
        (b'{"payload": "xyz"}', "hexadecimal"),
        (b'{"payload": "07", "time": "noon"}', "time must be a finite number"),
        (b'{"payload": "07", "datetime": "noon"}', "'noon'"),
        (b'{"payload": "07", "heard_by": [3]}', "heard_by"),
        (b'{"payload": "07", "text": "\xe9"}', "UTF-8"),
    ],
)
def test_a_bad_line_is_named_and_costs_only_itself(command, line, cause):
    Path("a").write_bytes(text_of([1]).encode() + b"\n" + line + b"\n" + text_of([2]).encode())
    merged = command("merge a")
    assert (merged.status, listed(merged.lines)) == (1, [("01", "a"), ("02", "a")])
    assert "a, line 3 is skipped: " in merged.notes and cause in merged.notes


def test_what_is_no_output_of_decode_is_refused_and_a_cut_archive_gives_what_it_holds(command):
    Path("samples").write_bytes(np.random.default_rng(0).bytes(100_000))
    assert "samples is not the output of" in command("merge samples").notes
    assert "absent: No such file" in command("merge absent").notes
    Path("cut").write_bytes(gzip.compress(text_of(range(200)).encode())[:-20])
    merged = command("merge cut")
    assert merged.status == 1 and 150 < len(merged.lines) < 200 and "cut" in merged.notes


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")
def test_live_inputs_grow_rotate_and_reopen_and_an_interrupt_loses_nothing(tmp_path):
    def write(name, text, mode="a"):
        with open(tmp_path / name, mode) as file:
            file.write(text)

    def read(count):
        return listed(json.loads(process.stdout.readline()) for _ in range(count))

    os.mkfifo(tmp_path / "fifo")
    write("log", text_of([1, 2]) + '{"payload": "03",')
    write("old", text_of([1, 2], 50))
    line = "-m massiveura merge log old fifo --follow --wait 0.2"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, *line.split()], cwd=tmp_path, text=True, **pipes
    ) as process:
        (limit := threading.Timer(PATIENCE, process.kill)).start()
        assert read(2) == [("01", "log", "old"), ("02", "log", "old")]
        write("log", ' "time": 3}\n')
        assert read(1) == [("03", "log")]
        write("fifo", text_of([2, 3, 4], 700))  # it lags
        assert read(1) == [("04", "fifo")]
        os.rename(tmp_path / "log", tmp_path / "log.1")
        write("log", text_of([5]), "w")
        assert read(1) == [("05", "log")]
        write("fifo", text_of([6], 700))
        process.send_signal(signal.SIGINT)
        assert read(1) == [("06", "fifo")]
        notes = process.stderr.read()
        limit.cancel()
    assert process.returncode == 130
    assert "raise --wait" in notes and "fifo: 4 messages, 2 of them alone, 2 too late" in notes
