import csv
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

import massiveura as mu
from massiveura import studies
from massiveura.studies import output

STORED = Path(__file__).parents[1] / "data" / "sweep-v1"
PATIENCE = 120


def table(folder):
    return list(csv.DictReader((Path(folder) / "results.csv").read_text().splitlines()))


def trials(folder):
    lines = (Path(folder) / "trials.jsonl").read_text().splitlines()
    return [(entry["point"], entry["trial"]) for entry in map(json.loads, lines)]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("name", studies.bundled_studies())
def test_bundled_study_runs_in_its_quick_setting(name, command):
    status, printed, _ = command(name, "--quick", "--json", "--workers", 1)
    rows, folder = json.loads(printed)["results"], Path(f"results/{name}-quick")
    assert status == 0 and len(table(folder)) == len(rows) > 1
    assert {row["trials"] for row in rows} == {2}
    left = image.imread(folder / "plot.png")[:, :350, :3]  # clear of any colour bar
    assert np.ptp(left, axis=2).max() > 0.1, "nothing is drawn in colour"
    assert len(studies.load_study(name).points()) >= len(studies.load_study(name, True).points())


def test_the_recorded_command_gives_the_same_numbers_on_any_number_of_workers(study_file, command):
    command(study_file, "--seed", 9, "--set", "users=6,7", "--workers", 1)
    record = json.loads(Path("results/small/run.json").read_text())
    assert (record["seed"], record["massiveura"], record["complete"]) == (9, mu.__version__, True)
    command(*shlex.split(record["command"])[2:], "--workers", 3, "-o", "again")
    assert table("again/small") == table("results/small")
    assert len({row["trials"] for row in table("results/small")}) > 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_resumes_with_nothing_lost_or_counted_twice(study_file, own_detector, command, stop):
    words = [str(study_file), "--detector", own_detector, "--set", "detector=mine"]
    words += ["--set", "min_trials=8", "--workers", "1"]
    calls, folder = Path("calls"), Path("results/small")
    Path("pause").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "massiveura", "sweep", *words],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: calls.exists() and calls.read_text().count("\n") == 6)
            wait_until(lambda: (folder / "trials.jsonl").read_text().count("\n") == 5)
            assert "another sweep is writing" in command(*words, "--force")[2]
            # A terminal interrupts the whole group; a kill hits only the main process.
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
            notes = process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert b"Traceback" not in notes
    wait_until(lambda: not is_running(calls.read_text().split()[0]))

    Path("pause").unlink()
    with open(folder / "trials.jsonl", "a") as file:
        file.write('{"point": "cut short')
    assert command(*words)[0] == 0
    assert len(trials(folder)) == len(set(trials(folder))) == calls.read_text().count("\n") - 1
    command(*words, "-o", "unbroken")
    assert table(folder) == table("unbroken/small")


def test_a_damaged_trial_is_run_again(study_file, tmp_path):
    rows = studies.sweep(study_file, tmp_path / "out", backend="numpy")
    stored = tmp_path / "out" / "trials.jsonl"
    stored.write_text(stored.read_text().replace('"l1_error": ', '"l1_error": 7', 1))
    with pytest.warns(UserWarning, match="1 damaged"):
        assert studies.sweep(study_file, tmp_path / "out", backend="numpy") == rows


def test_other_results_are_replaced_only_on_request(study_file, command):
    command(study_file)
    before, folder = trials("results/small"), "results/small"
    wider = [study_file, "--set", "antennas=[4,8,12]"]
    status, _, note = command(*wider)
    assert status == 1 and "--force" in note and len(table(folder)) == 2
    assert command(*wider, "--extend")[0] == 0
    assert len(table(folder)) == 3 and trials(folder)[: len(before)] == before
    assert len(trials(folder)) == len(set(trials(folder)))
    assert command(study_file, "--seed", 1, "--force")[0] == 0
    assert not set(trials(folder)) & set(before)


def test_a_foreign_file_in_the_folder_is_left_alone(study_file, command):
    Path("results/small").mkdir(parents=True)
    Path("results/small/results.csv").write_text("mine")
    assert command(study_file)[0] == 1
    assert Path("results/small/results.csv").read_text() == "mine"


