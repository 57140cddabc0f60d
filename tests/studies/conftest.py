import pytest

from massiveura.cli.main import main
from massiveura.studies import output

SMALL_STUDY = """\
title = "Small"
experiment = "activity"
seed = 3

[parameters]
slot_length = 10
pilots = 40
users = 8
antennas = [4, 8]
detector = "algorithm1-ml"
sweeps = 3
min_trials = 2
max_trials = 30
enough_errors = 10
"""

# Counts its calls in a file, and holds still from call PAUSE_AT on while the file `pause` exists.
OWN_DETECTOR = """\
import os, pathlib, sys, time
import numpy as np

def matched(slot):
    here = pathlib.Path(FOLDER)
    with open(here / "calls", "a") as calls:
        calls.write(f"{os.getpid()} {'gnuradio.gr' in sys.modules}\\n")
    while len((here / "calls").read_text().splitlines()) >= PAUSE_AT and (here / "pause").exists():
        time.sleep(0.01)
    pilots = slot.codebook.matrix()
    return np.einsum("lk,lm,mk->k", pilots.conj(), slot.covariance, pilots).real
"""


@pytest.fixture(autouse=True)
def paper_plots(monkeypatch):
    """They would double the time of these tests, so a test that wants them calls this."""
    names = output.PAPER_PLOTS
    monkeypatch.setattr(output, "PAPER_PLOTS", ())
    return lambda: monkeypatch.setattr(output, "PAPER_PLOTS", names)


@pytest.fixture
def study_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL_STUDY)
    return path


@pytest.fixture
def own_detector(tmp_path):
    """The --detector argument for a matched filter in a file of the user's."""
    path = tmp_path / "mine.py"
    path.write_text(f"FOLDER = {str(tmp_path)!r}\nPAUSE_AT = 6\n{OWN_DETECTOR}")
    return f"mine={path}:matched"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `massiveura sweep` in the temporary folder: the status, the output and the last note."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(["sweep", *map(str, words)])
        printed, notes = capsys.readouterr()
        return status, printed, (notes.splitlines() or [""])[-1]

    return run
