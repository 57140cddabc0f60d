"""A user's own receiver, channel model and link."""

import functools
import json
import multiprocessing
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import massiveura as mu
from massiveura import studies
from massiveura.receivers import table

EXAMPLE = Path(__file__).parents[2] / "examples" / "studies"
SMALL = {"slot_length": 24, "section_bits": 8, "parity_bits": [0, 4, 4, 8], "users": 3}
SMALL |= {"antennas": 16, "ebn0_db": 8, "max_trials": 2}


def study(**changes):
    return {"experiment": "messages", "parameters": SMALL | changes}


def deaf(scheme, samples, settings):
    return mu.DecodeResult(settings.backend)


class Antipodal:
    """One bit as the sign of 8 symbols, at a scale that the study must take out."""

    payload_bits, frame_length = 1, 8

    def encode(self, payloads):
        return np.array([[-5 if payload[0] else 5] * 8 for payload in payloads])

    def decode(self, samples, told):
        return [bytes([128 * int(samples.real.sum() < 0)])]


def awgn(sent, scene):
    return sent.sum(axis=0)[:, None] + scene.gaussian(sent.shape[1], scene.antennas)


@pytest.fixture
def example(tmp_path):
    """The words of the command that the example gives in its docstring."""
    for path in EXAMPLE.glob("own_stages.*"):
        shutil.copy(path, tmp_path)
    line = re.search(
        r"massiveura sweep (.*?)\n\"\"\"", (EXAMPLE / "own_stages.py").read_text(), re.S
    )
    return [*shlex.split(line[1].replace("\\", "")), "--quick", "--workers", 1]


def test_the_worked_example_runs_resumes_and_notices_an_edit(example, command):
    status, printed, note = command(
        *example, "--json", "--set", "max_trials=5", "--set", "min_trials=5"
    )
    assert status == 0, note
    rows = json.loads(printed)["results"]
    pe = {(row["curve"], row["channel"], row["ebn0_db"]): row["pe"] for row in rows}
    for curve in ("list receiver", "clipping", "pilots"):
        assert pe[curve, "emulator", 6] < 0.15 and pe[curve, "emulator", -10] > 0.5
    assert pe["clipping", "impulsive", 6] < pe["list receiver", "impulsive", 6] - 0.2

    folder = Path("results/own_stages-quick")
    stored = (folder / "trials.jsonl").read_text()
    again = shlex.split(json.loads((folder / "run.json").read_text())["command"])[2:]
    assert command(*again)[0] == 0 and (folder / "trials.jsonl").read_text() == stored
    Path("own_stages.py").write_text(Path("own_stages.py").read_text().replace("0.01", "0.02"))
    assert "--extend" in command(*again)[2]


def test_own_code_reaches_workers_that_are_not_forked(example, command, monkeypatch):
    words = [*example, "--json", "--set", "ebn0_db=0"]
    forked = json.loads(command(*words)[1])["results"]
    monkeypatch.setattr(multiprocessing, "get_all_start_methods", lambda: ["spawn"])
    assert json.loads(command(*words, "-o", "spawned")[1])["results"] == forked


def test_the_search_finds_the_textbook_ebn0_of_an_own_link_on_an_own_channel(tmp_path):
    """A wrong bit is a missed message and a false one, so Pe = 2 Q(sqrt(2 Eb/N0))."""
    settings = {"users": 1, "antennas": 1, "link": "sign", "channel": "awgn"}
    settings |= {"min_trials": 600, "max_trials": 600}
    search = {"target": 0.4, "low_db": -12, "high_db": 4, "step_db": 4}
    described = {"experiment": "messages", "parameters": settings, "search": search}
    own = {"links": {"sign": Antipodal}, "channels": {"awgn": awgn}}
    (row,) = studies.sweep(described, tmp_path, workers=1, **own)
    expected = optimize.brentq(lambda db: special.erfc(10 ** (db / 20)) - 0.4, -10, 0)
    assert row["required_ebn0_db"] == pytest.approx(expected, abs=1.2)


@pytest.mark.parametrize("blind", [False, True])
def test_a_link_is_told_the_gain_of_its_own_symbols_unless_blind(tmp_path, blind):
    def decode(samples, told):
        assert told == pytest.approx((None,) * 3 if blind else (1, 10 / 8 / 25, 3))
        return []

    link = studies.Link(1, 8, Antipodal().encode, decode)
    rows = studies.sweep(study(blind=blind, ebn0_db=10), tmp_path, links={"mine": link}, workers=1)
    assert [(row["link"], row["slot_length"]) for row in rows] == [("scheme", 24), ("mine", None)]


def test_the_keywords_of_own_code_are_swept_where_that_code_runs(example, command):
    sweeps = ["ebn0_db=6", "Impulsive.Share=0,0.5", "clipping.level=2,3", "payload_bits=20,40"]
    words = [word for each in sweeps for word in ("--set", each)]
    status, printed, note = command(*example, *words, "--json")
    assert status == 0, note
    names = ("curve", "impulsive.share", "clipping.level", "payload_bits")
    rows = json.loads(printed)["results"]
    pe = {tuple(map(row.get, names)): row["pe"] for row in rows}
    assert len(pe) == len(rows) == 3 * (1 + 1 + 2) * 2
    for (curve, share, level, bits), rate in pe.items():
        assert (level is None) == (curve != "clipping")
        assert rate > 0.5 if share else rate == pe[curve, None, level, bits] < 0.5
    assert re.search(r" 0 \(<0.84\) +0 +0.8419 ", command(*example, *words)[1])  # 1 - sqrt(0.025)


