import numpy as np
import pmt
import pytest
from gnuradio import massiveura
from gnuradio.massiveura.pdus import frame_pdu, pdu_field

import massiveura as mu
from massiveura.channel import Channel, SiteMap, UniformDb, random_payloads
from massiveura.flowgraphs.listener import Listener

IMPAIRED = {
    "gains": UniformDb(-3, 3),
    "fading": 0.9,
    "echo_delay": 1.5,
    "rician_factor": 2.0,
    "correlation": 0.5,
    "carrier_offset": 0.2,
    "timing_offset": 0.1,
    "doppler": 0.1,
    "adc_bits": 8,
}


@pytest.mark.parametrize("options", [{}, IMPAIRED, {"gains": SiteMap(sites=5)}])
@pytest.mark.parametrize("chunk", [7, 319, 10_000_000])
def test_output_is_the_librarys_however_the_stream_is_cut(bench, scheme, chunk, options):
    rng = np.random.default_rng(1)
    frames = [random_payloads(rng, scheme, users) for users in (3, 0, 4)]
    mapper = massiveura.codeword_mapper(scheme, 4)
    channel = massiveura.rayleigh_channel(scheme, 4, 5, seed=9, **options)
    bench.chain(mapper, channel)
    output, gains = bench.record(channel, 5), bench.collect(channel, "gains")
    bench.post(mapper, "payloads", *map(frame_pdu, frames))
    bench.run(chunk=chunk)
    library = Channel(5, scheme.slot_length, scheme.slots, seed=9, **options)
    expected = [library.receive(scheme.encode(each), n) for n, each in enumerate(frames)]
    np.testing.assert_array_equal(output()[0], np.concatenate(expected))
    assert output()[1] == [(n * scheme.frame_length, "frame", n) for n in range(3)]
    np.testing.assert_allclose(gains()[2][1], library.user_gains(4, 2), rtol=1e-6)


def test_the_published_channels_explain_the_output(bench, scheme):
    sent = random_payloads(np.random.default_rng(1), scheme, 3)
    mapper = massiveura.codeword_mapper(scheme, 4)
    channel = massiveura.rayleigh_channel(scheme, 4, 5, 2.0, noise_variance=0, fading="frame")
    bench.chain(mapper, channel)
    output, pdus = bench.record(channel, 5), []
    listener = Listener(pdus.append)
    bench.wire(channel, "channels", listener, "in")
    bench.post(mapper, "payloads", frame_pdu(sent))
    bench.run()
    channels = np.reshape(pmt.c32vector_elements(pmt.cdr(pdus[0])), (3, 5))
    np.testing.assert_allclose(output()[0], scheme.encode(sent).T @ channels, atol=1e-5)
    assert pdu_field(pdus[0], "count") == 3


def test_listed_gains_follow_the_user_ids_and_the_ids_do_not_reach_the_receiver(bench):
    pilots = mu.Codebook.generate("unit-modulus", 16, 10)
    gains = 10.0 ** np.arange(10)
    mapper = massiveura.pilot_mapper(pilots, 2)
    channel = massiveura.rayleigh_channel(pilots, 2, 1000, gains, noise_variance=0)
    bench.chain(mapper, channel)
    output = bench.record(channel, 1000)
    bench.post(mapper, "users", frame_pdu(np.array([7])), frame_pdu(np.array([2])))
    bench.run()
    samples, tags = output()
    powers = np.mean(np.abs(samples.reshape(2, -1)) ** 2, axis=1)
    np.testing.assert_allclose(powers, gains[[7, 2]], rtol=0.15)
    assert {key for _, key, _ in tags} == {"frame"}


def test_bad_and_cut_off_frames_are_counted(bench, scheme):
    symbols = np.ones((int(3.5 * scheme.frame_length), 1), np.complex64)
    symbols[scheme.frame_length + 5] = np.nan
    channel = massiveura.rayleigh_channel(scheme, 1, 2)
    bench.chain(bench.source(symbols), channel)
    output = bench.record(channel, 2)
    bench.run()
    assert [number for _, _, number in output()[1]] == [0, 2]
    assert channel.skipped == 2


def test_a_bad_update_is_refused_and_a_good_one_applies(bench, scheme):
    channel = massiveura.rayleigh_channel(scheme, 1, 8)
    channel.update(noise_variance=4.0)
    for change in ({"noise_variance": -1}, {"antennas": 4}, {"doppler": np.nan}):
        with pytest.raises(ValueError, match=next(iter(change))):
            channel.update(**change)
    bench.chain(bench.source(np.zeros((scheme.frame_length, 1))), channel)
    output = bench.record(channel, 8)
    bench.run()
    assert np.mean(np.abs(output()[0]) ** 2) == pytest.approx(4.0, rel=0.1)


def test_a_restart_does_not_shrink_the_buffer(bench, scheme, capfd):
    channel = massiveura.rayleigh_channel(scheme, 1, 128)
    bench.chain(bench.source(np.zeros((scheme.frame_length, 1))), channel)
    bench.record(channel, 128)
    for _ in range(2):
        bench.run()
    assert "instead of requested" not in "".join(capfd.readouterr())
