"""Measured channels, codebook files, Poisson arrivals, and sweeps stored before those existed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io, stats

from massiveura import studies
from massiveura.studies import output

STORED = Path(__file__).parents[1] / "data" / "sweep-v1-messages"
CODE = {"slot_length": 24, "section_bits": 8, "parity_bits": [0, 4, 4, 8]}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def sweep(experiment="messages", own=None, **settings):
        settings = {"users": 3, "max_trials": 2} | settings
        study = {"experiment": experiment, "parameters": settings}
        return studies.sweep(study, tmp_path / "out", workers=1, **{"force": True, **(own or {})})

    return sweep


def gaussian(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def counts():
    lines = Path("out/trials.jsonl").read_text().splitlines()
    return np.array([json.loads(line)["record"]["counts"][0] for line in lines])


def test_each_trial_replays_its_own_snapshots_at_their_own_level(run):
    matrices = gaussian(5, 4, 6) * np.arange(1, 6)[:, None, None]
    np.save("sounding.npy", matrices.transpose(2, 1, 0))
    unit = matrices / np.sqrt(np.mean(abs(matrices) ** 2))

    def compare(sent, scene):
        snapshots = unit[(4 * scene.frame + np.arange(4)) % 5, :3, :2]
        expected = sent.T.reshape(4, 24, 3) @ snapshots
        faded = scene.emulate(sent) - scene.emulate(0 * sent)
        np.testing.assert_allclose(faded, expected.reshape(96, 2), atol=1e-4)
        return faded

    measured = {"measured": "sounding.npy", "measured_axes": "antennas,users,snapshots"}
    rows = run(own={"channels": {"compare": compare}}, antennas=2, max_trials=3, **measured, **CODE)
    assert [row["trials"] for row in rows] == [3, 3]


@pytest.mark.parametrize(
    ("experiment", "sizes"), [("messages", CODE), ("activity", {"pilots": 40})]
)
def test_a_user_whom_the_measurement_does_not_hear_is_missed(run, experiment, sizes):
    matrices = gaussian(4, 3, 32)
    matrices[:, 1] = 0
    io.savemat("sounding.mat", {"H": matrices, "other": np.eye(3)})
    level = {"ebn0_db": 6} if experiment == "messages" else {"slot_length": 24}
    (row,) = run(experiment, measured="sounding.mat", measured_variable="H", **sizes, **level)
    assert row["missed"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("experiment", ["messages", "activity"])
def test_a_codebook_file_sets_the_sizes_and_its_content_counts(run, experiment):
    settings = {"codebook_file": "book.npy", "antennas": 32}
    settings |= {"parity_bits": [0, 3, 3, 6], "ebn0_db": 8} if experiment == "messages" else {}
    np.save("book.npy", 1e-3 * gaussian(20, 64))
    assert run(experiment, **settings)[0]["missed"] == 0
    np.save("book.npy", np.ones((20, 64)) + 1e-3 * gaussian(20, 64))
    with pytest.raises(FileExistsError, match="data file"):
        run(experiment, own={"force": False}, **settings)
    assert run(experiment, **settings)[0]["missed"] > 0.3


def test_poisson_frames_count_by_their_messages(run):
    def encode(payloads):
        return np.frombuffer(b"".join(payloads), np.uint8).reshape(-1, 4) + 1.0

    link = studies.Link(32, 4, encode, lambda samples, told: [])
    trials = {"min_trials": 400, "max_trials": 400, "antennas": 1}
    (row,) = run(own={"links": {"deaf": link}}, link="deaf", arrivals="poisson", users=1, **trials)
    assert row["missed"] == pytest.approx(1)  # the mean over frames would be 1 - 1 / e
    seen = np.bincount(np.minimum(counts()[:, 0], 3))
    law = [*stats.poisson(1).pmf(range(3)), stats.poisson(1).sf(2)]
    assert stats.chisquare(seen, 400 * np.array(law)).pvalue > 1e-3


def test_poisson_activity_never_tells_the_detector_the_count(run):
    def detect(slot):
        assert slot.activity == 3 / 30
        return np.ones(30)

    sizes = {"pilots": 30, "slot_length": 8, "antennas": 2, "min_trials": 12, "max_trials": 12}
    run("activity", {"detectors": {"flat": detect}}, detector="flat", arrivals="poisson", **sizes)
    lines = Path("out/trials.jsonl").read_text().splitlines()
    assert len({round(json.loads(line)["record"]["l1_error"], 3) for line in lines}) > 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"measured": "absent.npy"}, "there is no file absent.npy"),
        ({"measured": "h.npy", "antennas": 4}, "name its axes"),
        ({"measured": "h.npy", "users": 9}, "5 users but 9"),
        ({"measured": "h.npy", "arrivals": "poisson"}, "5 users but"),
        ({"measured": "h.npy", "doppler": 0.1}, "replace the fading model"),
        ({"measured": "h.npy", "fading": 0.9}, "with measured matrices, fading"),
        ({"measured_axes": "users,antennas"}, "needs measured"),
        ({"codebook_file": "h.npy"}, "a codebook is a"),
        ({"codebook_file": "b.npy", "slot_length": 16}, "transpose"),
        ({"codebook_file": "b.npy", "codebook": "dft"}, "choose one"),
        ({"scheme": "aloha"}, 'experiment = "packets"'),
        ({"fading": 2}, "a number from 0 to 1"),
    ],
    ids=str,
)
def test_a_mistake_is_named_before_any_trial(run, settings, message):
    np.save("h.npy", gaussian(2, 5, 8))
    np.save("b.npy", gaussian(8, 16))
    with pytest.raises(ValueError, match=message):
        run(**settings)
    assert not Path("out").exists()


@pytest.mark.parametrize("version", ["1.0.0", "1.12.3"])
def test_a_sweep_of_version_1_0_resumes_with_the_same_draws(tmp_path, monkeypatch, version):
    monkeypatch.setattr(output, "__version__", version)
    folder = shutil.copytree(STORED, tmp_path / "copy")
    lines = (STORED / "trials.jsonl").read_text().splitlines(keepends=True)
    (folder / "trials.jsonl").write_text("".join(lines[::2]))
    studies.sweep(folder / "study.toml", folder, backend="numpy", workers=1)
    assert sorted((folder / "trials.jsonl").read_text().splitlines(keepends=True)) == sorted(lines)
    assert (folder / "results.csv").read_text() == (STORED / "results.csv").read_text()