def test_a_link_is_made_with_its_keywords_and_the_payload_size(tmp_path):
    def make(payload_bits, Repeats):
        def decode(samples, told):
            assert told.user_power == pytest.approx(10 * payload_bits / Repeats)
            return []

        return studies.Link(payload_bits, Repeats, lambda sent: np.ones((3, Repeats)), decode)

    described = study(link="mine", payload_bits=[4, 9], mine={"repeats": [2, 5]}, ebn0_db=10)
    assert len(studies.sweep(described, tmp_path, links={"mine": make}, workers=1)) == 4
    assert len((tmp_path / "trials.jsonl").read_text().splitlines()) == 4 * 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"awgn.scene": 1}, "the channel awgn takes no keyword scene"),
        ({"sign.size": 1}, "the link sign takes no keyword size"),
        ({"payload_bits": 16}, "the link sign carries 1 bits, not 16"),
    ],
)
def test_a_keyword_that_own_code_lacks_is_refused_at_once(tmp_path, changes, cause):
    own = {"links": {"sign": Antipodal}, "channels": {"awgn": awgn}}
    with pytest.raises(ValueError, match=cause):
        studies.sweep(study(**changes), tmp_path / "out", **own)
    assert not (tmp_path / "out").exists()


def test_a_channel_that_only_emulates_changes_no_number(tmp_path):
    described = study(ebn0_db=-3, spread_db=3, carrier_offset=0.3, users=12, antennas=8)
    own = {"same": lambda sent, scene: scene.emulate(sent)}
    ours, theirs = studies.sweep(described, tmp_path, channels=own, workers=1)
    assert 0 < ours["pe"] == theirs["pe"] and theirs["channel"] == "same"


def test_an_own_channel_serves_activity_detection(tmp_path):
    settings = {"slot_length": 12, "pilots": 30, "users": 3, "antennas": 32, "max_trials": 2}
    own = {"noise": lambda sent, scene: scene.emulate(0 * sent)}
    described = {"experiment": "activity", "parameters": settings}
    ours, theirs = studies.sweep(described, tmp_path, channels=own, workers=1)
    assert (ours["missed"], theirs["missed"]) == (0, 1)


def test_an_own_receiver_does_not_inherit_the_papers_threshold(tmp_path):
    described = study(receiver="threshold", threshold="best")
    ours, theirs = studies.sweep(described, tmp_path, receivers={"deaf": deaf}, workers=1)
    assert (ours["missed"], theirs["missed"]) == (0, 1)


def test_a_registered_receiver_is_fingerprinted_like_any_own_code(tmp_path, monkeypatch):
    def bound(weights, scheme, samples, settings):
        return deaf(scheme, samples, settings)

    monkeypatch.setitem(table.RECEIVERS, "mine", functools.partial(bound, np.ones(3)))
    studies.sweep(study(receiver="mine"), tmp_path, workers=1)
    mu.register_receiver("mine", functools.partial(bound, np.zeros(3)))
    with pytest.raises(FileExistsError, match="extend=True"):
        studies.sweep(study(receiver="mine"), tmp_path, workers=1)


FAULTY = """\
import numpy as np

def helper():
    return np.linalg.inv(np.zeros((2, 2)))

def fails(*arguments):
    return helper()

def misfits(*arguments):
    return np.ones(3)

class Link:
    payload_bits, frame_length = 8, 4
    def encode(self, payloads):
        return np.ones((len(payloads), 4))
    def decode(self, samples, told):
        return [b"too long"]

class Crashes(Link):
    encode = fails

class Unmade(Link):
    def __init__(self):
        raise SystemExit(3)

class Partial:
    payload_bits = 8
"""


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        (
            "--receiver",
            "fails",
            "receiver fails raised LinAlgError: Singular matrix (*, line 4, in",
        ),
        ("--channel", "fails", "channel fails raised LinAlgError: Singular matrix (*, line 4, in"),
        (
            "--detector",
            "fails",
            "detector fails raised LinAlgError: Singular matrix (*, line 4, in",
        ),
        ("--link", "Crashes", "link crashes raised LinAlgError: Singular matrix (*, line 4, in"),
        ("--link", "Unmade", "cannot make the link unmade: SystemExit: 3 (*, line 24, in"),
        ("--receiver", "misfits", "must be a DecodeResult, not ndarray (*, line 9)"),
        ("--channel", "misfits", "(symbols, antennas) = (96, 16) samples, not (3,) (*, line 9)"),
        ("--link", "Link", "payloads of 1 bytes, not b'too long' (*, line 16)"),
        ("--link", "Partial", "the link partial: frame_length must be an integer"),
        ("--link", "absent", "has no 'absent'"),
    ],
)
def test_a_fault_is_shown_with_its_file_and_line(command, option, name, message):
    Path("mine.py").write_text(FAULTY)
    lines = [f"{key} = {value}" for key, value in SMALL.items()]
    Path("s.toml").write_text("\n".join(['experiment = "messages"', "[parameters]", *lines]))
    status, _, note = command("s.toml", option, f"mine.py:{name}", "--workers", 1)
    assert status == 1 and message.replace("*", "mine.py") in note


@pytest.mark.parametrize("code", ["\ndef f(:\n", "\nimport not_a_module\n"])
def test_a_file_that_does_not_load_is_shown_with_its_line(study_file, command, code):
    Path("mine.py").write_text(code)
    assert "(mine.py, line 2" in command(study_file, "--channel", "mine.py:f")[2]


@pytest.mark.parametrize("stage", ["receiver", "channel", "link"])
def test_a_study_file_cannot_name_code(tmp_path, stage):
    with pytest.raises(ValueError, match=f"give your own with --{stage}"):
        studies.sweep(study(**{stage: "planted.py:f"}), tmp_path / "out")
    assert not (tmp_path / "out").exists()
