"""Whatever index the receiver has measured is shown, and only for FSK chips."""

import json
from dataclasses import replace

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic
from massiveura.monitoring import Bulletin, StreamScale
from massiveura.radio import Frame, Status

RESULT = mu.DecodeResult("numpy", payloads=[b"a", b"b"]).completed(1)
OF_CHIPS = replace(RESULT, modulation_indices=np.array([0.49, 0.508]))


def test_decode_prints_and_annotates_it(decode, tmp_path):
    channel = PacketChannel("aloha-fsk", 4, gains=10, index_error=0.02, seed=1)
    channel.receive(Traffic([bytes(12)], [100])).tofile("x")
    (line,) = decode("x --scheme aloha-fsk --antennas 4 --sps 4 --annotate y").lines
    index = line["modulation_index"]
    assert index == pytest.approx(channel.drawn(0).modulation_index, abs=5e-4)
    assert f"modulation index {index:.4f}" in (tmp_path / "y.sigmf-meta").read_text()


def test_decode_prints_none_for_other_schemes(capture, decode):
    capture(frames=1).samples.tofile("x")
    assert "modulation_index" not in decode("x --scheme aloha --antennas 4 --sps 4").lines[0]


def test_pdus_carry_it():
    pdus = pytest.importorskip("gnuradio.massiveura.pdus")
    for result, indices in ((OF_CHIPS, [0.49, 0.508]), (RESULT, [None, None])):
        shown = [pdus.pdu_field(pdu, "modulation_index") for pdu in pdus.payload_pdus(result, {})]
        assert shown == indices


def test_the_monitor_carries_it():
    for result, rest in ((OF_CHIPS, [[0.49], [0.508]]), (RESULT, [[], []])):
        frame = Frame(0, 0.0, None, result, 0.0, 0.0)
        text = Bulletin.of([frame], Status()).to_json(StreamScale(100, 4))
        assert [row[5:] for row in json.loads(text)["sightings"]] == rest
