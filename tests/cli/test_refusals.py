"""Options that are wrong, or would do nothing, are refused by name before any work."""

import os

import pytest

from massiveura.cli.main import main


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate --measured-axes users,antennas", "need --measured"),
        ("simulate --measured-variable H", "need --measured"),
        ("simulate --shadowing-db 3", "--shadowing-db needs --path-loss"),
        ("simulate --spread-db -0.5", "--spread-db must be from 0"),
        ("simulate --users 1 --gains-db 1000", "--gains-db must be from -"),
        ("simulate --users many", "must be a number, not 'many'"),
        ("simulate --users -1", "--users must be"),
        ("simulate --antennas 0", "a whole number of at least 1, not '0'"),
        ("simulate --antennas few", "a whole number of at least 1, not 'few'"),
        ("simulate --ebn0 200.5", "from -200 to 200"),
        ("simulate --ebn0 -200.5", "from -200 to 200"),
        ("simulate --threshold 0.5", "--threshold needs --receiver threshold"),
        ("simulate --save x.npy --save-sent x.npy", "name the same file"),
        ("simulate --datatype ci16", "give --save"),
        ("simulate --sample-rate 1M", "give --save"),
        ("simulate --sample-rate 2MHz", "must be hertz, such as"),
        ("simulate --scheme L101", "neither a file nor a preset"),
        ("decode", "required: FILE"),
        ("decode x --start-time noon", "must be seconds from 0"),
        ("decode x --start-time -0.5", "must be seconds from 0"),
        ("decode x --skew 1,a", "whole numbers with commas"),
        ("sweep", "name a study file"),
        ("sweep roc roc", "two studies have the same name"),
        ("sweep roc --set users", "takes NAME=VALUE"),
        ("sweep receivers --receiver list", "--set receiver=list"),
    ],
)
def test_the_cause_is_named_and_nothing_is_written(line, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    output, notes = capsys.readouterr()
    assert cause in notes
    assert (bool(status), output, os.listdir()) == (True, "", [])
