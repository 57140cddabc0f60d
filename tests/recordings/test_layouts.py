"""Raw files and stored arrays, in every layout."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_interleaved_raw_samples(samples, read):
    samples.tofile("x.dat")
    assert_array_equal(read("x.dat", antennas=3), samples)


@pytest.mark.parametrize(("name", "datatype"), [("x.sc16", None), ("x.dat", "CI16")])
def test_the_raw_type_comes_from_the_suffix_or_the_caller(samples, read, name, datatype):
    (samples.view("f4") * 2**15).astype("<i2").tofile(name)
    assert_array_equal(read(name, antennas=3, datatype=datatype), samples)


@pytest.mark.parametrize("antennas", [None, 3])
@pytest.mark.parametrize("suffix", [".cf32", ".npy"])
def test_one_file_an_antenna_in_natural_order(samples, read, suffix, antennas):
    for index, name in enumerate(["rx2", "RX9", "rx10"]):
        column = samples[:, index]
        np.save(name, column) if suffix == ".npy" else column.tofile(name + suffix)
    assert_array_equal(read(sorted(os.listdir()), antennas=antennas), samples)


def test_a_datatype_gives_the_full_scale_of_an_array_of_counts(samples, read):
    np.save("x.npy", samples * 2**15)
    assert_array_equal(read("x.npy", datatype="ci16"), samples)


def test_the_shortest_file_ends_the_recording(samples, read):
    samples[:, 0].tofile("a")
    samples[:200, 1].tofile("b")
    with pytest.warns(UserWarning, match="b is cut off: it is 100 samples shorter"):
        assert_array_equal(read(["a", "b"]), samples[:200, :2])


@pytest.mark.parametrize("name", ["x.dat", "x.npy"])
def test_a_cut_off_file_gives_its_whole_samples(samples, read, name):
    np.save(name, samples) if name == "x.npy" else samples.tofile(name)
    os.truncate(name, os.path.getsize(name) - 100)
    with pytest.warns(UserWarning, match="cut off"):
        assert_array_equal(read(name, antennas=3), samples[:295])


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", ["x.npy", "x.mat"])
def test_a_matrix_in_either_orientation(samples, read, name, transposed):
    matrix = samples.T.copy() if transposed else samples
    np.save(name, matrix) if name == "x.npy" else scipy.io.savemat(name, {"y": matrix})
    assert_array_equal(read(name, frame_length=100), samples)


@pytest.mark.parametrize("shape", [(900,), (1, 900), (900, 1), (6, 50, 3)])
def test_vectors_and_stacks_of_frames(samples, read, shape):
    np.save("x.npy", samples.reshape(shape))
    assert_array_equal(read("x.npy", antennas=3), samples)


def test_the_caller_settles_an_ambiguous_matrix(samples, read):
    np.save("oblong.npy", samples.reshape(20, 45))
    np.save("square.npy", samples.reshape(30, 30))
    for name, settings in [("oblong.npy", {}), ("square.npy", {"antennas": 30})]:
        with pytest.raises(ValueError, match="ambiguous"):
            read(name, frame_length=16, **settings)
    assert_array_equal(read("oblong.npy", frame_length=16, antennas=45), samples.reshape(20, 45))
    assert_array_equal(read("square.npy", layout="antennas-first"), samples.reshape(30, 30).T)


@pytest.mark.parametrize(
    ("names", "settings", "message"),
    [
        ("x.dat", {}, "ambiguous.*`antennas`"),
        ("x.f32", {"antennas": 3}, "real-valued"),
        ("real.npy", {}, "real-valued"),
        ("x.npy", {"antennas": 4}, "does not fit 4 antennas"),
        ("cube.npy", {}, "ambiguous"),
        (["x.dat", "y.dat"], {"antennas": 3}, "2 files hold 2 antennas, not 3"),
        (["x.npy", "y.npy"], {}, "ambiguous.*`antennas=6`"),
        ("empty.dat", {"antennas": 1}, "no samples"),
        ("lone.sigmf-data", {}, "no .sigmf-meta"),
    ],
)
def test_the_cause_is_named(samples, read, names, settings, message):
    for name in ("x.dat", "y.dat", "x.f32", "lone.sigmf-data"):
        samples.tofile(name)
    arrays = {"x": samples, "y": samples, "real": samples.real, "cube": samples.reshape(6, 50, 3)}
    for name, array in arrays.items():
        np.save(name, array)
    Path("empty.dat").touch()
    with pytest.raises(ValueError, match=message):
        read(names, **settings)
