"""Times stay true across a gap: in the printed lines, and in an annotated copy."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.recordings import Description, open_recording, write_recording

RATE, START, KEPT, LOST = 4e5, 86_400, 100, 40_000


@pytest.fixture
def air(capture, decode):
    """In the file x, the samples are tuned 80 kHz up, and have a gap before the first packet."""
    air = capture(frames=1)
    samples = air.samples * np.exp(2j * np.pi * 0.2 * np.c_[: len(air.samples)])
    said = Description(mu.Scheme.preset("aloha"), RATE, 4, start_time=START, frequency_offset=8e4)
    path, _ = write_recording("x", [samples.astype("c8")], said)
    document = json.loads(path.read_text())
    document["captures"].append({"core:sample_start": KEPT, "core:global_index": KEPT + LOST})
    document["global"]["core:author"] = "Ada"
    path.write_text(json.dumps(document))
    return air


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_a_line_is_dated_by_the_start_and_the_samples_that_were_lost(air, decode):
    first = decode("x").lines[0]
    assert first["sample"] == pytest.approx(LOST + air.lead, abs=1)
    assert first["time"] == pytest.approx(first["sample"] / RATE, abs=1e-9)
    assert seconds(first["datetime"]) == pytest.approx(START + first["time"], abs=2e-6)


def test_a_radios_own_time_is_kept_but_dates_nothing(air, decode):
    path = Path("x.sigmf-meta")
    document = json.loads(path.read_text())
    del document["captures"][0]["core:datetime"]
    document["captures"][0]["massiveura:radio_time_ns"] = 5 * 10**9
    path.write_text(json.dumps(document))
    assert "datetime" not in decode("x --annotate seen").lines[0]
    assert "core:datetime" not in Path("seen.sigmf-meta").read_text()
    with open_recording("seen") as recording:
        assert recording.description.start_time == 5


@pytest.mark.parametrize("copied", ["", "--annotate-antenna 1"])
def test_annotations_keep_the_gap_its_time_and_the_tuning(air, decode, copied):
    lines = decode(f"x --annotate seen {copied}").lines
    document = json.loads(Path("seen.sigmf-meta").read_text())
    places = [
        (each["core:sample_start"], each["core:global_index"]) for each in document["captures"]
    ]
    assert places == [(0, 0), (KEPT, KEPT + LOST)]
    times = [seconds(each["core:datetime"]) - START for each in document["captures"]]
    assert times == pytest.approx([0, (KEPT + LOST) / RATE], abs=2e-6)
    for line, mark in zip(lines, document["annotations"], strict=True):
        assert mark["core:sample_start"] == pytest.approx(line["sample"] - LOST + 8 * 4, abs=1)
        centre = (mark["core:freq_lower_edge"] + mark["core:freq_upper_edge"]) / 2
        assert centre == pytest.approx(8e4 + 1e5 * line["carrier_offset"], abs=1)
    with open_recording("seen") as recording:
        assert (recording.antennas, recording.length) == (1 if copied else 4, len(air.samples))
    assert copied or document["global"]["core:author"] == "Ada"


def test_payloads_of_no_message_are_listed_only_at_first(capture, decode):
    capture(payloads=tuple(b"bare payloa%d" % n for n in range(6))).samples.tofile("y")
    outcome = decode("y --scheme aloha --antennas 4 --sps 4 --messages")
    assert (outcome.lines, outcome.notes.count("is not part of a message")) == ([], 3)
    assert outcome.notes.count("further payloads of no message are not listed") == 1
    assert "0 messages of 6 payloads, from " in outcome.notes
