"""One line in the table of receivers is all that a new receiver needs."""

import json

import numpy as np
import pytest

import massiveura as mu
from massiveura import planning, studies
from massiveura.cli.main import main
from massiveura.receivers.table import RECEIVERS

SCHEME = mu.Scheme(24, 8, (0, 4, 4, 8))
WORD = b"hi"


def parrot(scheme, samples, settings):
    return mu.DecodeResult(settings.backend, payloads=[WORD])


@pytest.fixture
def scheme_file(tmp_path, monkeypatch):
    monkeypatch.setitem(RECEIVERS, "parrot", parrot)
    SCHEME.save(tmp_path / "scheme.toml")
    return str(tmp_path / "scheme.toml")


def test_the_library_offers_it(scheme_file):
    samples = np.ones((SCHEME.frame_length, 2), complex)
    assert mu.decode(SCHEME, samples, receiver="parrot").payloads == [WORD]
    assert planning.plan(16, 2, 16, 24, frames=2, receiver="parrot").pe.value == 2


@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_the_command_offers_it(scheme_file, capsys, command):
    words = ["--scheme", scheme_file, "--users", "2", "--antennas", "4", "--frames", "3", "--json"]
    assert main([command, *words, "--receiver", "parrot"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["receiver"], report["missed"], report["false"]) == ("parrot", 6, 3)


def test_the_studies_offer_it(scheme_file, tmp_path):
    settings = {"scheme": scheme_file, "users": 2, "antennas": 32, "ebn0_db": 10, "max_trials": 2}
    study = {"experiment": "messages", "parameters": settings | {"receiver": list(RECEIVERS)}}
    rates = {
        row["receiver"]: row["pe"] for row in studies.sweep(study, tmp_path / "out", workers=1)
    }
    assert rates.keys() == RECEIVERS.keys() and (rates["parrot"], rates["list"]) == (2, 0)


@pytest.mark.parametrize("name", ["receiver", "radio_receiver"])
def test_the_blocks_offer_it(scheme_file, name):
    from gnuradio import blocks, gr, massiveura
    from gnuradio.massiveura.pdus import pdu_data

    from massiveura.flowgraphs.listener import Listener

    samples = np.random.default_rng(0).normal(size=(2 * SCHEME.frame_length, 2)) @ [1, 1j]
    radio = {"sample_rate": 1e3, "samples_per_symbol": 1, "timing": "aligned"}
    options = radio if name == "radio_receiver" else {}
    block = getattr(massiveura, name)(SCHEME, 1, receiver="parrot", **options)
    heard = []
    top, listener = gr.top_block(), Listener(lambda pdu: heard.append(pdu_data(pdu).tobytes()))
    top.connect(blocks.vector_source_c(samples), block)
    top.msg_connect(block, "payloads", listener, "in")
    massiveura.run(top)
    assert heard == [WORD, WORD]
