"""Samples to store, and a way to read a whole recording back."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from massiveura.recordings import open_recording, recording


@pytest.fixture(autouse=True)
def small_blocks_in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 1)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def samples():
    """(300, 3) values that every sample type holds exactly."""
    levels = np.random.default_rng(0).integers(-128, 128, (300, 3, 2))
    return (levels @ [1 / 128, 1j / 128]).astype(np.complex64)


@pytest.fixture
def read():
    """Return all samples on their time line, with NaN where they were lost."""

    def read(paths, **settings):
        with open_recording(paths, **settings) as opened:
            line = np.zeros((0, opened.antennas))
            for index, block in opened.blocks():
                line = np.vstack(
                    [line, np.full((index - len(line), opened.antennas), np.nan), block]
                )
        return line

    return read


@pytest.fixture(params=["file", "pipe"])
def carried(request):
    """Give bytes a name: as a file, or as a FIFO that is written in pieces that split samples."""

    def write(name, data):
        with suppress(BrokenPipeError), open(name, "wb", buffering=0) as file:
            for start in range(0, len(data), 4099):
                file.write(data[start : start + 4099])

    def carried(name, data):
        path = Path(name).absolute()
        if request.param == "file":
            write(path, data)
        else:
            os.mkfifo(path)
            threading.Thread(target=write, args=(path, data), daemon=True).start()
        return path

    if request.param == "pipe" and not hasattr(os, "mkfifo"):
        pytest.skip("needs FIFOs")
    return carried
