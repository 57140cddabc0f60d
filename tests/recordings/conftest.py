"""Samples to store, and a way to read a whole recording back."""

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
