"""The draw of pilot traffic, its file, and the codebook in options and recordings."""

import argparse
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import stats

import massiveura as mu
from massiveura.air.pilots import Pilots
from massiveura.cli import options
from massiveura.pilot_traffic import SentSlot, draw_gains_db, draw_users, read_sent
from massiveura.recordings import Description, RecordingInfo, open_recording, write_recording

MATRIX = (np.arange(1, 25).reshape(4, 6) * (0.5 + 2j)).astype(np.complex64)
BOOKS = [mu.Codebook.generate("sphere", 12, 70, 2**62 + 1), mu.Codebook.from_matrix(MATRIX)]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def splitmix(state, position):
    word = (state + (position + 1) * 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


@pytest.mark.parametrize("seed, slot", [(0, 0), (7, 12), (2**63 - 1, 10**9)])
def test_the_draws_are_those_of_the_specification(seed, slot):
    ids = list(range(2000))
    for i in range(30):
        j = i + splitmix(splitmix(seed, 5), slot * 2000 + i) % (2000 - i)
        ids[i], ids[j] = ids[j], ids[i]
    assert draw_users(seed, slot, 2000, 30).tolist() == sorted(ids[:30])
    gains = [20 * (splitmix(splitmix(seed, 6), user) >> 32) / 2**32 for user in range(9)]
    assert draw_gains_db(seed, 9, 20).tolist() == gains


def test_the_draws_are_uniform():
    counts = np.bincount(np.hstack([draw_users(1, slot, 20, 5) for slot in range(1000)]))
    assert stats.chisquare(counts).pvalue > 1e-3
    assert stats.kstest(draw_gains_db(1, 2000, 10), "uniform", (0, 10)).pvalue > 1e-3
    assert draw_users(1, 0, 5, 5).tolist() == [0, 1, 2, 3, 4]


def test_the_file_of_what_was_sent_reads_back():
    slots = [SentSlot(np.array([3, 1]), np.array([0, -6.5]), sample=8.5), SentSlot(np.arange(0))]
    Path("sent").write_text("\n".join(slot.as_line(n) for n, slot in enumerate(slots)))
    busy, idle = read_sent("sent", 4)
    assert (busy.users.tolist(), busy.gains_db.tolist(), busy.sample) == ([3, 1], [0, -6.5], 8.5)
    assert (len(idle.users), idle.gains_db, busy.snrs_db) == (0, None, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_bare_ids_read_however_they_were_saved(encoding):
    Path("ids").write_bytes('Users,\r\n"3","1",\r\n\r\n-\r\n,,\r\n[]\r\n2 0 # two'.encode(encoding))
    assert [slot.users.tolist() for slot in read_sent("ids", 4)] == [[3, 1], [], [], [2, 0]]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("4", "from 0 to 3"),
        ("1 1", "repeated"),
        ("1.5", "a user id"),
        ('{"payload": "00"}', "needs 'users'"),
        ('{"users": [1], "gains_db": [1, 2]}', "2 values for 1 users"),
        ('{"users": [1', "Expecting"),
    ],
)
def test_a_bad_line_is_named(line, cause):
    Path("ids").write_text(f"0\n{line}\n")
    with pytest.raises(ValueError, match=f"ids, line 2: .*{cause}"):
        read_sent("ids", 4)


@pytest.mark.parametrize("name", ["x", "x.sigmf"])
@pytest.mark.parametrize("book", BOOKS, ids=repr)
def test_a_recording_stores_the_codebook(name, book):
    write_recording(name, [np.ones((9, 2), complex)], Description(book, 1e6, 4))
    with open_recording(name) as recording:
        assert recording.description.scheme == Pilots(book)
    assert RecordingInfo.of(name).scheme == book


@pytest.mark.parametrize("scheme, version", [(BOOKS[0], "2.0.0"), (mu.Scheme(8, 4, [0]), "1.0.0")])
def test_only_pilots_need_the_newer_extension(scheme, version):
    meta, _ = write_recording("x", [np.ones(9, complex)], Description(scheme))
    assert json.loads(meta.read_text())["global"]["core:extensions"][0]["version"] == version


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"seed": None}, "the key 'seed' is missing"),
        ({"length": "many"}, "length must be an integer"),
        ({"codebook": "matrix", "matrix": "AAAA"}, "12 x 70 complex64 values"),
        ({"user": 3}, "did you mean 'users'"),
    ],
)
def test_broken_pilots_in_a_recording_are_named(change, cause):
    meta, _ = write_recording("x", [np.ones(9, complex)], Description(BOOKS[0]))
    document = json.loads(meta.read_text())
    document["global"]["massiveura:pilots"].update(change)
    meta.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"the pilots: .*{cause}"):
        RecordingInfo.of(meta)


def pilots_of(line, stored=None):
    parser = argparse.ArgumentParser()
    options.add_pilots(parser)
    return options.pilots_from(parser.parse_args(line.split()), stored and Pilots(stored))


def test_the_options_name_a_codebook_or_overrule_a_recordings():
    generate = mu.Codebook.generate
    assert pilots_of("") is None
    assert pilots_of("--pilots 10X20").codebook == generate("dft", 10, 20, 0)
    assert pilots_of("--pilots 9x8 --codebook sphere --codebook-seed 3").codebook == generate(
        "sphere", 9, 8, 3
    )
    assert pilots_of("--codebook-seed 0", BOOKS[0]).codebook == generate("sphere", 12, 70, 0)
    assert pilots_of("", BOOKS[1]).codebook == BOOKS[1]
    scipy.io.savemat("own.mat", {"A": MATRIX.astype(complex)})
    assert pilots_of("--pilots own.mat", BOOKS[0]).codebook == BOOKS[1]
    np.save("real.npy", np.eye(3))
    assert pilots_of("--pilots real.npy").codebook == mu.Codebook.from_matrix(np.eye(3))
    for line, cause in {
        "--pilots 100": "neither LENGTHxUSERS",
        "--pilots 5000x10": "the length in --pilots",
        "--pilots own.mat --codebook dft": "are a matrix",
    }.items():
        with pytest.raises(ValueError, match=cause):
            pilots_of(line)
