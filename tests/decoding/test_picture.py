"""The picture of a recording shows what was sent, where and when it was sent."""

import contextlib
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic
from massiveura.cli.main import main
from massiveura.recordings import Description, write_recording

ALOHA = mu.Scheme.preset("aloha")
RATE, SYMBOL_RATE, CENTRE, CARRIER = 400e3, 100e3, 80e3, 2e3
PACKET_SECONDS = ALOHA.frame_length / SYMBOL_RATE
STARTS = np.array([0.5, 1.0, 4.0]) * PACKET_SECONDS
PAYLOADS = [b"first".ljust(12, b"\0"), b"\xff" * 12, b"third".ljust(12, b"\0")]
GAP = np.array([2.5, 3.5]) * PACKET_SECONDS
LEVELS_DB = [-20, -26, -23]


@pytest.fixture(scope="module")
def figure(tmp_path_factory):
    """Three packets off the centre, a gap, and four antennas, of which the last is silent."""
    channel = PacketChannel(ALOHA, 3, 4, gains=ALOHA.snr(12), crystal_ppm=0)
    samples = channel.receive(Traffic(PAYLOADS, STARTS * SYMBOL_RATE))
    samples = samples * np.exp(2j * np.pi * (CENTRE + CARRIER) / RATE * np.c_[: len(samples)])
    samples *= 10 ** (np.array(LEVELS_DB) / 20) / samples.std(axis=0)
    first, end = (GAP * RATE).round().astype(int).tolist()
    stored = np.pad(np.delete(samples, slice(first, end), 0), [(0, 0), (0, 1)]).astype("c8")
    folder = tmp_path_factory.mktemp("picture")
    path, _ = write_recording(folder / "x", [stored], Description(ALOHA, RATE, 4))
    document = json.loads(path.read_text())
    document["captures"].append({"core:sample_start": first, "core:global_index": end})
    path.write_text(json.dumps(document))

    figures = []
    with pytest.MonkeyPatch.context() as patch, contextlib.chdir(folder):
        patch.setattr(Figure, "savefig", lambda self, to, **_: (figures.append(self), to.touch()))
        assert main(f"decode x --frequency-offset {CENTRE} --plot x.png".split()) == 0
    return figures[0]


def panel(figure, title):
    (axes,) = (each for each in figure.axes if each.get_title("left").startswith(title))
    return axes


def labelled(artists, label):
    (artist,) = (each for each in artists if each.get_label() == label)
    return artist


def test_the_spectrum_has_the_signal_inside_the_band_that_is_marked(figure):
    capture, spectrum = panel(figure, "The capture"), panel(figure, "Spectrum")
    left, right, bottom, top = capture.images[0].get_extent()
    assert (left, bottom, top) == (0, -RATE / 2, RATE / 2)
    assert right == pytest.approx(capture.get_xlim()[1], rel=0.02)
    assert right == pytest.approx(STARTS[-1] + PACKET_SECONDS, rel=0.02)
    assert capture.get_ylim() == (-RATE / 2, RATE / 2)

    levels, frequencies = labelled(spectrum.lines, "mean").get_data()
    assert (labelled(spectrum.lines, "peak").get_xdata() > levels).all()
    powers = 10 ** (levels / 10)
    mean_power = np.sum(10 ** (np.array(LEVELS_DB) / 10)) / 4
    assert powers.sum() == pytest.approx(1.5 * mean_power, rel=0.2)  # Hann's noise bandwidth
    loud = frequencies[powers > 1.3 * np.median(powers)]
    assert np.median(loud) == pytest.approx(CENTRE + CARRIER, abs=0.1 * SYMBOL_RATE)
    low, high = (line.get_ydata()[0] for line in capture.lines)
    assert (low + high) / 2 == pytest.approx(CENTRE)
    assert (high - low) / SYMBOL_RATE == pytest.approx(1.35 + 2 * 0.25)


