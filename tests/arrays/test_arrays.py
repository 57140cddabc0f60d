"""The .npy and .mat readers, against what NumPy, SciPy and h5py wrote."""

import pickle
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from massiveura.arrays import open_array


def numbers(shape, dtype=complex):
    values = np.random.default_rng(0).normal(scale=40, size=(2, *shape))
    return (values[0] + 1j * values[1] if np.dtype(dtype).kind == "c" else values[0]).astype(dtype)


def in_pieces(path, axis=0, size=10**6, variable=None):
    with open_array(path, variable) as array:
        starts = range(0, array.shape[axis], size)
        return np.concatenate([array.read(axis, start, size) for start in starts], axis)


def save_v73(path, **arrays):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
            file.create_dataset(name, data=pairs, compression="gzip")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "rows.npy": np.save,
    "columns.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "big-endian.npy": lambda path, array: np.save(path, array.astype(array.dtype.newbyteorder())),
    "v6.mat": lambda path, array: scipy.io.savemat(path, {"note": "text", "y": array, "rate": 1e6}),
    "v7.mat": lambda path, array: scipy.io.savemat(
        path, {"settings": {"gain": 3}, "y": array}, do_compression=True
    ),
    "v73.mat": lambda path, array: save_v73(path, y=array),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=15)
@given(
    shape=st.lists(st.integers(2, 7), min_size=2, max_size=3),
    dtype=st.sampled_from(["complex64", "complex128", "float32", "int16"]),
    axis=st.integers(0, 2),
    size=st.integers(1, 8),
)
def test_slices_along_any_axis_add_up_to_the_array(
    tmp_path_factory, name, shape, dtype, axis, size
):
    path, array = tmp_path_factory.mktemp("arrays") / name, numbers(shape, dtype)
    WRITERS[name](path, array)
    assert np.array_equal(in_pieces(path, axis % len(shape), size), array)


def test_a_long_compressed_variable_is_read_antenna_by_antenna(tmp_path):
    array = numbers((40_000, 5))
    WRITERS["v7.mat"](tmp_path / "y.mat", array)
    assert np.array_equal(in_pieces(tmp_path / "y.mat", size=9_999), array)


def test_files_that_matlab_itself_wrote():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = [*folder.glob("testcomplex_[67]*.mat"), *folder.glob("test3dmatrix_[67]*.mat")]
    if not paths:
        pytest.skip("this SciPy ships without its test files")
    for path in paths:
        assert np.array_equal(in_pieces(path), scipy.io.loadmat(path)[path.name.split("_")[0]])


@pytest.mark.parametrize("save", [lambda path, **arrays: scipy.io.savemat(path, arrays), save_v73])
def test_one_of_several_variables_must_be_named(tmp_path, save):
    path = tmp_path / "two.mat"
    save(path, H=numbers((2, 3)), Y=numbers((4, 5)))
    assert in_pieces(path, variable="y").shape == (4, 5)
    with pytest.raises(ValueError, match="several arrays .'H', 'Y'.*`variable`"):
        in_pieces(path)
    with pytest.raises(ValueError, match="no numeric array 'X', only 'H', 'Y'"):
        in_pieces(path, variable="X")


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    tripwire = Tripwire(tmp_path / "tripped")
    np.save(tmp_path / "objects.npy", np.array([tripwire]))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(tripwire))
    with pytest.raises(ValueError, match="pickled"):
        in_pieces(tmp_path / "objects.npy")
    with pytest.raises(ValueError, match="not a .npy file"):
        in_pieces(tmp_path / "pickle.npy")
    assert not tripwire.path.exists()


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    h5py = pytest.importorskip("h5py")
    save_v73(tmp_path / "other.mat", y=numbers((4, 4)))
    with h5py.File(tmp_path / "link.mat", "w") as file:
        file["y"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "y")
        file.create_dataset("z", (4, 4), "c8", external=[(str(tmp_path / "other.mat"), 0, 128)])
    with pytest.raises(ValueError, match="no numeric array"):
        in_pieces(tmp_path / "link.mat")


def test_without_h5py_the_mend_is_named(tmp_path, monkeypatch):
    save_v73(tmp_path / "y.mat", y=numbers((4, 4)))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match="pip install h5py"):
        in_pieces(tmp_path / "y.mat")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("octave.mat", b"# Created by Octave\n# name: y\n", "save -v7"),
        ("future.npy", b"\x93NUMPY\x09\x00" + struct.pack("<I", 0), "version 9"),
        ("both.npz", b"PK\x03\x04", "numpy.save"),
    ],
)
def test_other_formats_are_named(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=message):
        in_pieces(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["rows.npy", "v6.mat", "v7.mat"])
def test_a_file_cut_anywhere_gives_a_prefix_or_a_plain_error(tmp_path, name):
    path, array = tmp_path / name, numbers((6, 2))
    WRITERS[name](path, array)
    whole, prefixes = path.read_bytes(), 0
    for size in range(0, len(whole), 3):
        path.write_bytes(whole[:size])
        try:
            read = in_pieces(path)
        except ValueError as error:
            assert name in str(error)
        else:
            assert np.array_equal(read, array[: len(read)])
            prefixes += 0 < len(read) < len(array)
    assert prefixes


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("rows.npy", lambda data: data.replace(b"(6, 2), ", b"(-6, 2),"), "its shape is"),
        (
            "v6.mat",
            lambda data: data.replace(struct.pack("<2i", 6, 2), struct.pack("<2i", 7, 2)),
            "do not fill the shape",
        ),
        ("v7.mat", lambda data: data[:-250] + bytes(250), "damaged"),
        ("v73.mat", lambda data: data[:1000], "damaged or cut off"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, name, damage, cause):
    WRITERS[name](path := tmp_path / name, numbers((6, 2)))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=f"{name} .*{cause}"):
        in_pieces(path)


def test_what_is_not_one_array_in_a_file_is_refused(tmp_path):
    np.savez(tmp_path / "two.npz", rx1=numbers((4,)), rx2=numbers((4,)))
    with pytest.raises(ValueError, match=r"several arrays \('rx1', 'rx2'\): choose one"):
        in_pieces(tmp_path / "two.npz")
    with pytest.raises(IsADirectoryError, match="name the files in it"):
        in_pieces(tmp_path)
