"""`transmit` and `simulate` for pilots, with `detect` at the other end."""

import json
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.cli.main import main
from massiveura.pilot_traffic import draw_gains_db, draw_users

PILOTS = "--pilots 64x200 --codebook sphere --codebook-seed 2"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()[bool(status)]

    return run


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def test_typed_ids_and_gains_are_what_is_sent(run):
    run(f"transmit -o x.npy {PILOTS} --sps 1 --fading none --ids 3,17 - 5 --gains-db 3=-20")
    book, samples = mu.Codebook.generate("sphere", 64, 200, 2), np.load("x.npy")[:, 0]
    wanted = np.hstack([book.columns([3, 17]) @ [0.1, 1], np.zeros(64), book.columns([5])[:, 0]])
    np.testing.assert_allclose(samples, 0.7 * wanted / abs(wanted).max(), atol=1e-5)


def test_the_file_of_a_draw_is_that_draw_and_sends_the_same_again(run):
    options = f"{PILOTS} --sps 2 --seed 5"
    run(f"transmit -o a.npy {options} --active 3 --slots 7 --spread-db 12 --save-sent sent")
    sent = lines(Path("sent").read_text())
    assert [each["users"] for each in sent] == [draw_users(5, n, 200, 3).tolist() for n in range(7)]
    gains = draw_gains_db(5, 200, 12)[sent[6]["users"]]
    assert (sent[6]["gains_db"], sent[6]["sample"]) == (pytest.approx(gains, abs=1e-4), 6 * 128)
    run(f"transmit -o b.npy {options} --ids-file sent")
    np.testing.assert_allclose(np.load("a.npy"), np.load("b.npy"), atol=1e-4)


def test_a_simulated_capture_has_a_radios_timing_and_the_stated_snrs(run):
    options = "--active 5 --slots 40 --snr -3 --spread-db 10 --threads 1 --datatype ci16"
    summary = json.loads(run(f"simulate {PILOTS} {options} --save x --save-sent sent --json"))
    assert summary["sent"] == 200 and summary["pe"] <= 0.02 and summary["carrier_offset"]
    found, errors = lines(run("detect x.sigmf-meta --threads 1")), []
    for slot in lines(Path("sent").read_text()):
        (heard,) = (each for each in found if abs(each["sample"] - slot["sample"]) < 1)
        snrs = dict(zip(heard["users"], heard["snrs_db"], strict=True))
        pairs = zip(slot["users"], slot["snrs_db"], strict=True)
        errors += [snrs[user] - snr for user, snr in pairs if user in snrs]
    assert len(errors) >= 196
    assert np.mean(errors) == pytest.approx(-0.27, abs=0.5)  # the mean log of 8 fading powers


def test_users_that_are_never_heard_count_as_missed(run):
    summary = json.loads(run(f"simulate {PILOTS} --active 2 --snr -40 --json --threads 1"))
    assert (summary["sent"], summary["missed"]) == (20, 20)


@pytest.mark.parametrize(
    "command, cause",
    [
        (f"transmit -o x {PILOTS}", "say who sends"),
        (f"transmit -o x {PILOTS} --text hi", "carry no payloads"),
        (f"transmit -o x {PILOTS} --ids 200", "--ids: a user id must be an integer from 0 to 199"),
        (f"transmit -o x {PILOTS} --active 201", "--active must be an integer from 0 to 200"),
        (f"transmit -o x {PILOTS} --ids 1 --beacon", "no beacon"),
        (f"transmit -o x {PILOTS} --ids 1 --save-sent x.sigmf-meta", "the same file"),
        ("transmit -o x --text hi --active 3", "--active needs --pilots"),
        ("transmit -o x --text hi --codebook-seed 3", "needs --pilots"),
        ("simulate --snr 3", "needs --pilots"),
        (f"simulate {PILOTS} --ebn0 3", "pilots take --snr"),
    ],
)
def test_refusals(run, command, cause):
    assert cause in run(command, status=1)
    assert not list(Path().iterdir())