def test_each_message_is_a_line_at_its_time_and_carrier(figure):
    axes = panel(figure, "Messages")
    lines = np.array(sorted(each.tolist() for each in axes.collections[0].get_segments()))
    assert lines[:, 0, 0] == pytest.approx(STARTS, abs=2 / SYMBOL_RATE)
    assert lines[:, 1, 0] - STARTS == pytest.approx([PACKET_SECONDS] * 3, rel=0.1)
    assert lines[:, :, 1] == pytest.approx(CARRIER, abs=20)
    low, high = axes.get_ylim()
    assert -low == high and SYMBOL_RATE / 4 < high < SYMBOL_RATE / 3
    assert axes.get_title("left") == "Messages"


def test_the_log_has_text_as_text_and_other_bytes_in_hex(figure):
    texts = panel(figure, "Message log").texts
    assert [text.get_text() for text in texts[1::2]] == ["first", "ff" * 12, "third"]
    times = [float(text.get_text().removesuffix(" s")) for text in texts[::2]]
    assert times == pytest.approx(STARTS, abs=1e-3)


def test_every_line_of_a_full_log_lies_inside_its_panel(capture, decode, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, to, **_: (figures.append(self), to.touch()))
    capture(frames=6).samples.tofile("x")
    decode("x --scheme aloha --antennas 4 --sps 4 --plot x.png")
    axes = panel(figures[0], "The last messages")
    bottom, top = axes.get_ylim()
    rows = [text.get_position()[1] for text in axes.texts]
    assert top < min(rows) < max(rows) < bottom


def test_the_load_counts_overlapping_packets_and_marks_the_gap(figure):
    axes = panel(figure, "Load")
    users = np.interp(
        np.array([0.2, 0.7, 1.2, 1.7, 2.2, 4.5]) * PACKET_SECONDS,
        *labelled(axes.lines, "decoded users").get_data(),
    )
    assert users.tolist() == [0, 1, 2, 1, 0, 1] and axes.get_ylim()[1] > 2
    lost = np.vstack([p.vertices for p in labelled(axes.collections, "lost samples").get_paths()])
    assert [lost[:, 0].min(), lost[:, 0].max()] == pytest.approx(GAP, abs=0.05 * PACKET_SECONDS)
    assert not labelled(axes.collections, "interference").get_paths()


def test_each_antenna_has_its_level_and_a_silent_one_is_named(figure):
    axes = panel(figure, "Antennas")
    tops = np.array([bar.get_y() + bar.get_height() for bar in axes.patches])
    assert tops[:3] - tops[0] == pytest.approx(np.subtract(LEVELS_DB, LEVELS_DB[0]), abs=1.5)
    assert [bar.get_height() > 0 for bar in axes.patches] == [True, True, True, False]
    assert [(text.get_position()[0], text.get_text()) for text in axes.texts] == [(3, " silent")]
    colours = [bar.get_facecolor() for bar in axes.patches]
    assert colours[0] == colours[2] != colours[3]


def test_the_heading_has_the_totals_and_the_warnings(figure):
    texts = [text.get_text() for text in figure.axes[0].texts]
    assert texts[texts.index("Messages") + 1] == "3"
    assert texts[texts.index("Losses") + 1] == "1 gap"
    assert texts[texts.index("Load") + 1] == "0.6 users"  # 3 in 5 packet lengths
    assert any(text.startswith("Warning: ") and "were lost" in text for text in texts)


def test_the_lock_is_shown_from_the_first_slot_that_gave_anybody(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, to, **_: (figures.append(self), to.touch()))
    monkeypatch.chdir(tmp_path)
    assert main(["transmit", "-o", "x", "--pilots", "100x2000", "--active", "3"]) == 0
    assert main(["detect", "x", "--plot", "x.png"]) == 0
    spans = labelled(panel(figures[0], "Load").collections, "locked").get_paths()
    assert min(span.vertices[:, 0].min() for span in spans) == 0
