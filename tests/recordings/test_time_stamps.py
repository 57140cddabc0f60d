"""Time stamps show lost samples, but rounding, drift and a host's jitter are no loss."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from massiveura.recordings import Description, open_recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lost_before_each(seconds, rate, length=100):
    """Stamp a capture every `length` samples, to the microsecond at best."""
    samples = np.ones((length * len(seconds), 1), np.complex64)
    path, _ = write_recording("x", [samples], Description(None, rate))
    document = json.loads(path.read_text())
    times = (datetime(2020, 1, 1) + timedelta(seconds=each) for each in seconds)
    document["captures"] = [
        {"core:sample_start": length * number, "core:datetime": time.isoformat() + "Z"}
        for number, time in enumerate(times)
    ]
    path.write_text(json.dumps(document))
    with open_recording(path) as recording:
        places = np.concatenate([index + np.arange(len(b)) for index, b in recording.blocks()])
    return np.diff(places[::length]) - length


@pytest.mark.parametrize(
    ("rate", "seconds", "lost"),
    [
        pytest.param(1e3, [1e-6, 0.100001, 0.201001], [0, 1], id="one sample"),
        pytest.param(1e3, [0, 0.100501], [0], id="half a sample"),
        pytest.param(3e7, [1e-6, 5e-6, 9e-6], [0, 0], id="rounded to microseconds"),
        pytest.param(1e7, [1e-6, 11e-6, 26e-6], [0, 50], id="more than that rounding"),
        pytest.param(3e4, [0.001, 0.005, 0.009], [0, 0], id="rounded to milliseconds"),
        pytest.param(300, [0, 1, 2], [0, 0], id="rounded to seconds"),
        pytest.param(100, [0, 1, 4], [0, 200], id="more than a second"),
        pytest.param(1e3, [1e-6, 0.090001, 0.230001, 0.390001], [0, 0, 60], id="a step back"),
        pytest.param(1e3, [1e-6, 0.120401, 0.280401], [0, 60], id="between samples"),
        pytest.param(100, [1e-6, 0.900001, 2.150001, 3.500001], [0, 0, 35], id="wide jitter"),
        pytest.param(100, [1e-6, 0.200001, 2.100001, 4.200001], [0, 0, 110], id="wild jitter"),
    ],
)
def test_what_counts_as_a_loss(rate, seconds, lost):
    assert lost_before_each(seconds, rate).tolist() == lost


def test_a_clock_that_was_set_back_is_reported_and_hides_no_later_loss():
    with pytest.warns(UserWarning, match="goes back by 5.1 s"):
        assert lost_before_each([10.000001, 5.000001, 5.103001], 1e3).tolist() == [0, 3]
