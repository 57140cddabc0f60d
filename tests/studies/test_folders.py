"""What a sweep refuses before it runs, and what it keeps in its folder."""

import itertools
import json
import os
from types import SimpleNamespace

import pytest

from massiveura import studies
from massiveura.journal import Journal


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scheduler": "unused", "workers": 1}, "brings its own workers"),
        ({"detectors": {"ML": print}}, "'ML' is taken"),
        ({"detectors": {"mine": print, "Mine": print}}, "'Mine' is taken"),
        ({"detectors": {"mine": 3}}, "must be callable, not 3"),
        ({"receivers": {"mine": print}}, "takes no other receiver"),
    ],
)
def test_wrong_arguments_leave_no_folder(study_file, tmp_path, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        studies.sweep(study_file, tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("kept", "cause"),
    [
        ({"": "mine"}, "is a file"),
        ({"results.csv": "mine"}, "cannot be resumed"),
        ({"run.json": "mine", "trials.jsonl": ""}, "not the record of a sweep"),
        ({"run.json": '{"format": "mine"}', "trials.jsonl": ""}, "not the record of a sweep"),
    ],
)
def test_other_files_in_its_place_are_left_alone(study_file, tmp_path, kept, cause):
    paths = {tmp_path / "out" / name: text for name, text in kept.items()}
    for path, text in paths.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    with pytest.raises(OSError, match=cause):
        studies.sweep(study_file, tmp_path / "out", workers=1)
    assert {path: path.read_text() for path in paths} == paths


def test_a_trial_whose_figures_were_changed_is_not_trusted(tmp_path):
    journal = Journal(path := tmp_path / "trials.jsonl")
    for index in range(2):
        journal.add(("point", index), {"missed": 10 + index})
    journal.close()
    path.write_text(path.read_text().replace('"missed": 10', '"missed": 0'))
    journal = Journal(path)
    with pytest.warns(UserWarning, match="1 damaged"):
        journal.load()
    assert (len(journal), journal.read(("point", 1))) == (1, {"missed": 11})
    journal.close()


def test_the_list_names_every_bundled_study(command):
    titles = studies.bundled_studies()
    assert json.loads(command("--list", "--json")[1]) == titles
    assert dict(line.split(None, 1) for line in command("--list")[1].splitlines()) == titles
    assert os.listdir() == []


@pytest.mark.parametrize(("seconds_a_point", "rows"), [(0, [2]), (5, [1, 2, 2])])
def test_the_table_grows_as_slow_points_finish(
    study_file, tmp_path, monkeypatch, seconds_a_point, rows
):
    written, clock = [], itertools.count(0, seconds_a_point)
    monkeypatch.setattr("massiveura.studies.runner.time", SimpleNamespace(monotonic=clock.__next__))
    monkeypatch.setattr(studies.output, "write_table", lambda _, table: written.append(len(table)))
    monkeypatch.setattr("massiveura.studies.plots.write_plots", lambda *_: None)
    studies.sweep(studies.load_study(study_file, quick=True), tmp_path / "out", workers=1)
    assert written == rows
