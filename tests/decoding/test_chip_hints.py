"""One packet on the bench, from a chip that is set up wrongly. GNU Radio's modulator plays it."""

import re
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("gnuradio.digital")

from gnuradio import blocks, digital, gr, massiveura
from gnuradio.massiveura.pdus import pdu_data, pdu_field

import massiveura as mu
from massiveura.diagnosis import diagnose, suspects
from massiveura.diagnosis.discriminator import read_packet
from massiveura.diagnosis.hints import Suspect
from massiveura.radio import StreamConfig, Waveform

FSK, PAYLOAD = mu.Scheme.preset("aloha-fsk"), b"hello, world"
PACKET = np.unpackbits(np.frombuffer(FSK.fifo_bytes(PAYLOAD), np.uint8))
REVERSED = PACKET.reshape(-1, 8)[:, ::-1].ravel()
CAUSES = ("bits are inverted", "I and Q are swapped", "order is reversed", "modulation index is")
INVERTED, SWAPPED, ORDER, INDEX = CAUSES


def bench(bits=PACKET, index=0.5, hertz=9e3, antennas=1, snr_db=15, sps=8, bt=0.5):
    """At 1 MS/s; the SNR is that of a bit."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b([0x55, *np.packbits(bits).tolist(), 0])
    top.connect(source, digital.gfsk_mod(sps, np.pi * index / sps, bt), sink)
    top.run()
    sent, rng = np.pad(sink.data(), (5000, 3000)), np.random.default_rng(1)
    sent *= 10 ** (snr_db / 20) * np.exp(2j * np.pi * hertz / 1e6 * np.arange(len(sent)))
    noise = rng.normal(size=(len(sent), 2 * antennas)).view(complex) * np.sqrt(sps / 2)
    return (np.outer(sent, np.exp(7j * rng.random(antennas))) + noise).astype(np.complex64)


@pytest.fixture
def hint(decode):
    def hint(samples, options=""):
        samples.tofile("x")
        signal = f"--antennas {samples.shape[1]} --sample-rate 1e6 --sps 8"
        outcome = decode(f"x --scheme aloha-fsk {signal} {options}")
        assert not outcome.payloads
        (text,) = re.findall("hint: (.*)", outcome.notes)
        return text

    return hint


def named(text):
    return {cause for cause in CAUSES if cause in text}


ASIDE = "--frequency-offset 250k"
MISTAKES = {
    "reversed": ({"bits": REVERSED, "index": 0.508, "bt": 1}, "", {ORDER}),
    "inverted": ({"bits": 1 - PACKET}, "", {INVERTED, SWAPPED}),
    "inverted aside": ({"bits": 1 - PACKET, "hertz": 26e4}, ASIDE, {INVERTED}),
    "inverted and weak": ({"bits": 1 - PACKET, "hertz": 26e4, "snr_db": -1}, ASIDE, {INVERTED}),
    "swapped aside": ({"bits": 1 - PACKET, "hertz": -26e4}, ASIDE, {SWAPPED}),
    "all": (
        {"bits": 1 - REVERSED, "index": 1, "hertz": 24e4, "antennas": 5},
        ASIDE,
        {INVERTED, ORDER, INDEX},
    ),
}


@pytest.mark.parametrize(("chip", "options", "causes"), MISTAKES.values(), ids=MISTAKES)
def test_just_the_mistakes_that_were_made_are_named(hint, chip, options, causes):
    text = hint(bench(**chip), options)
    assert named(text) == causes and "short piece decodes" in text
    assert ("--swap-iq" in text) == (SWAPPED in causes)


def test_a_chip_of_another_network_has_the_width_that_the_receiver_expects(hint):
    fifo = mu.Scheme.preset("aloha-fsk", seed=7).fifo_bytes(PAYLOAD)
    text = hint(bench(np.unpackbits(np.frombuffer(fifo, np.uint8))))
    heard, expected = re.search(r"width ([\d.]+) kHz.* expects ([\d.]+) kHz", text).groups()
    assert float(heard) == pytest.approx(float(expected), rel=0.15)


@pytest.mark.parametrize(("index", "bt"), [(0.25, 0.5), (0.42, 1), (0.58, 0.3), (2.08, 0.5)])
def test_a_wrong_deviation_is_measured(hint, index, bt):
    text = hint(bench(index=index, bt=bt, hertz=-2e5, snr_db=12))
    figures = re.search(r"index is ([\d.]+).* is ([\d.]+) kHz.*: 31.25 kHz.*offset (-\d+)", text)
    assert [*map(float, figures.groups())] == pytest.approx([index, index * 62.5, -2e5], rel=0.01)
    assert named(text) == {INDEX}


@pytest.mark.parametrize("error", [-0.06, -0.045, 0.035, 0.08])
def test_an_index_near_the_receivers_reach_decodes_or_is_named(decode, error):
    bench(index=0.5 * (1 + error)).tofile("x")
    outcome = decode("x --scheme aloha-fsk --antennas 1 --sps 8")
    assert outcome.payloads == {PAYLOAD.hex()} or named(outcome.notes) == {INDEX}


@pytest.mark.parametrize(
    ("chip", "options", "mend"),
    [
        ({"sps": 10}, "", "--samples-per-symbol 10 "),
        ({"sps": 5, "bits": REVERSED}, "", "--samples-per-symbol 5 "),
        ({}, "--scheme aloha --rolloff 0.5", "--scheme aloha-fsk$"),
        ({"hertz": 15e4}, "", r"--frequency-offset 1(49|50|51)000$"),
    ],
)
def test_the_receivers_mistakes_are_named_too(hint, chip, options, mend):
    assert re.search(f"decodes with {mend}", hint(bench(**chip), options))


def test_a_software_radios_packets_are_not_taken_for_a_chips(hint, capture):
    assert hint(capture().samples, "--sps 4").endswith("decodes with --scheme aloha")


def test_a_chip_has_no_other_codebook_to_try():
    assert not [*suspects.with_other_codebooks(Suspect(bench(), StreamConfig(FSK, 1)))]


@pytest.mark.parametrize(
    "bits",
    [
        np.random.default_rng(0).integers(2, size=len(PACKET)),
        np.arange(len(PACKET)) % 2,
        np.unpackbits(bytearray(replace(FSK, seed=1, codebook=None).fifo_bytes(PAYLOAD))),
        np.where(np.arange(len(PACKET)) < len(PACKET) - 64, PACKET, 1 - PACKET),
    ],
    ids=["random", "alternating", "another network's", "of wrong parity"],
)
def test_other_bits_prove_nothing(bits):
    assert read_packet(bench(bits, index=1, snr_db=30), FSK, 8, 0) is None


def test_a_scheme_without_parity_is_not_read_into_other_bits():
    scheme = mu.Scheme(8, 6, [0] * 4, preamble_length=32, modulation="gmsk")
    assert read_packet(bench(index=1), scheme, 8, 0) is None


@pytest.mark.parametrize(("index", "hertz"), [(4.5, 0), (6, 12e3)])
def test_an_index_past_the_filters_is_not_taken_for_a_smaller_one(index, hertz):
    assert (
        read_packet(bench(index=index, sps=12, snr_db=40, hertz=hertz, bt=0.3), FSK, 12, 0) is None
    )


def test_a_stronger_spur_is_not_taken_for_the_packet():
    samples = bench()
    samples[:, 0] += 10 * np.exp(2j * np.pi * 0.23 * np.arange(len(samples)))
    packet = read_packet(samples, FSK, 8, 0)
    assert (packet.index, packet.carrier) == pytest.approx((0.5, 0.009), abs=0.002)


def test_a_packet_that_ends_with_the_recording_is_not_called_cut_off():
    hint = diagnose(bench(REVERSED)[:-2950], StreamConfig(FSK, 1, Waveform(8)))
    assert hint.is_proven and hint.payloads == {PAYLOAD}


def heard_by_block(samples, port):
    top, store = gr.top_block(), blocks.message_debug()
    receiver = massiveura.radio_receiver(FSK, 1, 1e6, 8, threads=1)
    top.connect(blocks.vector_source_c(samples.ravel().tolist()), receiver)
    top.msg_connect(receiver, port, store, "store")
    massiveura.run(top)
    return [store.get_message(number) for number in range(store.num_messages())]


def test_the_block_gives_the_hint():
    reports = heard_by_block(bench(1 - REVERSED, index=1), "status")
    (text,) = [
        bytes(pdu_data(each)).decode() for each in reports if pdu_field(each, "kind") == "hint"
    ]
    assert named(text) == set(CAUSES) and "Complex Conjugate" in text


def test_the_block_gives_the_index_of_a_chip_that_decodes():
    (message,) = heard_by_block(bench(index=0.508), "payloads")
    assert pdu_field(message, "modulation_index") == pytest.approx(0.508, abs=0.001)
