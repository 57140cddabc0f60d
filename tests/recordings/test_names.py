"""What the names of other recorders' files say."""

import time
import wave
from datetime import UTC, datetime

import numpy as np
import pytest

from massiveura.recordings import Description, open_recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOON = datetime(2024, 1, 2, 12, 30, 5, tzinfo=UTC).timestamp()
GQRX = "gqrx_20240102_123005_914750000_1000000_fc.raw"


def opened(names, **settings):
    with open_recording(names, **settings) as recording:
        return recording


@pytest.mark.parametrize(
    ("name", "said", "length", "told"),
    [
        (GQRX, (1e6, 914.75e6, NOON), 100, "1000000 samples a second, .* 914.75 MHz, the start"),
        ("g001_433.92M_250k.cu8", (250e3, 433.92e6, None), 400, "the type cu8"),
        ("meter_g012_868.3M_1024k.cs16", (1024e3, 868.3e6, None), 200, "the type ci16"),
        ("g001_868M_2048k.data", (2048e3, 868e6, None), 400, "the type cu8"),
        (GQRX.replace("0102", "1302"), (1e6, 914.75e6, None), 100, "MHz, the type cf32"),
    ],
)
def test_a_recorders_name_needs_no_option(name, said, length, told):
    np.ones(100, "c8").tofile(name)
    with pytest.warns(UserWarning, match=f"taking from the name .*{told}"):
        recording = opened(name)
    known = recording.description
    assert (known.sample_rate, known.frequency, known.start_time) == said
    assert (recording.antennas, recording.length) == (1, length)


@pytest.mark.parametrize("name", ["x_8sps.cf32", "x_125k.cf32", "bw_125kHz.cf32", "5MHz_6MHz.cf32"])
def test_a_doubtful_name_says_nothing(name):
    np.ones(100, "c8").tofile(name)
    assert opened(name, antennas=1).description == Description()


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the time zone")
def test_sdrpp_names_its_wav_in_local_time(monkeypatch):
    name = "baseband_914750000Hz_14-30-05_02-01-2024.wav"
    with wave.open(name, "wb") as file:
        file.setparams((2, 2, 48_000, 0, "NONE", ""))
        file.writeframes(bytes(400))
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="time zone"):
        patch.setenv("TZ", "EET-2")
        time.tzset()
        known = opened(name).description
    time.tzset()
    assert (known.sample_rate, known.frequency, known.start_time) == (48e3, 914.75e6, NOON)


def test_metadata_and_options_win(samples):
    write_recording("x_915MHz_2.4Msps", [samples], Description(sample_rate=5e3))
    with pytest.warns(UserWarning, match="meta: a frequency of 915 MHz$"):
        assert opened("x_915MHz_2.4Msps").description.sample_rate == 5e3
    samples.tofile("g001_915M_250k.cu8")
    with pytest.warns(UserWarning, match="cu8: a frequency of 915 MHz$"):
        recording = opened("g001_915M_250k.cu8", antennas=3, datatype="cf32", sample_rate=1e6)
    assert (recording.description.sample_rate, recording.length) == (None, 300)


def test_the_times_in_consecutive_names_show_the_pause_between_them():
    names = [GQRX, GQRX.replace("123005", "123015")]
    for name in names:
        np.ones(50, "c8").tofile(name)
    with pytest.warns(UserWarning, match="taking from the name"):
        recording = opened(names, consecutive=True)
    assert [index for index, _ in recording.blocks()] == [0, 10**7]
