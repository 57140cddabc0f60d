"""A full disk, no memory, and a signal in the middle of a long call."""

import errno
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

from massiveura import checks, files, memory
from massiveura.journal import Journal


def start(run, folder, **options):
    """The command as a process, with the function `run` in place of a subcommand's."""
    program = f"""
import signal, sys
from massiveura import files
from massiveura.cli import info, main
{run}
info.run = run
signal.signal(signal.SIGINT, signal.default_int_handler)  # the tests may run in the background
sys.exit(main.main())
"""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([sys.executable, "-c", program, "info"], cwd=folder, **options)


@pytest.mark.parametrize(
    ("size", "text"),
    [
        (0, "0 bytes"),
        (1023, "1023 bytes"),
        (1536, "1.5 KiB"),
        (2**20, "1 MiB"),
        (2**41, "2048 GiB"),
    ],
)
def test_a_size_has_a_fitting_unit(size, text):
    assert checks.size_text(size) == text


def test_a_file_that_cannot_fit_is_refused_by_name(tmp_path):
    files.require_room(tmp_path / "small", 1, "write less")
    with pytest.raises(ValueError, match=r"large needs \d+ GiB, but its disk has .* free: write"):
        files.require_room(tmp_path / "large", 2**60, "write less")


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path):
    (path := tmp_path / "table").write_text("old")
    with (
        pytest.raises(OSError, match="the disk is full") as caught,
        files.atomic_write(path, overwrite=True) as temporary,
    ):
        temporary.write_text("half")
        with open("/dev/full", "w") as full:
            full.write("the rest")
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(path))
    assert os.listdir(tmp_path) == ["table"] and path.read_text() == "old"


def test_a_journal_that_cannot_grow_names_itself_and_lets_go(tmp_path):
    journal = Journal(path := tmp_path / "trials.jsonl")
    with open("/dev/full", "wb") as full:
        os.dup2(full.fileno(), journal._file.fileno())
    for step in (lambda: journal.add(("point", 0), {}), journal.close):
        with pytest.raises(OSError, match="the disk is full.*trials.jsonl"):
            step()
    Journal(path).close()


def test_a_full_standard_output_is_one_line(tmp_path):
    with open("/dev/full", "w") as full:
        process = start("def run(args): print('line')", tmp_path, stdout=full)
    assert process.communicate()[1] == "massiveura: error: standard output: the disk is full\n"
    assert process.returncode == 1


def test_lack_of_memory_says_how_much():
    with pytest.raises(MemoryError) as caught:
        np.empty(2**60, np.uint8)
    assert memory.describe_shortage(caught.value).startswith("out of memory (1.00 EiB more was")
    assert memory.describe_shortage(ValueError("another fault")) is None


def test_the_core_says_that_memory_ran_out(tmp_path):
    run = f"""
import psutil, resource
from massiveura import _core
def run(args):
    resource.setrlimit({resource.RLIMIT_AS}, 2 * [psutil.Process().memory_info().vms + 2**27])
    try:
        _core.dense_codebook(2048, 2**20, print)
    except MemoryError as error:
        print(error)
        raise
"""
    library, line = start(run, tmp_path).communicate()
    assert library == "out of memory in the C++ core\n"
    assert line.startswith("massiveura: error: out of memory: ") and line.count("\n") == 1


@pytest.mark.parametrize(
    ("number", "wait"),
    [(signal.SIGTERM, "long_call()"), (signal.SIGINT, "backend.parallel_map(long_call, 'ab', 2)")],
    ids=["in the main thread", "in a pool"],
)
def test_a_signal_ends_a_long_call_and_leaves_no_partial_file(tmp_path, number, wait):
    # Like a call of the core, this one releases the GIL, ignores signals and takes an hour.
    run = f"""
import hashlib, threading
from massiveura import backend
def long_call(_=None):
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
def run(args):
    with files.atomic_write("capture") as partial:
        partial.write_text("half")
        print("a line so far")
        threading.Timer(0.3, signal.raise_signal, [{number:d}]).start()
        {wait}
"""
    with start(run, tmp_path) as process:
        try:
            output = process.communicate(timeout=60)
        finally:
            process.kill()
    assert output == ("a line so far\n", "massiveura: interrupted\n")
    assert process.returncode == 128 + number
    assert not os.listdir(tmp_path)
