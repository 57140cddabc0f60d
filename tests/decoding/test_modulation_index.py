"""Whatever index the receiver has measured is shown, and only for FSK chips."""

import json
from dataclasses import replace

import numpy as np
import pytest

import massiveura as mu
from massiveura.monitoring import Bulletin, StreamScale
from massiveura.radio import Frame, Status, StreamReceiver

RESULT = mu.DecodeResult("numpy", payloads=[b"a", b"b"]).completed(1)
OF_CHIPS = replace(RESULT, modulation_indices=np.array([0.49, 0.508]))


def test_decode_prints_and_annotates_it(capture, decode, monkeypatch, tmp_path):
    take = StreamReceiver.take_events

    def with_index(event):
        if not isinstance(event, Frame):
            return event
        return replace(event, result=replace(event.result, modulation_indices=np.array([0.50812])))

    capture(frames=1).samples.tofile("x")
    assert "modulation_index" not in decode("x --scheme aloha --antennas 4 --sps 4").lines[0]
    monkeypatch.setattr(StreamReceiver, "take_events", lambda self: [*map(with_index, take(self))])
    capture("aloha-fsk", frames=1).samples.tofile("x")
    lines = decode("x --scheme aloha-fsk --antennas 4 --sps 4 --annotate y").lines
    assert [line["modulation_index"] for line in lines] == [0.5081] * 3
    assert (tmp_path / "y.sigmf-meta").read_text().count("modulation index 0.5081") == 3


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
