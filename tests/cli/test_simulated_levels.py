"""`simulate` gives its users the powers that were asked for, and saves what it says."""

import json
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.cli.main import main
from massiveura.recordings import open_recording

SCHEME = mu.Scheme(16, 6, (0, 2, 6))


@pytest.fixture
def simulate(capsys, tmp_path, monkeypatch):
    """Returns the report, and each user's power in decibels over that of --ebn0."""
    monkeypatch.chdir(tmp_path)
    SCHEME.save("s.toml")

    def simulate(options):
        line = "simulate --scheme s.toml --antennas 16 --ebn0 20 --receiver threshold --json"
        assert main(f"{line} --save-sent sent {options}".split()) == 0
        powers = [json.loads(line)["power"] for line in Path("sent").read_text().splitlines()]
        # Eb / N0 is a symbol's SNR times the symbols of a frame, over its bits.
        return json.loads(capsys.readouterr().out), 10 * np.log10(np.array(powers) * 48 / 10) - 20

    return simulate


def test_listed_gains_set_the_number_of_users_and_their_powers(simulate):
    report, levels = simulate("--gains-db -3 0 10 --frames 2")
    assert levels == pytest.approx([-3, 0, 10] * 2, abs=1e-4)
    assert (report["users"], report["sent"], report["blind"]) == (3, 6, True)
    assert report["decoded"] == 6 - report["missed"] + report["false"]


def test_a_spread_lies_above_the_stated_level(simulate):
    _, levels = simulate("--spread-db 12 --users 10 --frames 5")
    assert 0 <= levels.min() < 2 and 10 < levels.max() <= 12


def test_the_edge_of_a_cell_is_at_the_stated_level(simulate):
    _, levels = simulate("--path-loss 2 --shadowing-db 0 --users 10 --frames 10")
    # Half of a disc lies beyond 1 / sqrt(2) of its radius.
    assert 0 <= levels.min() < 0.5 and np.median(levels) == pytest.approx(3, abs=1.5)


def test_integer_samples_are_saved_20_db_below_full_scale(simulate):
    report, _ = simulate("--users 2 --frames 1 --save x --datatype ci16")
    assert report["files"] == ["x.sigmf-meta", "x.sigmf-data", "sent"]
    with open_recording("x") as recording:
        ((_, samples),) = recording.blocks()
    assert (samples.shape, np.mean(abs(samples) ** 2)) == ((48, 16), pytest.approx(0.01, rel=1e-3))
