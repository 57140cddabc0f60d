"""What the recording_source block refuses to play wrongly."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.recordings import Description, RecordingInfo, write_recording

gr = pytest.importorskip("gnuradio.gr")

from gnuradio import blocks, massiveura  # noqa: E402


def played(source, antennas):
    sink, flowgraph = blocks.vector_sink_c(antennas), gr.top_block()
    flowgraph.connect(source, sink)
    massiveura.run(flowgraph)
    return np.reshape(sink.data(), (-1, antennas))


def test_shorts_are_not_played_as_floats(capture, tmp_path):
    samples, path = capture().samples, tmp_path / "usrp_samples.dat"
    np.rint(samples.view("f4") * 2**15).astype("<i2").tofile(path)
    with pytest.raises(ValueError, match="datatype=ci16"):
        massiveura.recording_source(path, 4, 4e5)
    source = massiveura.recording_source(path, 4, 4e5, "ci16")
    assert np.allclose(played(source, 4), samples, atol=2**-15)


def test_the_default_antenna_count_does_not_overrule_a_recording(capture, tmp_path):
    scheme = mu.Scheme.preset("aloha")
    path, _ = write_recording(tmp_path / "x", [capture().samples], Description(scheme, 4e5, 4, 0.2))
    with pytest.raises(ValueError, match="states 4 antennas, not the 8"):
        massiveura.recording_source(path, 8, 4e5)
    assert RecordingInfo.of(path) == RecordingInfo(scheme, 4, 4e5, 4, 0.2)
    assert RecordingInfo.of(path, "L100", sample_rate=1e6).sample_rate == 1e6
