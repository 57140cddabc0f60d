"""What is written, as other programs read it."""

import errno
import os
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import sigmf
from numpy.testing import assert_array_equal

import massiveura as mu
from massiveura.recordings import Description, open_recording, write_recording
from massiveura.recordings.recorder import Recorder
from massiveura.recordings.writing import check_output

NAMES = ["x", "x.sigmf", "x.npy", "x.mat", "x.cf32"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("datatype", ["cf32", "ci16", "cu8"])
@pytest.mark.parametrize("name", ["take.1", "x.sigmf"])
def test_the_sigmf_package_accepts_what_is_written(samples, name, datatype):
    scheme = mu.Scheme(8, 4, [0, 2], mu.Codebook.from_matrix(samples[:128, 0].reshape(8, 16)))
    description = Description(
        scheme, 2e6, 2.5, 0.2, True, 915e6, 1_800_000_000 + Fraction(1, 10**9)
    )
    paths = write_recording(name, np.array_split(samples, 7), description, datatype)
    assert sorted(map(str, paths)) == sorted(os.listdir())
    theirs = sigmf.sigmffile.fromfile(str(paths[0]))  # which checks the SHA-512
    theirs.validate()
    assert_array_equal(theirs.read_samples(), samples)
    with open_recording(name) as recording:
        assert recording.description == description


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("x.npy", np.load),
        ("x.mat", lambda name: scipy.io.loadmat(name)["samples"]),
        ("x.cf32", lambda name: np.fromfile(name, "<c8").reshape(-1, 3)),
        ("x.ci16", lambda name: np.fromfile(name, "<i2").reshape(-1, 3, 2) @ [1, 1j] / 2**15),
    ],
)
def test_other_formats(samples, name, load):
    write_recording(name, np.array_split(samples, 7))
    assert_array_equal(load(name), samples)


def test_clipping_is_reported(read):
    with pytest.warns(UserWarning, match="2 values .* clipped"):
        write_recording("x", [np.array([1.5, -1.5j, 1])], datatype="ci8")
    assert_array_equal(read("x")[:, 0], [127 / 128, -1j, 127 / 128])


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("name", NAMES)
def test_an_interrupted_write_changes_nothing(samples, name):
    def interrupted():
        yield samples
        raise KeyboardInterrupt

    write_recording(name, [samples[:10]])
    before = contents()
    with pytest.raises(KeyboardInterrupt):
        write_recording(name, interrupted(), overwrite=True)
    assert contents() == before


@pytest.mark.parametrize("existing", ["x.sigmf-meta", "x.sigmf-data"])
def test_neither_file_of_a_pair_is_overwritten_unasked(samples, read, existing):
    Path(existing).write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_recording("x", [samples])
    assert contents() == {existing: b"precious"}
    write_recording("x", [samples], overwrite=True)
    assert_array_equal(read("x"), samples)


def test_a_cut_between_two_samples_is_noticed(samples, read):
    write_recording("x", [samples])
    os.truncate("x.sigmf-data", 24 * 100)
    with pytest.warns(UserWarning, match="holds 100 samples, but its metadata describes 300"):
        read("x")


def test_a_full_disk_is_reported_with_the_path_and_the_sizes(samples, monkeypatch):
    def no_room(*_arguments, **_named):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(ValueError, match=r"x.cf32 needs 7\S* KiB, but its disk has 1,?000 bytes"):
        check_output("x.cf32", Description(), None, False, samples.size)
    recorder = Recorder("live", 3, Description(sample_rate=1e6))
    monkeypatch.setattr("massiveura.recordings.recorder.open", no_room, raising=False)
    with pytest.raises(OSError, match="the disk is full: 'live.sigmf-data'"):
        recorder.write(samples)


def test_a_live_recording_takes_the_rate_that_the_radio_really_gives(samples):
    recorder = Recorder("live", 3, Description(None, 200e3, 8))
    recorder.set_rate(200_320.5)
    recorder.write(samples)
    with open_recording("live") as recording:
        said = recording.description
    assert said.sample_rate == 200_320.5
    assert said.sample_rate / said.samples_per_symbol == pytest.approx(25e3, rel=1e-12)
