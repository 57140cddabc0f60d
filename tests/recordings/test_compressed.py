"""Compressed recordings, as files and through pipes, and WAV that a pipe brings unfinished."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import struct
import sys
import tracemalloc
import wave
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from massiveura.arrays import compression
from massiveura.recordings import open_recording, recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def zstd(data):
    module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return importlib.import_module(module).compress(data)


PACKERS = {".gz": gzip.compress, ".xz": lzma.compress, ".zst": zstd, ".bz2": bz2.compress}
each_packer = pytest.mark.parametrize("suffix", PACKERS)


def pack(name, suffix):
    Path(name + suffix).write_bytes(PACKERS[suffix](Path(name).read_bytes()))
    os.remove(name)
    return name + suffix


def shorts(samples):
    return np.rint(samples.view("f4") * 2**15).astype("<i2").tobytes()


def wav(samples, stated=None):
    with wave.open(stream := io.BytesIO(), "wb") as file:
        file.setparams((2 * samples.shape[1], 2, 48_000, 0, "NONE", ""))
        file.writeframes(shorts(samples))
    data = stream.getvalue()
    return data if stated is None else data[:40] + struct.pack("<I", stated) + data[44:]


@pytest.fixture
def long_samples(monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 1 << 14)
    levels = np.random.default_rng(0).integers(-128, 128, (100_000, 3, 2))
    return (levels @ [1 / 128, 1j / 128]).astype(np.complex64)


@each_packer
def test_raw_samples_have_the_type_of_the_inner_name(samples, read, carried, suffix):
    path = carried("x.ci16" + suffix, PACKERS[suffix](shorts(samples)))
    assert_array_equal(read(path, antennas=3), samples)


@each_packer
def test_the_first_bytes_tell_the_compression_and_what_is_inside(samples, read, carried, suffix):
    assert_array_equal(read(carried("x", PACKERS[suffix](wav(samples)))), samples)


@each_packer
def test_streams_in_a_row_are_one(samples, read, carried, suffix):
    data, packer = shorts(samples), PACKERS[suffix]
    path = carried("x.ci16", packer(data[:1001]) + packer(data[1001:]) + bytes(8))
    assert_array_equal(read(path, antennas=3), samples)


@pytest.mark.parametrize("name", ["x", "x.sigmf-meta", "x.sigmf-data.zst"])
@pytest.mark.parametrize("is_all_packed", [False, True])
def test_a_sigmf_dataset(samples, read, name, is_all_packed):
    write_recording("x", [samples])
    pack("x.sigmf-data", ".zst")
    if is_all_packed:
        name = name.replace("x.sigmf-meta", pack("x.sigmf-meta", ".gz"))
    assert_array_equal(read(name), samples)


@pytest.mark.parametrize("name", ["x.sigmf", "x.npy", "x.mat"])
def test_archives_and_arrays(samples, read, name):
    write_recording(name, [samples])
    assert_array_equal(read(pack(name, ".zst"), antennas=3), samples)


@pytest.mark.parametrize("suffix", [".gz", ".xz", ".zst"])
def test_a_cut_off_file_gives_what_it_holds(long_samples, read, carried, suffix):
    data = PACKERS[suffix](shorts(long_samples))
    with pytest.warns(UserWarning) as said:
        kept = read(carried("x.ci16" + suffix, data[: len(data) * 3 // 4]), antennas=3)
    assert "cut off inside its compressed data" in str(said[0].message)
    assert len(kept) > 60_000
    assert_array_equal(kept, long_samples[: len(kept)])


@each_packer
def test_a_damaged_later_stream_is_told(samples, read, carried, suffix):
    data = PACKERS[suffix](shorts(samples))
    with pytest.warns(UserWarning, match="damaged compressed data"):
        kept = read(carried("x.ci16", data + b"?" + data[1:]), antennas=3)
    assert_array_equal(kept, samples)


def test_antennas_in_a_row_do_not_start_again_for_each_block(long_samples, read, monkeypatch):
    Path("x.ci16.gz").write_bytes(gzip.compress(shorts(long_samples.T.copy()), 1))
    starts, contents = [], compression._contents
    monkeypatch.setattr(compression, "_contents", lambda *a: starts.append(a) or contents(*a))
    assert_array_equal(read("x.ci16.gz", antennas=3, layout="antennas-first"), long_samples)
    assert len(starts) < 15  # there are 19 blocks of each antenna


def test_memory_is_flat(carried, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 1 << 18)
    path = carried("x.cf32.zst", zstd(bytes(1 << 20)) * 200)
    tracemalloc.start()
    try:
        with open_recording(path, 1) as opened:
            assert sum(len(block) for _, block in opened.blocks()) == 200 << 17
        assert tracemalloc.get_traced_memory()[1] < 80 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "packer"),
    [(b"\x04\x22\x4d\x18" + bytes(60), "lz4"), (gzip.compress(lzma.compress(bytes(64))), "more")],
    ids=["lz4", "twice"],
)
def test_other_compression_is_named(read, carried, data, packer):
    with pytest.raises(ValueError, match=f"compressed with {packer}"):
        read(carried("x.cf32", data), antennas=1)


@pytest.mark.parametrize("stated", [0, 12, 1001, 1200, 2**32 - 1])
def test_an_unfinished_wav_is_read_to_its_end(samples, read, carried, stated):
    assert_array_equal(read(carried("x.wav", wav(samples, stated))), samples)


def test_a_wav_that_is_cut_off_says_so(samples, read, carried):
    with pytest.warns(UserWarning, match="it has 2400 of 3600 bytes"):
        assert_array_equal(read(carried("x.wav", wav(samples)[:-1200])), samples[:200])
