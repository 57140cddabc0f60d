"""The lines, the summary, the annotations and the picture."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.io
import sigmf

import massiveura as mu
from massiveura.messages import split_message
from massiveura.recordings import Description, write_recording
from massiveura.recordings.plotting.fonts import fonts_for, spelt_out
from massiveura.recordings.plotting.waterfall import Waterfall

ALOHA = mu.Scheme.preset("aloha")
RAW = "--scheme aloha --antennas 4 --sample-rate 400k --symbol-rate 100k"
TEXTS = ("привет", "你好", "$x^$ <b>&")


def turned(samples, cycles):
    return (samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))[:, None]).astype("c8")


def with_texts(capture):
    return capture(payloads=tuple(text.encode().ljust(12, b"\0") for text in TEXTS))


def store_with_a_gap(air, at, lost):
    write_recording("x", [air.samples], Description(ALOHA, 4e5, 4, frequency=915e6))
    document = json.loads(Path("x.sigmf-meta").read_text())
    document["captures"].append({"core:sample_start": at, "core:global_index": at + lost})
    document["annotations"].append({"core:sample_start": 5000, "core:label": "theirs"})
    Path("x.sigmf-meta").write_text(json.dumps(document))


@pytest.mark.parametrize("preset", ["aloha", "testbed"])
def test_a_line_gives_the_carrier_and_the_channel(capture, decode, preset):
    air = capture(preset, frames=2)
    air.samples.tofile("x")
    (turned(air.samples, -0.25 + 0.03 / 4) * np.complex64([1, 1j, -1, 1])).tofile("y")
    command = f"{RAW} --scheme {preset} --with-channel"
    before = {line["payload"]: line for line in decode(f"x {command}").lines}
    after = decode(f"y {command} --frequency-offset -1e5").lines
    assert len(after) == len(air.sent)
    for line in after:
        plain = before[line["payload"]]
        assert line["carrier_offset"] - plain["carrier_offset"] == pytest.approx(0.03, abs=1e-3)
        assert abs(line["delay"]) < 0.3
        new, old = (np.array(each["channel"]) @ [1, 1j] for each in (line, plain))
        match = abs(np.vdot(old * [1, 1j, -1, 1], new)) / np.linalg.norm(old) / np.linalg.norm(new)
        assert match > 0.98


def test_a_recording_may_state_where_its_signal_lies(capture, decode):
    described = Description(ALOHA, 4e5, 4, frequency_offset=1e5)
    write_recording("x", [turned(capture().samples, 0.25)], described)
    assert decode("x").payloads == capture().sent
    assert decode("x --frequency-offset 0").payloads == set()


def test_split_messages_are_joined_and_an_incomplete_one_is_reported(capture, decode):
    whole, broken = (
        split_message(ALOHA, text) for text in (b"a message of some length", b"x" * 20)
    )
    capture(payloads=(*whole, *broken[1:])).samples.tofile("x")
    outcome = decode(f"x {RAW} --messages --text")
    assert [(line["text"], line["fragments"]) for line in outcome.lines] == [
        ("a message of some length", len(whole))
    ]
    assert "is incomplete" in outcome.notes
    assert outcome.notes.endswith("1 message incomplete\n")


def test_the_summary_is_the_last_line_unless_quiet(capture, decode):
    store_with_a_gap(capture(), 100, 4321)
    assert decode("x").notes.splitlines()[-1].startswith("9 messages, from 0.0")
    assert decode("x").notes.endswith("4321 samples lost\n")
    assert "9 messages" not in decode("x --quiet").notes


def test_annotations_mark_the_stored_samples_and_leave_the_recording_alone(capture, decode):
    air = with_texts(capture)
    store_with_a_gap(air, 100, 4321)
    before = Path("x.sigmf-meta").read_bytes()
    lines = decode("--annotate x.sigmf-meta").lines
    assert Path("x.sigmf-meta").read_bytes() == before
    assert os.path.samefile("x.sigmf-data", "x-annotated.sigmf-data")
    file = sigmf.sigmffile.fromfile("x-annotated.sigmf-meta")
    file.validate()
    marks = {item["core:label"]: item for item in file.get_annotations()}
    assert set(marks) == {*TEXTS, "theirs"}
    first = marks[TEXTS[0]]
    assert first["core:sample_start"] == pytest.approx(air.lead + 8 * 4, abs=2)
    assert first["core:sample_count"] == air.frame_samples
    edges = np.array([first[f"core:freq_{side}_edge"] for side in ("lower", "upper")])
    centre = 915e6 + 1e5 * lines[0]["carrier_offset"]
    assert edges - centre == pytest.approx([-67.5e3, 67.5e3], abs=1)
    assert decode("x-annotated").lines == lines


@pytest.mark.parametrize(
    ("name", "options", "antenna"), [("x.mat", "", 0), ("x", "--annotate-antenna 2", 2)]
)
def test_an_antenna_is_copied_for_viewers(capture, decode, name, options, antenna):
    samples = capture().samples
    scipy.io.savemat(name, {"y": samples}) if name == "x.mat" else samples.tofile(name)
    decode(f"{name} {RAW} --annotate seen {options}")
    file = sigmf.sigmffile.fromfile("seen.sigmf-meta")
    assert np.array_equal(file.read_samples(), samples[:, antenna])
    assert {item["core:label"] for item in file.get_annotations()} == capture().sent
    # IQEngine subtracts the capture's frequency from the edges, so there must be one.
    (tuning,), mark = file.get_captures(), file.get_annotations()[0]
    edges = [
        mark[f"core:freq_{side}_edge"] - tuning["core:frequency"] for side in ("lower", "upper")
    ]
    assert edges == pytest.approx([-67.5e3, 67.5e3], abs=10e3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--annotate x --force", "the recording itself"),
        ("--annotate kept", "--force"),
        ("--annotate-antenna 4", "from 0 to 3"),
        ("--plot kept.sigmf-meta", ".png"),
        ("--plot absent/x.png", "folder"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused_before_decoding(
    capture, decode, options, cause
):
    store_with_a_gap(capture(), 100, 1)
    Path("kept.sigmf-meta").write_text("mine")
    outcome = decode(f"x {options}")
    assert (outcome.status, outcome.lines, cause in outcome.notes) == (1, [], True)
    assert sorted(os.listdir()) == ["kept.sigmf-meta", "x.sigmf-data", "x.sigmf-meta"]


def drawn_text(path):
    return " ".join(ElementTree.parse(path).getroot().itertext())


def test_the_picture_shows_text_as_text(capture, decode):
    store_with_a_gap(with_texts(capture), 100, 4321)
    assert "warning: Glyph" not in decode("x --plot x.svg").notes
    assert all(text in drawn_text("x.svg") for text in (*TEXTS, "4321 samples were lost"))


@pytest.mark.parametrize(
    ("scale", "antennas", "cause"), [(1, 2, "--antennas 4"), (0, 4, "is zero")]
)
def test_the_picture_says_why_nothing_decoded(capture, decode, scale, antennas, cause):
    (scale * capture().samples).tofile("x")
    decode(f"x --scheme aloha --sps 4 --antennas {antennas} --plot x.svg")
    assert cause in drawn_text("x.svg")


def test_what_xml_forbids_does_not_break_the_picture(capture, decode):
    texts = ("a\uffffb", "c\ufffed", "e\x01f")
    air = capture(payloads=tuple(text.encode().ljust(12, b"\0") for text in texts))
    air.samples.tofile("x\uffff")
    decode(f"x\uffff {RAW} --plot x.svg")
    assert all(text in drawn_text("x.svg") for text in ("a<U+FFFF>b", "c<U+FFFE>d", "650166"))


def test_a_character_without_a_font_is_spelt_out():
    _, missing = fonts_for(["é\U000efffd"])
    assert spelt_out("é\U000efffd", missing) == "é<U+EFFFD>"


def test_the_waterfall_keeps_a_tone_and_a_gap_in_place_as_it_merges():
    waterfall = Waterfall()
    tone = turned(np.full((1_000_000, 1), 0.5), -0.25)
    for start in [*range(0, 500_000, 10_000), *range(750_000, 1_000_000, 10_000)]:
        waterfall.add(start, tone[start : start + 10_000])
    power = waterfall.power()
    assert 500 < power.shape[1] <= 1024
    assert np.nanmean(power[len(power) // 4]) == pytest.approx(0.25, rel=1e-3)
    lost = np.flatnonzero(np.isnan(power[0])) * waterfall.column_samples
    assert (lost[0], lost[-1]) == pytest.approx((500_000, 750_000), abs=2000)


@pytest.mark.parametrize("preset", ["aloha", "testbed"])
def test_each_message_has_the_snr_that_it_was_sent_with(capture, decode, preset):
    capture(preset).samples.tofile("x.cf32")
    lines = decode(f"x.cf32 --antennas 4 --scheme {preset} --sps 4").lines
    mean = sum(10 ** (line["snr_db"] / 10) for line in lines) / len(lines)
    assert mean == pytest.approx(mu.Scheme.preset(preset).snr(14), rel=0.35)  # 36 fading gains
