"""A live recording can be read at any time, with its gaps where they were."""

import json
import os
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from massiveura.recordings import Description, open_recording, write_recording
from massiveura.recordings.recorder import Recorder


@pytest.mark.parametrize("start", [0, 1_800_000_000])
def test_each_gap_gets_a_capture_with_its_index_and_its_time(samples, read, start):
    recorder = Recorder("x", 3, Description(None, 1000))
    assert (recorder.set_time(start + 60), os.listdir()) == (0, [])
    recorder.write(samples[:100])
    assert_array_equal(read("x"), samples[:100])  # as after a crash
    later = [start + Fraction(text) for text in ("60.1", "60.105", "60.107")]
    assert [*map(recorder.set_time, later)] == [0, 5, 2]
    recorder.write(samples[100:200])
    assert recorder.set_time(start + Fraction("60.21")) == 3
    recorder.write(samples[200:])
    recorder.save()
    assert_array_equal(read("x"), np.insert(samples, [100] * 7 + [200] * 3, np.nan, axis=0))
    captures = json.loads(recorder.paths[0].read_text())["captures"]
    dates = [each["core:datetime"][14:23] for each in captures if "core:datetime" in each]
    assert dates == (["01:00.000", "01:00.107", "01:00.210"] if start else [])  # never 1970
    with open_recording("x") as recording:
        assert recording.description.start_time == start + 60


def test_the_true_rate_keeps_the_symbol_rate_and_clipping_is_counted():
    recorder = Recorder("x", 1, Description(None, 1000, 4), "ci16")
    recorder.set_rate(1250)
    recorder.write(np.complex64([[0.5], [2], [-2 + 2j]]))
    with open_recording("x") as recording:
        said = recording.description
    assert (said.sample_rate, said.samples_per_symbol, recorder.clipped) == (1250, 5, 3)


def test_a_recording_that_appears_before_the_first_sample_is_kept(samples, read):
    recorder = Recorder("x", 3, Description(None, 1000))
    write_recording("x", [samples])
    with pytest.raises(FileExistsError):
        recorder.write(samples[:5])
    assert_array_equal(read("x"), samples)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda x: Recorder("x.npy", 3, Description(None, 1)), "is a SigMF pair"),
        (lambda x: Recorder("x", 2, Description(None, 1)).write(x), r"must be \(time, 2\)"),
        (lambda x: write_recording(".", [x]), "is a folder"),
        (lambda x: write_recording("x.wav", [x]), "cannot write a .wav file"),
        (lambda x: write_recording("x", [x, x[:, :2]]), r"must all be \(time, 3\)"),
        (lambda x: write_recording("x", [x[:0]]), "holds no samples"),
        (lambda x: write_recording("x", [x], Description(None, 1, start_time=1e12)), "calendar"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(samples, write, cause):
    with pytest.raises((ValueError, IsADirectoryError), match=cause):
        write(samples)
    assert os.listdir() == []