def test_version_1_of_the_folder_still_reads(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "copy")
    record = json.loads((folder / "run.json").read_text())
    monkeypatch.setattr(output, "__version__", record["massiveura"])
    (folder / "results.csv").unlink()
    studies.sweep(folder / "study.toml", folder, backend="numpy")
    assert trials(folder) == trials(STORED)
    assert table(folder) == table(STORED)
    assert json.loads((folder / "run.json").read_text()).keys() == record.keys()

    (folder / "run.json").write_text(json.dumps(record | {"version": 2}))
    with pytest.raises(ValueError, match="version 2, newer"):
        studies.sweep(folder / "study.toml", folder, backend="numpy")
    (folder / "run.json").write_text(json.dumps(record | {"massiveura": "0.1"}))
    with pytest.raises(FileExistsError, match="made by massiveura '0.1'"):
        studies.sweep(folder / "study.toml", folder, backend="numpy")


def test_an_own_detector_joins_the_study_and_an_edit_of_it_is_noticed(
    study_file, own_detector, command
):
    assert command(study_file, "--detector", own_detector)[0] == 0
    errors = {
        (row["detector"], row["antennas"]): row["equal_error"] for row in table("results/small")
    }
    assert float(errors["algorithm1-ml", "8"]) < float(errors["mine", "8"]) < 0.5
    Path("mine.py").write_text(Path("mine.py").read_text().replace(".real", ".imag"))
    assert "another study, seed, detector" in command(study_file, "--detector", own_detector)[2]


def test_a_closure_over_another_number_is_another_detector(study_file, tmp_path):
    def flat(level):
        return {"flat": lambda slot: np.full(slot.codebook.size, level)}

    rows = studies.sweep(study_file, tmp_path / "out", detectors=flat(1.0))
    assert studies.sweep(study_file, tmp_path / "out", detectors=flat(1.0)) == rows
    with pytest.raises(FileExistsError, match="extend=True"):
        studies.sweep(study_file, tmp_path / "out", detectors=flat(2.0))


def test_a_lambda_can_stand_in_for_the_receivers_detector(tmp_path):
    study = studies.load_study("pe-users", quick=True)
    own = {"own": lambda slot: mu.estimate_powers(slot.codebook, slot.covariance, 1.0)}
    rows = studies.sweep(study, tmp_path, detectors=own)
    rates = {
        name: [r["pe"] for r in rows if r["curve"] == name] for name in ("own", rows[0]["curve"])
    }
    assert rates["own"] == pytest.approx(rates["paper's receiver"], abs=0.05)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (lambda slot: 1 / 0, "own raised ZeroDivisionError"),
        (lambda slot: np.ones(3), "must be 40 powers"),
        (lambda slot: np.full(40, np.nan), "NaN"),
        (lambda slot: os._exit(1), "worker process died"),
    ],
)
def test_a_faulty_detector_is_named(study_file, tmp_path, detector, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        studies.sweep(study_file, tmp_path / "out", detectors={"own": detector}, backend="numpy")


def test_every_built_in_detector_serves_both_experiments(tmp_path):
    names = ["ml", "nnls", "posterior", "amp", "algorithm1-ml", "algorithm1-nnls", "exhaustive"]
    shared = {"detector": names, "users": 2, "antennas": 64, "slot_length": 12, "max_trials": 2}
    pilots = {"experiment": "activity", "parameters": shared | {"pilots": 16}}
    assert [row["equal_error"] for row in studies.sweep(pilots, tmp_path / "a")] == [0] * 7
    code = {"section_bits": 5, "parity_bits": [0, 5, 5], "receiver": "threshold", "ebn0_db": 10}
    frames = {"experiment": "messages", "parameters": shared | code}
    assert [row["pe"] for row in studies.sweep(frames, tmp_path / "b")] == [0] * 7


def test_the_best_threshold_is_the_best_of_the_fixed_ones(tmp_path):
    settings = {"slot_length": 24, "section_bits": 8, "parity_bits": [0, 4, 4, 8], "users": 12}
    settings |= {"antennas": 12, "receiver": "threshold", "max_trials": 4}
    study = {"experiment": "messages", "parameters": settings}
    (best,) = studies.sweep(studies.load_study(study, overrides={"threshold": "best"}), tmp_path)
    fixed = {"threshold": [best["best_threshold"], 0.04, 0.25, 0.5]}
    rows = studies.sweep(studies.load_study(study, overrides=fixed), tmp_path, force=True)
    assert best["pe"] == pytest.approx(rows[0]["pe"], abs=0.02)
    assert best["pe"] <= min(row["pe"] for row in rows) + 0.02 < max(row["pe"] for row in rows)


def test_labels_stay_text(study_file, command):
    curve = "[[curves]]\nlabel = '=1+$\\frac{$'\n"
    study_file.write_text(study_file.read_text().replace("Small", "$^^$") + curve)
    assert command(study_file)[0] == 0
    assert table("results/small")[0]["curve"] == "'=1+$\\frac{$"
