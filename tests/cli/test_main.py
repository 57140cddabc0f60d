"""The command's frame: help, exit statuses and one-line failures."""

import argparse
import json
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest

import massiveura as mu
from massiveura.cli import decode, info, options, transmit
from massiveura.cli.main import main

OUT_OF_MEMORY = (
    "massiveura: error: out of memory: free some, or use fewer threads, antennas or columns"
)


def run_instead_of_info(monkeypatch, run):
    monkeypatch.setattr(info, "run", run)
    return main(["info"])


def test_help_lists_the_commands_without_loading_heavy_packages():
    program = """
import sys
from massiveura.cli.main import main
try:
    main([])
finally:
    print(sorted({"gnuradio", "matplotlib", "distributed", "sigmf"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    commands = "demo simulate sweep plan transmit decode detect info link-grc"
    for command in commands.split():
        assert f"    {command} " in done.stdout
    assert done.stdout.endswith("[]\n")


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\n lines"), 1, "massiveura: error: two lines"),
        (ValueError("\x1b[2Jname"), 1, "massiveura: error: \\x1b[2Jname"),
        (
            FileNotFoundError(2, "No such file", "a.toml"),
            1,
            "massiveura: error: a.toml: No such file",
        ),
        (MemoryError("std::bad_alloc"), 1, OUT_OF_MEMORY),
        (RuntimeError("can't start new thread"), 1, OUT_OF_MEMORY),
        (ImportError("libx.so: failed to map segment from shared object"), 1, OUT_OF_MEMORY),
        (KeyboardInterrupt(), 130, "massiveura: interrupted"),
    ],
)
def test_a_failure_is_one_line(monkeypatch, capsys, error, status, line):
    def fail(args):
        raise error

    assert run_instead_of_info(monkeypatch, fail) == status
    assert capsys.readouterr() == ("", line + "\n")


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(monkeypatch, capsys):
    assert (
        run_instead_of_info(monkeypatch, lambda args: warnings.warn("slow", stacklevel=1) or 0) == 0
    )
    assert capsys.readouterr().err == "massiveura: warning: slow\n"


def test_a_wrong_option_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["info", "--jason"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "--jason" in line


def test_a_reader_that_leaves_ends_the_command_quietly():
    program = """
import sys
from massiveura.cli import info, main
info.run = lambda args: [print("line") for _ in range(10**6)]
sys.exit(main.main(["info"]))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_killed_command_leaves_no_partial_file(tmp_path, number):
    program = f"""
import signal, sys
from massiveura import files
from massiveura.cli import info, main
def run(args):
    with files.atomic_write("capture") as partial:
        partial.write_text("half")
        signal.raise_signal({number:d})
info.run = run
signal.signal({number:d}, signal.SIG_DFL)  # the tests may run under nohup
sys.exit(main.main(["info"]))
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == 128 + number
    assert not list(tmp_path.iterdir())


def test_json_is_strict(capsys):
    options.print_json({"a": np.array([1.5, np.nan]), "b": (np.int64(2), float("inf"))})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [2, None]}


def test_codebook_option_changes_a_preset_but_never_a_file(tmp_path):
    parser = argparse.ArgumentParser()
    options.add_scheme(parser)
    chosen = options.scheme_from(parser.parse_args(["--scheme", "l100", "--codebook", "Sphere"]))
    assert chosen == mu.Scheme.preset("L100", "sphere")

    chosen.save(path := tmp_path / "link.toml")
    assert options.scheme_from(parser.parse_args(["--scheme", str(path)])) == chosen
    with pytest.raises(ValueError, match="leave out --codebook"):
        options.scheme_from(parser.parse_args(["--scheme", str(path), "--codebook", "dft"]))


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("give `sample_rate`, or `antennas=4`", "give --sample-rate, or --antennas 4"),
        ("`overwrite=True` or `swap_iq=True`", "--force or --swap-iq"),
        ("max_paths must be less", "--max-paths must be less"),
        ("sample_rate.cf32 needs `max_backlog`", "sample_rate.cf32 needs `max_backlog`"),
    ],
)
def test_the_librarys_arguments_are_spelt_as_flags(monkeypatch, capsys, text, spelt):
    def fail(args):
        raise ValueError(text)

    monkeypatch.setattr(decode, "run", fail)
    assert main(["decode", "x"]) == 1
    assert capsys.readouterr().err == f"massiveura: error: {spelt}\n"


def test_a_word_that_begins_like_a_negative_number_is_a_value(monkeypatch, capsys):
    seen = []
    monkeypatch.setattr(transmit, "run", seen.append)
    main(
        [
            "transmit",
            "-o",
            "-1.cf32",
            "--frequency-offset",
            "-100k",
            "--frequency",
            "-1e5",
            "--text",
            "a",
            "-5C",
        ]
    )
    (args,) = seen
    assert (args.output, args.frequency_offset, args.frequency) == ("-1.cf32", -1e5, -1e5)
    assert [text for _, text in args.sources] == ["a", "-5C"]
    with pytest.raises(SystemExit):
        main(["transmit", "-o", "x", "--frequency-offset", "-5q"])
    assert "not '-5q'" in capsys.readouterr().err


def test_a_slow_but_lively_exit_is_not_cut_short():
    program = """
import signal, sys, time
from massiveura.cli import info, main, signals
signals._PATIENCE_SECONDS = 1
def run(args):
    try:
        signal.raise_signal(signal.SIGTERM)
    finally:
        for _ in range(150):
            time.sleep(0.01)
        print("tidied")
info.run = run
sys.exit(main.main(["info"]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("tidied\n", "massiveura: interrupted\n")
