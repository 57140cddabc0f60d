"""What is sent for a scheme of GMSK, against GNU Radio's own modulator."""

import numpy as np
import pytest

pytest.importorskip("gnuradio.digital")

import pmt
from gnuradio import blocks, digital, gr, massiveura
from gnuradio.massiveura.pdus import make_pdu

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic
from massiveura.radio import Frame, StreamReceiver, Waveform, modulate

FSK, PAYLOAD = mu.Scheme.preset("aloha-fsk"), b"hello, world"
BITS = FSK.frame_length


def stock(data, sps, index=0.5, bt=0.5):
    """Return the samples, and the place in them at which the first byte begins."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    modulator = digital.gfsk_mod(sps, np.pi * index / sps, bt)
    top.connect(blocks.vector_source_b(list(data + b"\x55")), modulator, sink)
    top.run()
    # Its Gaussian peaks at tap 2 sps - 1; a sample already holds its own turn.
    return np.array(sink.data()), 2 * sps - 2


def phase_error(ours, theirs):
    product = ours * theirs.conj()
    return abs(np.angle(product / product.mean())).max()


def sent(sps, **options):
    return np.concatenate(list(modulate(FSK, [[PAYLOAD]], Waveform(sps), **options)))


def test_the_waveform_is_that_of_the_stock_modulator():
    theirs, first = stock(FSK.fifo_bytes(PAYLOAD), 16)
    inner = np.arange(2 * 16, (BITS - 2) * 16)
    assert phase_error(sent(16)[8 * 16 + inner], theirs[first + inner]) < 0.005


@pytest.mark.parametrize("bt", [0.3, 1.0])
def test_an_emulated_chip_is_the_stock_modulator_with_what_was_drawn(bt):
    chip = {"index_error": 0.4, "bt": bt, "ramp_bits": 25, "forced_preamble_bits": 16}
    channel = PacketChannel(FSK, 1, 16, 0, crystal_ppm=0, **chip)
    ours, drawn = channel.receive(Traffic([PAYLOAD], [92]))[:, 0], channel.drawn(0)
    assert 0.01 < abs(drawn.modulation_index - 0.5) < 0.2
    theirs, first = stock(b"\x55\x55" + FSK.fifo_bytes(PAYLOAD), 16, drawn.modulation_index, bt)
    inner = np.arange(2 * 16, (16 + BITS - 2) * 16)
    assert phase_error(ours[84 * 16 + inner], theirs[first + inner]) < 0.01
    envelope = abs(ours / drawn.channels[0, 0])[::16]
    assert not envelope[:60].any() and (np.diff(envelope[59:85]) > 0).all()
    assert envelope[84 : 101 + BITS] == pytest.approx(1, abs=1e-5)


def test_a_packet_from_the_stock_modulator_decodes():
    samples, first = stock(b"\x55" + FSK.fifo_bytes(PAYLOAD), 4)
    samples = np.pad(samples, 1000)
    samples += np.random.default_rng(0).normal(size=2 * len(samples)).view(complex)
    receiver = StreamReceiver(FSK, 1, Waveform(4))
    events = receiver.push(samples[:, None]) + receiver.flush()
    (frame,) = [event for event in events if isinstance(event, Frame)]
    assert frame.result.payloads == [PAYLOAD]
    assert frame.sample == pytest.approx(1000 + first, abs=1)


@pytest.mark.parametrize("sps", [8, 19.2])
def test_the_envelope_is_constant_and_the_band_as_stated(sps):
    samples = sent(sps, peak=0.9)
    assert abs(samples[round(8.5 * sps) : round((BITS + 7.5) * sps)]) == pytest.approx(0.9, 1e-5)
    assert abs(np.diff(abs(samples))).max() < 0.4 / sps
    power, frequencies = abs(np.fft.fft(samples)) ** 2, np.fft.fftfreq(len(samples), 1 / sps)
    outside = abs(frequencies) > Waveform(sps).bandwidth(FSK) / 2
    assert power[outside].sum() / power.sum() == pytest.approx(2e-3, rel=0.3)


@pytest.mark.parametrize("has_lanes", [False, True])
def test_the_blocks_send_a_lone_user_at_the_full_peak(has_lanes):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    if has_lanes:
        entry = massiveura.codeword_mapper(FSK)
        sender = massiveura.lane_transmitter(FSK, 5e5, 4, peak=0.5)
        top.connect(entry, sender)
    else:
        entry = sender = massiveura.burst_transmitter(FSK, 5e5, 4, peak=0.5)
    top.connect(sender, sink)
    entry.post(pmt.intern("payloads"), make_pdu({}, PAYLOAD))
    entry.post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    massiveura.run(top)
    assert np.array(sink.data()) == pytest.approx(sent(4, peak=0.5), abs=1e-5)


@pytest.mark.parametrize(
    "ratio, rolloff, cause", [(1, 0.35, "2 or more"), (4, 0.2, "has no roll-off")]
)
def test_a_waveform_that_cannot_hold_it_is_refused(tmp_path, ratio, rolloff, cause):
    for attempt in (
        lambda: modulate(FSK, [[PAYLOAD]], Waveform(ratio, rolloff)),
        lambda: StreamReceiver(FSK, 1, Waveform(ratio, rolloff)),
        lambda: PacketChannel(FSK, 1, ratio, rolloff=rolloff),
        lambda: massiveura.recording_sink(tmp_path / "x", FSK, 1, 1e6, ratio, rolloff),
    ):
        with pytest.raises(ValueError, match=cause):
            attempt()
