import codecs
import re

import pytest

import massiveura as mu
from massiveura import studies
from massiveura.studies.experiments import schemes
from massiveura.studies.experiments.data_files import DataFiles


def test_lists_cases_and_curves_multiply():
    study = studies.load_study(
        {
            "experiment": "messages",
            "parameters": {"ebn0_db": [0, 3], "users": 9, "parity_bits": [0, 9, 12]},
            "cases": [{"antennas": 4, "users": 10}, {"antennas": [8, 16]}],
            "curves": [{"label": "a"}, {"label": "b", "receiver": "threshold", "ebn0_db": 5}],
        }
    )
    points = [
        (p.curve, *map(p.settings.get, ("users", "antennas", "ebn0_db"))) for p in study.points()
    ]
    assert sorted(points) == sorted(
        (curve, users, antennas, ebn0_db)
        for users, antennas in ((10, 4), (9, 8), (9, 16))
        for curve, ebn0_db in (("a", 0), ("a", 3), ("b", 5))
    )
    assert all(point.settings["parity_bits"] == [0, 9, 12] for point in study.points())


def test_an_override_replaces_a_parameter_wherever_it_is_set():
    study = studies.load_study("pe-ebn0", overrides={"Users": 7}, seed=5)
    assert {point.settings["users"] for point in study.points()} == {7}
    assert study.seed == 5


def test_the_title_follows_the_overrides():
    changes = {"scheme": "aloha-fsk", "doppler": 0.5, "max_trials": 3, "load": [1, 2]}
    title = studies.load_study("carried-load", overrides=changes).title
    assert "(aloha-fsk, Eb/N0 = 20 dB" in title and title.endswith("ppm), with doppler = 0.5")
    own = {
        "experiment": "messages",
        "title": "{users} {x} {0.y} {",
        "parameters": {"users": [1, 2]},
    }
    assert studies.load_study(own).title == "1/2 {x} {0.y} {"


@pytest.mark.parametrize("preset", ["L100", "L200", "aloha", "aloha-fsk"])
def test_a_scheme_takes_any_payload_size_and_keeps_its_ends(preset):
    whole = mu.Scheme.preset(preset)
    defaults = {name: each.default for name, each in schemes.parameters(preset).items()}
    for bits in (57, whole.payload_bits, 131):
        scheme = schemes.scheme_of(defaults | {"payload_bits": bits}, DataFiles())
        assert scheme.payload_bits == bits and (scheme == whole) == (bits == whole.payload_bits)
        for end in (slice(2), slice(-3, None)):
            assert scheme.parity_bits[end] == whole.parity_bits[end]
        assert min(scheme.parity_bits[1:]) == min(whole.parity_bits[1:])


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.upper().replace("SMALL", "Small").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "crlf and blank lines", "upper case"],
)
def test_reads_the_same_however_it_was_saved(study_file, save):
    clean = studies.load_study(study_file)
    study_file.write_bytes(save(study_file.read_text()))
    assert studies.load_study(study_file) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("antennas", "antenas", "'antenas'; did you mean 'antennas'"),
        ("[parameters]", "[paramters]", "did you mean 'parameters'"),
        ("[parameters]", "[plot]\nx = 'user'\n[parameters]", "did you mean 'users'"),
        ("[parameters]", "[[curves]]\nlable = 'a'\n[parameters]", "did you mean 'label'"),
        ("[parameters]", "[quick.parameters]\nusres = 1\n[parameters]", "did you mean 'users'"),
        ("[parameters]", "", "move it below [parameters]"),
        ("[parameters]", "[search]\n[parameters]", 'needs experiment = "messages"'),
        ("seed = 3", "version = 2\nnovelty = 1", "version 2 is newer"),
        ('"activity"', '"activty"', "one of activity, messages"),
        ("users = 8", "users = 8.5", "users in [parameters] must be an integer"),
        ("users = 8", "users = 8\nmine.k = 1", "own code named 'mine', which no point runs"),
        ("users = 8", "users = 8\nmine.k = 2026-01-01", "must be a number, a word"),
        ("users = 8", "users = []", "number of values of users"),
        ("users = 8", "users = 40", "fewer than pilots"),
        ("pilots = 40", "pilots = 1_000_000_000", "from 2 to 4194304"),
        ("sweeps = 3", f"sweeps = {[*range(1, 200)]}\nsnr_db = {[*range(99)]}", "10,000 points"),
        ("sweeps = 3", "sweeps = 3\n" + "#" * (1 << 20), "limit of 1 MiB"),
        ("algorithm1-ml", "nlls", "did you mean 'nnls'"),
        ("algorithm1-ml", "exhaustive", "limit of 1,000,000"),
        ("[4, 8]", "inf\ndoppler = 0.1", "doppler needs a finite number"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_named_before_anything_is_written(study_file, tmp_path, old, new, message):
    study_file.write_text(study_file.read_text().replace(old, new))
    with pytest.raises(ValueError, match=re.escape(message)):
        studies.sweep(study_file, tmp_path / "out", backend="numpy")
    assert not (tmp_path / "out").exists()


def test_a_study_cannot_make_code_run(study_file, tmp_path, command):
    (tmp_path / "planted.py").write_text("open('ran', 'w')\ndef f(slot): pass\n")
    study_file.write_text(study_file.read_text().replace("algorithm1-ml", "planted.py:f"))
    status, _, note = command(study_file)
    assert status == 1 and "--detector" in note
    assert not (tmp_path / "ran").exists()


def test_a_scheme_file_is_found_beside_the_study_and_checked(tmp_path, command):
    (tmp_path / "lab").mkdir()
    scheme, study = tmp_path / "lab" / "own.toml", tmp_path / "lab" / "study.toml"
    mu.Scheme(16, 6, (0, 4, 6)).save(scheme)
    study.write_text('experiment = "messages"\n[parameters]\nscheme = "own.toml"\nusers = 2')
    assert command(study, "--quick")[0] == 0
    scheme.write_text(scheme.read_text().replace("slot_length", "slot_lenght"))
    assert "did you mean 'slot_length'" in command(study, "--quick")[2]


def test_a_misspelt_bundled_study_is_named():
    with pytest.raises(ValueError, match="did you mean 'phase-transition'"):
        studies.load_study("phase-transtion")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"experiment": None}, "the key experiment is missing"),
        ({"curves": {"label": "a"}}, "write [[curves]] above each"),
        ({"parameters": [1]}, "must be a table of keys and values"),
        ({"parameters": {"users": []}}, "the number of values of users"),
        ({"parameters": {"ebn0_db": 100.5}}, "must be from -100 to 100"),
        ({"parameters": {"blind": 1}}, "must be true or false"),
        ({"parameters": {"parity_bits": 9}}, "a list with one integer a slot"),
        ({"search": {}, "parameters": {"ebn0_db": 0}}, "leave it out of the parameters"),
        ({"search": {"low_db": 1, "high_db": 1}}, "low_db must be below high_db"),
        ({"plot": {"x": "users", "colour": "pe"}}, "give x and y in [plot] too"),
        ({"plot": {"x": ["users", "antennas", "case"]}}, "the number of names in x"),
        ({"published": [{"users": [1, 2], "pe": [1, 1, 1]}]}, "must be equally long"),
    ],
)
def test_a_table_of_the_wrong_form_is_refused(change, cause):
    table = {"experiment": "messages"} | change
    with pytest.raises(ValueError, match=re.escape(cause)):
        studies.load_study({key: value for key, value in table.items() if value is not None})


def test_a_published_table_gives_a_row_for_each_point():
    table = {"users": [1, 2], "antennas": 8, "pe": [0.1, 0.2]}
    rows = studies.load_study({"experiment": "messages", "published": [table]}).published
    assert [(row["users"], row["antennas"], row["pe"]) for row in rows] == [
        (1, 8, 0.1),
        (2, 8, 0.2),
    ]
